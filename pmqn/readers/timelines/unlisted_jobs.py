"""What a monitor of busy jobs leaves out: the thinking jobs, and the ticks at which all jobs think."""

import math

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import THINK, plural
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.core.wording.figures import figure, in_full
from pmqn.readers.cells.labels import with_think
from pmqn.readers.options import Reading

MAX_CELLS = 250_000_000
MAX_GRID = 20_000_000


def check_size(shape: tuple[int, int, int], n_rows: float = math.inf) -> None:
    """Refuse counts that are too large, or large and so sparse that a column must be mistaken."""
    size = math.prod(shape)
    if size > MAX_CELLS or size > max(20_000_000, 1000 * n_rows):
        raise InputError(
            f"{shape[0]:,} snapshots × {shape[1]:,} stations × {shape[2]:,} classes make too large an "
            f"array ({size:,} counts). Check that no id was taken for the station or the class "
            "(--columns class=NAME), or use fewer snapshots."
        )


def restore_ticks(states: States, may_list_idle: bool, reading: Reading) -> States:
    """Insert an empty snapshot at each tick that has no rows."""
    gaps = np.diff(states.times)
    if not gaps.any() or (reading.interval is None and _misses_no_tick(states, may_list_idle, reading)):
        return states
    step = reading.interval or _infer_step(gaps[gaps > 0])
    if gaps.sum() > step * MAX_GRID:
        raise InputError(
            f"A step of {figure(step, 6)} makes more than {MAX_GRID:,} ticks. Look for a stray time, "
            "or set the interval option in the units of the time column."
        )
    if reading.interval and np.mean(gaps < step / 2) > 0.2:
        raise InputError(
            f"The interval is {in_full(step)}, but snapshots are typically {figure(np.median(gaps), 6)} "
            "apart. Give it in the units of the time column, or in seconds for dates."
        )
    strides = np.maximum(np.rint(gaps / step), 1).astype(np.int64)
    # Idle spells are roughly geometric, so one far beyond the rest means that the monitor was off.
    pauses = strides > max(200, 50 * np.quantile(strides, 0.95))
    if pauses.any():
        reading.note(
            f"Took {plural(pauses.sum(), 'long gap')} for a pause in the recording, not for idle time, "
            f"starting at time {in_full(round(states.times[pauses.argmax()], 6))}."
        )
        strides[pauses] = 1
    listed = np.append(0, np.cumsum(strides))
    n_ticks = int(listed[-1]) + 1
    if n_ticks == len(states):
        return states
    _, n_stations, n_classes = states.counts.shape
    check_size((n_ticks, n_stations + 1, n_classes))
    counts = np.zeros((n_ticks, n_stations, n_classes), dtype=np.int64)
    observed = np.ones((n_ticks, n_stations), dtype=bool)
    counts[listed], observed[listed] = states.counts, True if states.observed is None else states.observed
    reading.note(
        f"Restored {plural(n_ticks - len(states), 'tick')} at which nobody was busy, at "
        f"{'the given' if reading.interval else 'an inferred'} interval of {figure(step, 6)}."
    )
    times = np.interp(np.arange(n_ticks), listed, states.times)
    # Rounding lets a restored tick compare equal to the start or end that a user would type.
    restored = np.ones(n_ticks, dtype=bool)
    restored[listed] = False
    times[restored] = np.round(times[restored], min(6 - math.floor(math.log10(step)), 15))
    return States(
        counts, states.stations, states.classes, times, observed=observed, population=states.population
    )


def _misses_no_tick(states: States, may_list_idle: bool, reading: Reading) -> bool:
    """Whether gaps can only be the sampler's own, because idle ticks are listed or never near."""
    fewest = states.counts.sum(axis=(1, 2)).min()
    if fewest == 0 and may_list_idle and states.observed is None and not reading.exclude:
        reason = "the table lists ticks at which nobody was busy"
    elif fewest >= 3 and len(states) >= 200:
        reason = f"{fewest} or more jobs are always busy"
    else:
        return False
    reading.note(f"Restored no idle ticks, because {reason}. To fill gaps anyway, set the interval option.")
    return True


def _infer_step(gaps: Array) -> float:
    """The longest step of which nearly all gaps are multiples, give or take the sampler's jitter."""
    for guess in np.quantile(gaps, [0.5, 0.1, 0.01, 0], method="lower"):
        step = float(np.median(gaps[np.abs(gaps - guess) <= guess / 4]))
        # Short gaps sharpen the step enough to count the ticks in longer ones.
        for reach in (4, 16, math.inf):
            strides = gaps / max(step, gaps.max() * 1e-15)
            whole = np.maximum(np.rint(strides), 1)
            fits = np.abs(strides - whole) < 0.25
            if (used := fits & (whole <= reach)).any():
                step = float(gaps[used].sum() / whole[used].sum())
        if fits.mean() >= 0.9:
            return step
    raise InputError(
        "The snapshots are not evenly spaced, so the ticks at which nobody was busy cannot be found. "
        "Give the sampling step with the interval option, such as --interval 0.1."
    )


def add_think(states: States, reading: Reading) -> States:
    """Put at `think` every job of the population that is at no other station."""
    assert states.population is not None
    stations, position = with_think(list(states.stations))
    counts, observed = states.counts, states.observed
    if THINK in states.stations:
        counts = np.delete(counts, position, axis=1)
    thinking = states.population - counts.sum(axis=1)
    over = (thinking < 0).any(axis=1)
    # A sampler that is not atomic now and then sees one job twice.
    if thinking.min() < -1 or over.mean() > 0.1:
        sample, job_class = np.unravel_index(thinking.argmin(), thinking.shape)
        busy = counts[sample, :, job_class].sum()
        raise InputError(
            f"At time {in_full(np.round(states.times[sample], 6))}, class {states.classes[job_class]!r} has "
            f"{busy} busy jobs, "
            f"more than its population of {busy + thinking.min()}. Raise the population option, "
            "or check that no job is counted at two stations, and in a log the unit of the durations."
        )
    if observed is not None:
        observed = np.insert(observed, position, observed.all(axis=1), axis=1)
    reading.note("Jobs of the population that were at no listed station were put at 'think'.")
    if over.any():
        reading.note(f"Left out {plural(over.sum(), 'snapshot')} with one more busy job than the population.")
    states = States(
        np.insert(counts, position, np.maximum(thinking, 0), axis=1),
        stations,
        states.classes,
        states.times,
        observed=observed,
        population=states.population,
        completion_rate=states.completion_rate,
        _logged=states._logged,
    )
    return states[~over] if over.any() else states
