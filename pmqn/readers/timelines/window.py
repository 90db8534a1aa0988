"""Whether the time kept from a log represents the test.

A ramp differs from the time kept, and rightly so. The test is therefore whether the time kept accounts for
the log's own totals, once each part that was left out is allowed any figures that its load could explain.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmqn.core.names import listing, name_key, plural
from pmqn.core.states import GOOD_REQUESTS, REQUESTS, SECONDS, WINDOW_FACTOR
from pmqn.core.types import Array
from pmqn.core.wording.figures import apart, figure, percent
from pmqn.readers.options import Reading
from pmqn.readers.timelines.runs import time_after, time_before
from pmqn.readers.timelines.spans import Spans

FEWEST_DURATIONS = 3
"""A time that is shorter than this many requests shows only how they happened to line up."""
_MORE_FAILURES = 0.05
_SLICES = 200
_SAME_LOAD = 1.02


class Window(NamedTuple):
    """Stretches of time, each as (stretches, 2) bounds in order."""

    runs: Array  # within the start and end options
    kept: Array
    untrimmed: Array  # what would be kept with the trim option off


class _Slices(NamedTuple):
    """The runs, cut so that each stretch kept is one slice."""

    edges: Array
    kept: Array  # (slices,)
    user_seconds: Array  # (slices, classes)
    amounts: Array  # (slices, classes, amounts)

    @property
    def load(self) -> Array:
        return self.user_seconds.sum(axis=1) / np.diff(self.edges)


def check_window(
    window: Window, users: Spans, requests: Spans, classes: Sequence[str], tick: float, reading: Reading
) -> list[str]:
    """Note the log's own figures beside those of the time kept. Return warnings where they disagree."""
    slices = _slice(window, users, requests, len(classes))
    whole = slices.amounts.sum(axis=(0, 1))
    kept = slices.amounts[slices.kept].sum(axis=(0, 1))
    if kept[REQUESTS] <= 0:
        return []
    of_log, of_kept = _figures(whole, kept, window)
    where = " between start and end" * (reading.start is not None or reading.end is not None)
    n_requests = plural(max(round(whole[REQUESTS]), 1), "request")
    reading.note(f"The log has {n_requests}{where}: {of_log}. The time kept has {of_kept}.")
    runs = np.searchsorted(window.runs[:, 0], window.kept.mean(axis=1))
    longest = np.bincount(runs, np.diff(window.kept)[:, 0]).max()
    if longest < FEWEST_DURATIONS * (mean := whole[SECONDS] / whole[REQUESTS]):
        return [
            f"The time kept, {figure(longest)} s{' of a run' * (len(window.runs) > 1)}, is too short to "
            f"represent requests that take {figure(mean)} s on average. Run the test for at least ten times "
            "as long as a request takes."
        ]
    wanted = ~np.isin([name_key(name) for name in classes], [name_key(name) for name in reading.exclude])
    warnings = _unfinished(window, slices, requests, classes, wanted)
    calm = slices.amounts - _bursts(window, slices, users, requests, tick).spread(slices.edges, len(classes))
    joins = np.bincount(users.classes, minlength=len(classes))
    found = [
        (*disagreement, r)
        for r in np.flatnonzero(wanted & (slices.amounts[slices.kept, :, REQUESTS].max(axis=0) >= 1)).tolist()
        if (disagreement := _disagreement(slices, r, np.maximum(calm[:, r], 0), joins[r]))
    ]
    if found:
        _, by_slice, r = max(found, key=lambda one: one[0])
        subject = f" for class {classes[r]!r}" * (len(classes) > 1)
        warnings.append(_describe(window, slices, by_slice, r, subject))
    return warnings


def _slice(window: Window, users: Spans, requests: Spans, n_classes: int) -> _Slices:
    even = requests.end[:: len(requests.end) // _SLICES + 1]
    even = even[_inside(even, window.runs) & ~_inside(even, window.kept)]
    edges = np.unique(np.concatenate([window.runs.ravel(), window.kept.ravel(), even]))
    kept = _inside((edges[:-1] + edges[1:]) / 2, window.kept)
    return _Slices(edges, kept, users.spread(edges, n_classes)[..., 0], requests.spread(edges, n_classes))


def _inside(times: Array, stretches: Array) -> Array:
    index = np.searchsorted(stretches[:, 0], times, "right") - 1
    return (index >= 0) & (times <= stretches[index, 1])


def _figures(whole: Array, kept: Array, window: Window) -> list[str]:
    """The throughput, mean response time and failures of the log's amounts, and of those kept."""
    texts = []
    for amounts, stretches in ((whole, window.runs), (kept, window.kept)):
        count = amounts[REQUESTS]
        failed = round(1 - amounts[GOOD_REQUESTS] / count, 9)
        texts.append(
            f"{figure(count / np.diff(stretches).sum())} per second with a mean response time of "
            f"{figure(amounts[SECONDS] / count)} s" + f", and {percent(failed)} failed" * bool(failed > 0)
        )
    return texts


def _unfinished(
    window: Window, slices: _Slices, requests: Spans, classes: Sequence[str], wanted: Array
) -> list[str]:
    finished = np.bincount(requests.classes[_inside(requests.end, window.kept)], minlength=len(classes))
    busy = slices.amounts[slices.kept, :, SECONDS].sum(axis=0) > np.diff(window.kept).sum() / 2
    if not (names := [classes[r] for r in np.flatnonzero(wanted & busy & (finished == 0)).tolist()]):
        return []
    return [
        f"Class {listing(names)} finishes no request in the time kept, so that time does not show its "
        "throughput. Run the test for longer, or leave the class out with the exclude option."
    ]


def _bursts(window: Window, slices: _Slices, users: Spans, requests: Spans, tick: float) -> Spans:
    """The requests of users who have just joined together, and who wait for one another for up to a cycle."""
    times = np.append(users.start, users.end)
    heights = users.amounts[:, 0] / (users.end - users.start)
    order = np.argsort(times)
    times = times[order]
    loads = np.append(0, np.cumsum(np.append(heights, -heights)[order]))
    recently = requests.start - max(1.0, 2 * tick)
    before, now = (loads[np.searchsorted(times, at, "right")] for at in (recently, requests.start + tick))
    joined = (now > 1.25 * before + 1e-6) | ~_inside(recently, window.runs)
    counts = slices.amounts[slices.kept, :, REQUESTS].sum(axis=1)
    cycle = (slices.user_seconds[slices.kept].sum(axis=1) / np.maximum(counts, 1)).max()
    return requests.take(
        joined & (requests.amounts[:, SECONDS] <= 1.5 * cycle * requests.amounts[:, REQUESTS])
    )


def _disagreement(slices: _Slices, r: int, calm: Array, n_joins: int) -> tuple[float, Array] | None:
    """By how much the log's totals for class `r` pass what the time kept implies, and each slice's part."""
    count, seconds, good = (slices.amounts[:, r, i] for i in (REQUESTS, SECONDS, GOOD_REQUESTS))
    ran, user_seconds, kept = slices.kept & (count >= 1), slices.user_seconds[:, r], slices.kept
    n_kept = count[kept].sum()
    n_all = count.sum()
    noise = np.sqrt(max(1 - n_kept / n_all, 0.05) / n_kept)
    least, most = _explained(slices, ran, seconds / np.maximum(count, 1))
    tests = [(calm[:, SECONDS], calm[:, REQUESTS] * least, calm[:, REQUESTS] * most)]
    shortest, longest = _explained(slices, ran, user_seconds / np.maximum(count, 1))
    # A user is counted from its first request to its last, which takes in one request more than its cycles.
    most_requests = np.divide(user_seconds, shortest, out=count.copy(), where=shortest > 0)
    most_requests += n_joins * count * ~kept / max(n_all - n_kept, 1e-9)
    tests.append((count, user_seconds / np.maximum(longest, 1e-12), most_requests))
    found = []
    for own, low, high in tests:
        low, high = np.where(kept, own, low), np.where(kept, own, high)
        for larger, smaller in ((own, high), (low, own)):
            if (factor := larger.sum() / max(smaller.sum(), 1e-12)) > WINDOW_FACTOR * np.exp(3 * noise):
                found.append((factor, larger - smaller))
    unexpected = good[kept].sum() / n_kept * count - good
    if unexpected.sum() / n_all > _MORE_FAILURES + 1.5 * noise:
        found.append((1.0, unexpected))
    return max(found, key=lambda one: one[0], default=None)


def _explained(slices: _Slices, ran: Array, times: Array) -> tuple[Array, Array]:
    """(slices,) bounds on a time that grows with the load, given its values in the slices that `ran`."""
    load = slices.load
    order = np.flatnonzero(ran)[np.argsort(load[ran])]
    known = load[order]
    ceilings = np.maximum.accumulate(times[order])
    floors = np.minimum.accumulate(times[order][::-1])[::-1]
    above = known[np.searchsorted(known, load / _SAME_LOAD).clip(max=len(known) - 1)]
    most = ceilings[np.searchsorted(known, above * _SAME_LOAD, "right") - 1]
    # The end of a ramp goes a little past the last level. A spike far beyond it is a part of the test lost.
    most = most * np.clip(load / max(known[-1], 1e-12), 1, 1.5) ** 2
    below = np.searchsorted(known, load * _SAME_LOAD, "right") - 1
    least = np.where(below < 0, 0, floors[np.searchsorted(known, known[below] / _SAME_LOAD)])
    # After a fall in load, the backlog of the load before is still being served.
    previous = np.maximum.accumulate(np.where(ran, np.arange(len(ran)), -1))
    return least, np.maximum(most, np.where(previous < 0, 0, times[previous]))


def _describe(window: Window, slices: _Slices, by_slice: Array, r: int, subject: str) -> str:
    """Name the stretch left out that adds most to the disagreement, and the options that would cut it."""
    edges, amounts = slices.edges, slices.amounts[:, r]
    middles = (edges[:-1] + edges[1:]) / 2
    stretch = np.cumsum(slices.kept) + np.searchsorted(window.runs[:, 0], middles)
    left_out = ~slices.kept & _inside(middles, window.runs)
    worst = np.bincount(stretch[left_out], by_slice[left_out]).argmax()
    rows = np.flatnonzero(left_out & (stretch == worst))
    first, last = edges[rows[0]], edges[rows[-1] + 1]
    cuts = [f"--end {time_before(first)}"] * bool(window.kept[0, 0] < first)
    cuts += [f"--start {time_after(last)}"] * bool(window.kept[-1, 1] > last)
    advice = f"If that part does not matter, as with a warm-up, cut it with {' or '.join(cuts)}."
    if by_slice[rows][_inside(middles[rows], window.untrimmed)].sum() > by_slice[rows].sum() / 2:
        advice += " To count it, turn the trim option off (--no-trim)."
    else:
        advice += " To count it, run the test again and hold that load for longer."
    of_log, of_kept = _figures(amounts.sum(axis=0), amounts[slices.kept].sum(axis=0), window)
    since, until = apart(round(first, 3), round(last, 3), digits=5)
    return (
        f"The time kept does not represent the test{subject}. It has {of_kept}, but the log has {of_log}. "
        f"The largest difference lies from {since} s to {until} s, which was left out. {advice}"
    )
