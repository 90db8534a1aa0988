"""The posterior of one number of servers, on a grid that follows its mass.

It has a kink at each whole number, a wall at 1, and a plateau where the station never filled. So no normal
approximation serves, and its quantiles are what both the draws and the sampler's coordinates come from.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from types import ModuleType

import numpy as np
import scipy  # which loads interpolate on first use
from scipy import special

from pmqn.core.deadline import check_time
from pmqn.core.types import Array
from pmqn.posterior.count_prior import LOWEST

NEGLIGIBLE = 16.0  # below the highest log density
MOST_MASS = 0.12  # between two nodes
NARROWEST = 1e-7
PARTS = 32
EDGE, STEP = 5.0, 0.125
SCORES = np.arange(-EDGE - STEP, EDGE + 1.5 * STEP, STEP)


@dataclass(frozen=True, eq=False)
class Grid:
    """A log density at increasing `levels`, the logs of numbers of servers. It is linear between them."""

    levels: Array
    log_density: Array

    def quantiles(self, probabilities: Array, power: float = 1.0) -> Array:
        """The levels at those quantiles of the density raised to a `power`."""
        nodes = np.append(LOWEST, self.levels)
        fine = np.interp(np.arange((len(nodes) - 1) * PARTS + 1) / PARTS, np.arange(len(nodes)), nodes)
        density = np.exp(power * np.interp(fine, self.levels, self.relative))
        mass = np.append(0, np.cumsum((density[1:] + density[:-1]) * np.diff(fine)))
        return np.interp(probabilities, mass / mass[-1], fine)

    @cached_property
    def relative(self) -> Array:
        return np.maximum(self.log_density - self.log_density.max(), -1e12)

    def coarse(self) -> list[float]:
        """The levels at which to split the intervals that do not yet resolve the density."""
        heights = self.relative
        widths = np.diff(self.levels)
        higher = np.maximum(heights[1:], heights[:-1])
        mass = (np.exp(heights[1:]) + np.exp(heights[:-1])) * widths
        steep = np.abs(np.diff(heights)) > 1 - 0.4 * higher
        split = (higher > -NEGLIGIBLE) & (widths > NARROWEST) & (steep | (mass > MOST_MASS * mass.sum()))
        return [_between(*ends) for ends, wanted in zip(pairwise(self.levels), split, strict=True) if wanted]


def _between(low: float, high: float) -> float:
    """The middle, or a kink near it."""
    kink = math.log(round(math.exp((low + high) / 2)))
    return kink if abs(2 * kink - low - high) < 0.6 * (high - low) else (low + high) / 2


def find_grid(log_density: Callable[[float], float], most_jobs: int, highest: float) -> Grid:
    """`most_jobs` is the most that the station was seen to hold, and `highest` the prior's last level."""
    first = np.unique(np.round(np.geomspace(1, min(most_jobs + 1, math.exp(highest) / 2), 6)))
    known: dict[float, float] = {}
    wanted = [math.log(count) for count in first]
    while wanted:
        for level in wanted:
            check_time()
            known[level] = log_density(level)
        grid = Grid(*np.transpose(sorted(known.items())))
        wanted = grid.coarse()
        if grid.relative[-1] > -NEGLIGIBLE and grid.levels[-1] < highest:
            wanted.append(min(grid.levels[-1] + 1, highest))
    return grid


class Curve:
    """Smooth, monotone interpolation of (len(SCORES), columns) `values`, at arrays or a scalar tensor."""

    def __init__(self, values: Array) -> None:
        self.coefficients = scipy.interpolate.PchipInterpolator(SCORES, values).c.swapaxes(0, 1).copy()

    def _piece(self, score: Array, xp: ModuleType) -> tuple[list[Array], Array]:
        place = (xp.clip(score, -EDGE, EDGE) - SCORES[0]) / STEP
        powers = xp.take(self.coefficients, xp.floor(place).astype("int64"), axis=0)
        return [powers[..., i, :] for i in range(4)], (place % 1 * STEP)[..., None]

    def __call__(self, score: Array, xp: ModuleType = np) -> Array:
        (cubic, square, linear, constant), t = self._piece(score, xp)
        return ((cubic * t + square) * t + linear) * t + constant

    def log_stretch(self, score: Array, xp: ModuleType = np) -> Array:
        """The log of the first column's slope over a normal density, by which a change of variable weighs."""
        (cubic, square, linear, _), t = self._piece(score, xp)
        slope = (3 * cubic * t + 2 * square) * t + linear
        return xp.log(slope[..., 0]) + xp.clip(score, -EDGE, EDGE) ** 2 / 2


def levels_at_scores(grid: Grid, power: float) -> Array:
    return grid.quantiles(special.ndtr(SCORES), power)
