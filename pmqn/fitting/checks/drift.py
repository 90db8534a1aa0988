"""Whether the system stayed in one steady state."""

import numpy as np
from scipy import special

from pmqn.core.types import Array
from pmqn.core.wording.figures import apart, in_full
from pmqn.evidence.snapshots.correlation import MIN_BLOCKS
from pmqn.evidence.snapshots.long_run import long_run_variance
from pmqn.fitting.checks.check import NEEDS_TRACE, Check, Findings
from pmqn.fitting.peak import Peak

FALSE_ALARMS = 0.02
MAX_CELLS = 64
EDGE = 0.02
TRIES = 25
"""Searching every time for a step is worth about this many separate tests."""
BURST_SKEW = 1.5
"""A mean of n independent bursts is this much more skewed than a mean of n single values."""


def run(peak: Peak, rng: np.random.Generator) -> Findings | None:
    """Look for the time at which a station's jobs, less those expected, differ most before and after."""
    network, snapshots, scores = peak.observations.network, peak.observations.snapshots, peak.pilot.scores
    if snapshots.blocks is None or scores is None or len(scores) < MIN_BLOCKS:
        return None
    series = scores.sum(axis=2)
    labels = [repr(name) for name in network.stations]
    means = snapshots.statistics.filled_queue_length.sum(axis=1)
    if len(network.classes) > 1 and scores[0].size <= MAX_CELLS:
        series = np.hstack([series, scores.reshape(len(scores), -1)])
        labels += [
            f"{station!r} (class {name!r})" for station in network.stations for name in network.classes
        ]
        means = np.append(means, snapshots.statistics.filled_queue_length)
    usable = np.flatnonzero(means * snapshots.statistics.n_samples >= 30)
    if not usable.size:
        return None
    chance, split, gradual = _change_points(series[:, usable])
    worst = int(np.argmin(chance))
    if chance[worst] * len(usable) > FALSE_ALARMS:
        return Findings()
    column, cut, sizes, times = usable[worst], split[worst], snapshots.blocks.sizes, snapshots.blocks.times
    held = [
        means[column] + series[part, column].sum() / sizes[part].sum()
        for part in (slice(cut), slice(cut, None))
    ]
    # An empty station's mean and residuals cancel only to within rounding.
    before, after = apart(*np.maximum(np.round(held, 9), 0))
    first, at, last = map(in_full, np.round(times[[0, cut, -1]], 6))
    finding = f"Station {labels[column]} held {before} jobs on average before time {at} and {after} after"
    if gradual[worst]:
        advice = f"The system drifts from time {first} to {last}. Fit a shorter range, such as start={at}."
    elif cut < len(sizes) / 3:
        advice = f"That looks like a warm-up. Cut times {first} to {at}, with start={at}."
    elif cut > 2 * len(sizes) / 3:
        advice = f"The system drifts or changes near the end. Cut times {at} to {last}, with end={at}."
    else:
        advice = (
            f"The system drifts or changes there. Fit the two parts separately, with end={at} and then "
            f"start={at}."
        )
    return Findings([f"The system was not in a steady state. {finding}, which is more than chance. {advice}"])


def _change_points(series: Array) -> tuple[Array, Array, Array]:
    """By column: the chance of so large a step or slope, the step's place, and if a slope fits better."""
    n = len(series)
    edge = max(int(EDGE * n), 4)
    before = np.arange(edge, n - edge + 1)
    running = np.cumsum(series, axis=0)[before - 1]
    contrast = running / np.sqrt(before * (n - before) / n**2)[:, None]
    best = np.abs(contrast).argmax(axis=0)
    columns = np.arange(series.shape[1])
    split, total, contrast = before[best], running[best, columns], contrast[best, columns]

    # A change would pass for correlation, so measure the noise with the change taken out.
    position = np.arange(n)[:, None]
    stepless = series - np.where(position < split, total / split, -total / (n - split))
    line = position - (n - 1) / 2
    slope = (line * series).sum(axis=0) / (line**2).sum()
    level = series - line * slope
    gradual = (level**2).sum(axis=0) < (stepless**2).sum(axis=0)
    noise = np.where(gradual, level, stepless)
    long_run = long_run_variance(noise)
    size = np.abs(contrast) / np.sqrt(long_run.variance + 1e-300)

    # Queues come in bursts, so a short stretch is skewed. Treat its mean as a gamma variable.
    spread = (noise**2).mean(axis=0) + 1e-300
    memory = np.maximum(long_run.variance / (n * spread), 1)
    skew = (noise**3).mean(axis=0) / spread / np.sqrt(spread) * np.sign(contrast) * np.sign(n - 2 * split)
    bursts, lopsided = np.minimum(split, n - split) / memory, np.abs(n - 2 * split) / n
    skew = BURST_SKEW * np.maximum(skew, 0.5) / np.sqrt(bursts) * lopsided + 1e-3
    size = 6 / skew * (np.cbrt(1 + skew * size / 2) - 1) + skew / 6
    step_chance = 2 * special.stdtr(long_run.freedom, -size)

    long_run = long_run_variance(level)
    steepness = np.abs(slope) * line.std() * n / np.sqrt(long_run.variance + 1e-300)
    slope_chance = 2 * special.stdtr(long_run.freedom, -steepness)
    return np.minimum(TRIES * step_chance, 2 * slope_chance), split, gradual


CHECK = Check(
    "drift",
    run,
    "Did the system behave the same throughout?",
    "No warm-up, trend or sudden change was found.",
    NEEDS_TRACE,
)
