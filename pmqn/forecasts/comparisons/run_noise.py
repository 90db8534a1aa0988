"""How much a figure changed, allowing for runs of one system that differ by more than their sampling error.

Each run is taken to be faster or slower than its system by a random factor. The standard deviation of that
factor's log has a log-normal prior, which repeated runs update.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pmqn.core.types import Array

DRAWS = 8000
USUAL_NOISE, NOISE_SPREAD = 0.025, 0.7
"""The prior's median, and the standard deviation of its log."""
SHARED = 0.6
"""The share of the variance that all of a run's figures have in common."""
_SCORES = np.linspace(-3.5, 5, 86)


class Change(NamedTuple):
    before: float
    after: float
    log_ratio: Array  # (draws,)
    noise: float  # the median of the runs' standard deviation, as a slowdown of the whole system


class Noise:
    """The random numbers that the figures of one comparison share."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._ranks, self._shared = rng, rng.random(DRAWS), rng.standard_normal(DRAWS)

    def change(self, before: list[Array], after: list[Array], sensitivity: float) -> Change:
        """From each run's draws of a figure, which grows as this power of a slowdown."""
        sides = [[np.log(draws) for draws in side] for side in (before, after)]
        sizes = USUAL_NOISE * np.exp(NOISE_SPREAD * _SCORES)
        log_weights = -(_SCORES**2) / 2
        for side in sides:
            centres, variances = np.array([(np.median(run), run.var()) for run in side]).T
            precisions = 1 / (variances + (sensitivity * sizes[:, None]) ** 2)
            total = precisions.sum(axis=1)
            misses = centres - (precisions @ centres / total)[:, None]
            log_weights += (np.log(precisions) - precisions * misses**2).sum(axis=1) / 2 - np.log(total) / 2
        size = np.interp(self._ranks, special.softmax(log_weights).cumsum(), sizes)
        means = [np.mean([self._resampled(run) for run in side], axis=0) for side in sides]
        normal = np.sqrt(SHARED) * self._shared + np.sqrt(1 - SHARED) * self._rng.standard_normal(DRAWS)
        between_runs = sensitivity * size * np.sqrt(1 / len(before) + 1 / len(after)) * normal
        old, new = (float(np.exp(np.median(mean))) for mean in means)
        return Change(old, new, means[1] - means[0] + between_runs, float(np.median(size)))

    def _resampled(self, draws: Array) -> Array:
        return self._rng.choice(draws, DRAWS)
