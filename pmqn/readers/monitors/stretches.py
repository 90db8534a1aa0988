"""A monitor's samples, put on a test's clock and averaged over stretches of it."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import listing, plural, quoted
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.core.wording.figures import figure, in_full
from pmqn.readers.cells.clock import unix_unit
from pmqn.readers.cells.dates import EPOCH
from pmqn.readers.monitors.series import UtilizationSeries
from pmqn.readers.options import SECONDS

_MIN_COVERED = 0.5  # of a stretch, for its mean to count
_MAX_STRETCHES = 512
_DAY = 86400


class Stretches(NamedTuple):
    """A trace of snapshots cut into equal stretches of time. Arrays are (stretches,)."""

    values: dict[str, Array]
    weights: Array  # the share of the snapshots in each
    nearest: Array  # the snapshot nearest to its middle
    notes: list[str]


def seconds_between(earlier: datetime | None, later: datetime | None) -> float:
    return (later - earlier).total_seconds() if earlier and later else 0.0


def mean_utilization(
    series: UtilizationSeries, origin: datetime | None, start: Array, end: Array
) -> tuple[dict[str, Array], list[str]]:
    """Average each resource over some stretches. A sample describes the interval that ends at its stamp.

    Parameters
    ----------
    series : UtilizationSeries
    origin : datetime or None
        The date at time 0 of the test, or None where its times are plain numbers.
    start, end : ndarray, (stretches,)
        In seconds from `origin`.

    Returns
    -------
    means : dict of str to ndarray, (stretches,)
        Busy shares, or cores for ``series.in_cores``. NaN where samples cover less than half of a stretch.
    notes : list of str
        What was inferred here. It does not repeat ``series.notes``.

    Raises
    ------
    InputError
        If no stretch is covered. The message shows both ranges of time.
    """
    start, end = np.atleast_1d(np.asarray(start, float)), np.atleast_1d(np.asarray(end, float))
    timed = end > start
    if not timed.any():
        raise InputError(
            "The data do not say when each level ran, so a series of utilization cannot be matched to them. "
            "Give the levels a column such as utilization_cpu instead."
        )
    found, notes = _aligned_means(series, origin, start[timed], end[timed])
    means = {name: np.full(len(start), np.nan) for name in found}
    for name, values in means.items():
        values[timed] = found[name]
        if missing := np.isnan(values).sum():
            share = "the test" if missing == len(values) else f"{missing:,} of the {len(values):,} levels"
            notes.append(f"The utilization of {quoted(name)} does not cover {share}.")
    length = np.median((end - start)[timed])
    if coarse := [name for name, times in series.times.items() if _step(times) > length]:
        notes.append(
            f"The utilization of {listing(coarse)} is sampled less often than the load changes "
            f"({figure(length)} s), so it blurs the levels. Export it with a shorter step."
        )
    return means, notes


def on_snapshots(series: UtilizationSeries, states: States) -> Stretches | None:
    """The utilization through a trace of snapshots, or None where those are only numbered."""
    times, origin = states.times, states._origin
    if origin is None and (unit := unix_unit(times)):
        origin, times = EPOCH, times * SECONDS[unit]
    is_numbered = origin is None and series.origin is not None and (times == np.arange(len(times))).all()
    if is_numbered or times[0] == times[-1]:
        return None
    if origin == EPOCH and times[0] > _DAY:  # a monitor's plain times count from the first snapshot
        origin, times = EPOCH + timedelta(seconds=times[0]), times - times[0]
    first, last = times[0] - _step(times) / 2, times[-1] + _step(times) / 2
    bounds = np.concatenate([[first], (times[1:] + times[:-1]) / 2, [last]])  # of each snapshot's own time
    step = max(map(_step, series.times.values()))
    edges = np.linspace(first, last, int(np.clip((last - first) / max(step, 1e-9), 1, _MAX_STRETCHES)) + 1)
    values, notes = _aligned_means(series, origin, edges[:-1], edges[1:])
    weights = np.diff(np.interp(edges, bounds, np.linspace(0, 1, len(bounds))))
    return Stretches(values, weights, np.searchsorted(bounds, (edges[1:] + edges[:-1]) / 2) - 1, notes)


def _aligned_means(
    series: UtilizationSeries, origin: datetime | None, start: Array, end: Array
) -> tuple[dict[str, Array], list[str]]:
    origin = origin and origin.replace(tzinfo=origin.tzinfo or UTC)
    offset, notes = _offset(series, origin, start.min(), end.max())
    means = {}
    for name, times in series.times.items():
        found = _means(times + offset, series.values[name], start, end)
        means[name] = found if name in series.in_cores else np.minimum(found, 1)
    if all(np.isnan(values).all() for values in means.values()):
        raise _no_overlap(series, offset, origin, start.min(), end.max())
    return means, notes


def _offset(
    series: UtilizationSeries, origin: datetime | None, first: float, last: float
) -> tuple[float, list[str]]:
    """What to add to the series' times to put them on the test's clock."""
    if series.origin is None:
        return 0.0, ["Took the utilization's times as seconds from the start of the test."]
    if origin is None:
        raise InputError(
            f"The utilization has dates, from {_date(series.origin, 0)}, but the test's times are plain "
            f"numbers, from {_from_to(first, last)}. Give both as dates, or both as seconds "
            "from the start of the test."
        )
    offset = seconds_between(origin, series.origin)
    middle = origin + timedelta(seconds=(first + last) / 2)
    if (series.origin.date() == EPOCH.date()) != (middle.date() == EPOCH.date()):  # a time of day alone
        days = round((offset + np.mean(_span(series)) - (first + last) / 2) / _DAY)
        return offset - days * _DAY, [
            "Took the test and the utilization to be of one day, as one has no dates."
        ]
    return offset, []


def _step(times: Array) -> float:
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0


def _span(series: UtilizationSeries) -> tuple[float, float]:
    return min(times[0] for times in series.times.values()), max(times[-1] for times in series.times.values())


def _means(times: Array, values: Array, start: Array, end: Array) -> Array:
    step = _step(times)
    gaps = np.diff(times, prepend=times[0] - step)
    widths = np.where(gaps > 1.75 * step, step, gaps)  # a sample says nothing of those missing before it
    opens = times - widths
    means = np.full(len(start), np.nan)
    for i, (low, high) in enumerate(zip(start, end, strict=True)):
        near = slice(np.searchsorted(times, low, "right"), np.searchsorted(opens, high))
        overlap = np.minimum(times[near], high) - np.maximum(opens[near], low)
        if overlap.sum() >= _MIN_COVERED * (high - low):
            # A sample across an edge mixes in another load, so it counts only where too few lie inside.
            inside = overlap * (overlap >= 0.9 * widths[near])
            means[i] = np.average(values[near], weights=inside if 3 * inside.sum() >= high - low else overlap)
    return means


def _no_overlap(
    series: UtilizationSeries, offset: float, origin: datetime | None, first: float, last: float
) -> InputError:
    low, high = (time + offset for time in _span(series))
    problem = "does not overlap the test" if low >= last or high <= first else "covers too little of the test"
    if origin is None or series.origin is None:
        return InputError(
            f"The utilization {problem}: it runs from {_from_to(low, high)} s, and the test from "
            f"{_from_to(first, last)} s. Plain times must count seconds from the start of the test."
        )
    message = (
        f"The utilization {problem}: it runs from {_date(origin, low)} to {_date(origin, high)}, "
        f"and the test from {_date(origin, first)} to {_date(origin, last)}. "
    )
    shifts = 1800.0 * np.delete(np.arange(-28, 29), 28)
    shared = np.minimum(high + shifts, last) - np.maximum(low + shifts, first)
    matching = shifts[shared >= 0.8 * min(high - low, last - first)]
    if not matching.size:
        return InputError(
            message + "Export it for the time of the test, with dates such as 2026-03-31 14:05:09."
        )
    # Of several that match, whole hours are likelier, and so is a test in the middle of the export.
    shift = min(matching, key=lambda shift: (shift % 3600, abs(low + high + 2 * shift - first - last)))
    hours, minutes = divmod(int(abs(shift)) // 60, 60)
    zone = f"{'-' if shift > 0 else '+'}{hours:02}:{minutes:02}"
    size = plural(hours, "hour") if not minutes else f"{abs(shift) / 3600:g} hours"
    return InputError(
        f"{message}They would match if the utilization were {size} {'later' if shift > 0 else 'earlier'}, so "
        "the time zones probably differ. A time without a zone counts as UTC. Export both in UTC or as Unix "
        f"times, or add the offset to each local time: {zone} if those are the utilization's."
    )


def _from_to(first: float, last: float) -> str:
    return f"{in_full(round(first, 3))} to {in_full(round(last, 3))}"


def _date(origin: datetime, seconds: float) -> str:
    try:
        return f"{(origin + timedelta(seconds=round(seconds, 3))).astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
    except OverflowError:
        return f"{in_full(round(seconds, 3))} s after {origin:%Y-%m-%d}"
