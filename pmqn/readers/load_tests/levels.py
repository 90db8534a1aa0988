"""From a timeline to the figures of each load level.

A request that straddles the edge of a level counts by the share of it that lies inside. Then
users = throughput × (response time + think time) holds however short the level is, and users who never
pause get no think time.
"""

from typing import Any, NamedTuple

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.load_test import BY_CLASS, LoadTest
from pmqn.core.names import plural
from pmqn.core.states import GOOD_REQUESTS, GOOD_SECONDS, REQUESTS, SECONDS
from pmqn.core.types import Array
from pmqn.core.wording.figures import apart, figure
from pmqn.readers.load_tests.batches import batch_error, unsettled_slices
from pmqn.readers.load_tests.stretches import Load, Stretch, busiest_stretch, find_stretches
from pmqn.readers.load_tests.timeline import PERCENTILES, Timeline
from pmqn.readers.options import Reading
from pmqn.readers.timelines.runs import list_runs, runs_between, runs_of_users
from pmqn.readers.timelines.spans import Spans
from pmqn.readers.timelines.window import Window, check_window

_SLICES = 20
_BATCHES = 10
_SETTLING_CYCLES = 5  # near the knee, a queue takes a cycle or so to go two thirds of the way to its new mean
_NONE = 1e-6  # of a request: what rounding leaves where there was none
_USUAL_SPREAD = 0.5  # standard deviation over mean, for response times that do not show their own


class Level(NamedTuple):
    figures: dict[str, Array]  # (classes,) for each of BY_CLASS
    percentiles: dict[float, Array]
    under_way: float  # the mean number of requests


def measure_levels(timeline: Timeline, start: float, end: float, reading: Reading) -> LoadTest | None:
    """The levels between `start` and `end`, or None if nothing ran then."""
    first, last = timeline.extent
    start = max(start, first)
    end = min(end, last)
    if end <= start:
        return None
    load = Load(timeline, start, end)
    if not load.users.any() or load.requests[-1] < _NONE:
        return None
    longest = float((timeline.requests.end - timeline.requests.start).max())

    def around(stretch: Stretch) -> Spans:
        low, high = np.searchsorted(timeline.requests.end, [stretch.start, stretch.end + longest + 1e-6])
        return timeline.requests.take(slice(low, high))

    runs = runs_between(runs_of_users(timeline.users, timeline.requests), start, end, reading)
    runs = runs[np.diff(runs)[:, 0] > 0]
    stretches = find_stretches(load, len(runs))
    if not stretches:
        stretches = [busiest_stretch(load)]
        reading.warn(
            "The load never holds for long enough to settle, so its busiest stretch, "
            f"{figure(stretches[0].end - stretches[0].start)} s, was taken as one level. Hold each load "
            "for a minute or more, and for ten requests per user."
        )
    untrimmed = np.array(stretches)[:, :2]
    if reading.trim:
        stretches = [_settled(timeline, around(one), one) if one.steady else one for one in stretches]
    levels = [_measure(timeline, around(one), one, reading) for one in stretches]
    _note_stretches(stretches, load, runs, reading)
    if any(level.under_way > 1.1 * level.figures["users"].sum() for level in levels):
        _too_many_requests(levels, reading)
    starts, ends, _ = np.array(stretches).T
    window = Window(runs, np.column_stack([starts, ends]), untrimmed)
    doubts = check_window(window, timeline.users, timeline.requests, timeline.classes, timeline.tick, reading)
    arrays: dict[str, Any] = {name: np.array([level.figures[name] for level in levels]) for name in BY_CLASS}
    return LoadTest(
        tuple(timeline.classes),
        **arrays,
        start=starts,
        end=ends,
        percentiles={p: np.array([level.percentiles[p] for level in levels]) for p in levels[0].percentiles},
        warnings=tuple(doubts),
        _origin=timeline.origin,
        _window_warnings=tuple(doubts),
    )


def _settled(timeline: Timeline, requests: Spans, step: Stretch) -> Stretch:
    """A step without its first cycles, or without as much of its first half as differs from the rest."""
    edges = np.linspace(step.start, step.end, _SLICES + 1)
    n_classes = len(timeline.classes)
    length = step.end - step.start
    slices = requests.spread(edges, n_classes).sum(axis=1)
    count = slices[:, REQUESTS].sum()
    cycle = timeline.users.spread(edges[[0, -1]], n_classes).sum() / count
    settling = min(_SETTLING_CYCLES * cycle + timeline.tick, length / 4)
    start = max(step.start + settling, edges[unsettled_slices(slices[:, SECONDS], slices[:, REQUESTS])])
    # Counted users change between two counts, and the requests that a stopping tool cuts off are not logged.
    margin = min(timeline.tick + 2 * slices[:, SECONDS].sum() / count, length / 4) if timeline.tick else 0
    return Stretch(start, step.end - margin, True)


def _measure(timeline: Timeline, requests: Spans, stretch: Stretch, reading: Reading) -> Level:
    n_classes = len(timeline.classes)
    length = stretch.end - stretch.start
    edges = np.linspace(stretch.start, stretch.end, _BATCHES + 1)
    batches = requests.spread(edges, n_classes)
    count, seconds, good, good_seconds = batches.sum(axis=0).T
    users = (timeline.users.spread(edges[[0, -1]], n_classes)[0, :, 0] / length).round(6)
    ran = (count > _NONE) & (users > 0)
    if (~ran & (users > 0)).any():
        reading.note("A class counts as having no users at a level in which it made no request.")
    succeeded = ran & (good > _NONE)
    count, good = np.where(ran, count, np.nan), np.where(succeeded, good, np.nan)
    response = np.maximum(good_seconds / good, 1e-6)
    # A new user makes a request at once, and so acts as if it had been there for half a think time already.
    # Without this the think time would seem shorter on ramps.
    lead = np.zeros(n_classes) if stretch.steady else _joined(timeline.users, stretch, count) / 2
    users = users + np.nan_to_num(lead * np.maximum(users - seconds / length, 0) / (count - lead))
    if lead.any():
        users = np.minimum(users, _most_users(timeline.users, stretch, n_classes))
    cycle = users * length / count
    spread, percentiles = _distribution(timeline, requests, stretch)

    # Few batches may agree by chance, so the error is at least that of independent requests.
    independent = np.where(good < 5, np.fmax(spread, _USUAL_SPREAD), spread) / np.sqrt(good)
    trend = not stretch.steady
    response_error = batch_error(batches[..., GOOD_SECONDS], batches[..., GOOD_REQUESTS], trend)
    rate_error = batch_error(batches[..., GOOD_REQUESTS], np.ones((_BATCHES, n_classes)), trend)
    blur = timeline.tick / 4 if timeline.itemised else timeline.tick  # seconds, at each edge
    at_edges = 0.4 * np.maximum(1 / np.maximum(good, 1), blur / length)
    rate_floor = np.hypot(independent * np.minimum(response / cycle, 1), at_edges)
    # While a queue grows, requests start faster than they end, and either could be called the throughput.
    growth = lead / count * np.minimum(response / cycle, 1)
    think = cycle - seconds / count
    figures = {
        "users": users * ran,
        "throughput": np.nan_to_num(good / length),
        "response_time": np.where(ran, response, 0),
        "think_time": np.where(think > 1e-5 * cycle, think, 0),
        "failed_share": np.where(ran, 1 - np.nan_to_num(good / count), 0).clip(0, 1).round(9),
        "requests": np.nan_to_num(np.maximum(count.round(), 1)),
        "response_time_error": np.hypot(np.maximum(np.fmax(response_error, 1e-4), independent), growth),
        "throughput_error": np.hypot(np.maximum(np.nan_to_num(rate_error), rate_floor), growth),
    }
    return Level(figures, percentiles, seconds.sum() / length)


def _joined(users: Spans, ramp: Stretch, count: Array) -> Array:
    """(classes,) by how many the users rose, unless that is too many beside the `count` to correct for."""
    edges = np.array([ramp.start - 2e-4, ramp.start - 1e-4, ramp.end - 2e-4, ramp.end - 1e-4])
    before, _, after = users.spread(edges, len(count))[..., 0] / 1e-4
    return np.where(after - before < count / 2, np.maximum(after - before, 0), 0)


def _most_users(users: Spans, stretch: Stretch, n_classes: int) -> Array:
    """(classes,) the peak within the stretch."""
    edges = np.unique(np.clip(np.append(users.start, users.end), stretch.start, stretch.end).round(6))
    return (users.spread(edges, n_classes)[..., 0] / np.diff(edges)[:, None]).max(axis=0).round(4)


def _distribution(timeline: Timeline, requests: Spans, stretch: Stretch) -> tuple[Array, dict[float, Array]]:
    """By class, the successful response times' standard deviation over their mean, and their percentiles."""
    n_classes = len(timeline.classes)
    spread = np.full(n_classes, _USUAL_SPREAD)
    if not timeline.itemised:
        reported = {}
        for percent, spans in timeline.percentiles.items():
            inside = spans.amounts[(spans.start >= stretch.start) & (spans.end <= stretch.end)]
            reported[percent] = np.full(n_classes, inside.mean() if inside.size else np.nan)
        return spread, reported
    middles = (requests.start + requests.end) / 2
    inside = (middles >= stretch.start) & (middles <= stretch.end) & (requests.amounts[:, GOOD_REQUESTS] > 0)
    durations, classes = requests.amounts[inside, SECONDS], requests.classes[inside]
    percentiles = np.full((len(PERCENTILES), n_classes), np.nan)
    for job_class in np.unique(classes):
        own = durations[classes == job_class]
        spread[job_class] = own.std() / own.mean() if own.any() else _USUAL_SPREAD
        percentiles[:, job_class] = np.percentile(own, PERCENTILES)
    return spread, dict(zip(PERCENTILES, percentiles, strict=True))


def _note_stretches(stretches: list[Stretch], load: Load, runs: Array, reading: Reading) -> None:
    n_steps = sum(one.steady for one in stretches)
    ramps = f" and {plural(len(stretches) - n_steps, 'level')} on ramps" if n_steps < len(stretches) else ""
    left_out = 1 - sum(one.end - one.start for one in stretches) / load.lengths[load.users > 0].sum()
    first, last = apart(round(stretches[0].start, 3), round(stretches[-1].end, 3), digits=5)
    reading.note(
        f"Found {plural(n_steps, 'steady step')}{ramps}, from {first} s to {last} s. Left out "
        f"{max(left_out, 0):.0%} of the time, in which the load was settling or changing fast."
    )
    middles = [(one.start + one.end) / 2 for one in stretches]
    if (unused := np.diff(np.searchsorted(middles, runs))[:, 0] == 0).any():
        reading.note(
            f"Left out {plural(unused.sum(), 'run')} too short for a level: {list_runs(runs[unused])}."
        )


def _too_many_requests(levels: list[Level], reading: Reading) -> None:
    worst = max(levels, key=lambda level: level.under_way - 1.1 * level.figures["users"].sum())
    users, under_way = apart(worst.figures["users"].sum(), worst.under_way)
    finding = (
        f"At {users} users, {under_way} requests were under way on "
        "average, but a user of a closed system waits for each answer."
    )
    if reading.population is not None:
        raise InputError(f"{finding} Raise the population option, or check the unit of the durations.")
    reading.warn(f"{finding} If users send requests in parallel, as http.batch does, the fit will be poor.")
