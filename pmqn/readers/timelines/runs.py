"""The runs of a test that were appended to one log.

A silence is a time with no request under way. One parts two runs if it stands out from the other silences, if
what lies between such silences looks like runs, and if it is not just a time at which all clients think.
One also does where the log itself shows a restart.
"""

from typing import NamedTuple

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import plural
from pmqn.core.types import Array
from pmqn.core.wording.figures import in_full
from pmqn.readers.options import Reading
from pmqn.readers.timelines.clients import successive
from pmqn.readers.timelines.spans import Spans
from pmqn.readers.timelines.visits import Visits

_SHORTEST_PAUSE = 1.0
_LONG_BREAK = 600.0  # seconds that no timer in a load test waits
_QUICKEST_THINKING = 0.01
_SURPRISING = 9  # usual pauses in all. With exponential think times, the chance is under one in a million
_NEIGHBOURS = 100
_SAMPLED_CLIENTS = 100


class Silences(NamedTuple):
    """With the requests in the order of their starts, silence i lies between requests i and i + 1."""

    order: Array
    start: Array
    reach: Array  # the latest end so far

    @classmethod
    def of(cls, start: Array, end: Array) -> "Silences":
        order = np.argsort(start, kind="stable")
        return cls(order, start[order], np.maximum.accumulate(end[order]))

    @property
    def lengths(self) -> Array:
        return self.start[1:] - self.reach[:-1]

    def bounds(self, breaks: Array) -> Array:
        """(runs, 2) the first start and the last end between the sorted `breaks`."""
        return np.column_stack([self.start[np.append(0, breaks + 1)], self.reach[np.append(breaks, -1)]])


class _Pauses(NamedTuple):
    """Between successive requests of some of the clients."""

    left: Array  # when the request before began
    resumed: Array
    lengths: Array
    classes: Array

    @classmethod
    def of(cls, visits: Visits, clients: Array) -> "_Pauses":
        # The first clients may all be of one class, or of one run.
        rows = np.flatnonzero(clients % (int(clients.max()) // _SAMPLED_CLIENTS + 1) == 0)
        before, after = (rows[side] for side in successive(clients[rows], visits.start[rows]))
        lengths = np.maximum(visits.start[after] - visits.end[before], 0)
        order = np.argsort(lengths)
        before, after = before[order], after[order]
        return cls(visits.start[before], visits.start[after], lengths[order], visits.classes.codes[before])

    def judge(self, resumptions: Array) -> tuple[Array, Array, float]:
        """Compare the pauses across each of the sorted `resumptions` with those across none.

        Returns how many there are across each, by how many usual pauses they are too long in all (0 unless
        most of them are), and the usual pause.
        """
        left, resumed = (np.searchsorted(resumptions, at, "right") for at in (self.left, self.resumed))
        usual = np.full(len(left), _QUICKEST_THINKING)
        for job_class in np.unique(self.classes):
            of_class = self.classes == job_class
            within = of_class & (left == resumed)
            # What follows most requests is thinking, however long it is.
            own = self.lengths[within if 2 * within.sum() >= of_class.sum() else of_class]
            # Half of the time spent in pauses is in longer ones.
            usual[of_class] += own[np.searchsorted(np.cumsum(own), own.sum() / 2)]
        across = resumed == left + 1
        where, excess = left[across], (self.lengths / usual)[across] - 1.2
        counts = np.bincount(where, minlength=len(resumptions))
        # Chance alone often gives one or two clients a long pause.
        most_agree = np.bincount(where, excess > 4 / counts[where], len(counts)) > counts / 2
        typical = float(np.median(usual)) if usual.size else 0.0
        return counts, most_agree * np.bincount(where, excess, len(counts)).clip(0), typical


def find_runs(visits: Visits) -> Array:
    """(rows,) the number of each request's run."""
    if (visits.end - visits.start).max() < 1e-12:
        raise InputError("Every request has a duration of zero. Log times with a finer resolution.")
    silences = Silences.of(visits.start, visits.end)
    if not (silences.lengths > _SHORTEST_PAUSE).any():
        return np.zeros(len(visits.start), dtype=np.int64)
    pauses = None if visits.clients is None else _Pauses.of(visits, visits.clients)
    breaks = np.zeros(0, dtype=np.int64)

    def with_more(candidates: Array) -> Array:
        more = np.union1d(breaks, _not_thinking(pauses, silences, np.union1d(breaks, candidates)))
        return more if len(more) > len(breaks) and _are_runs(visits, silences, more) else breaks

    for candidates in _longest_by_far(silences.lengths):
        breaks = with_more(candidates)
    if pauses is not None and visits.clients is not None:
        breaks = with_more(_left_by_all(pauses, silences))
        breaks = with_more(_between_crews(visits.clients, silences))
    # A run of one user has silences as long as the pauses between the runs of many.
    breaks = with_more(_longest_nearby(silences, breaks))
    if visits.restarts is not None and pauses is not None:
        more = _with_restarts(visits.restarts, silences, breaks)
        left, resumed = np.searchsorted(silences.start[more + 1], [pauses.left, pauses.resumed], "right")
        # Counts that are too low throughout would make a run of nearly every request.
        breaks = more if 2 * (left < resumed).sum() <= len(left) else breaks
    return np.searchsorted(silences.start[breaks + 1], visits.start, "right")


def _with_restarts(restarts: Array, silences: Silences, known: Array) -> Array:
    """Add as few breaks as give each of the stretches one, each at the longest silence that will do."""
    lengths = silences.lengths
    possible = np.flatnonzero(lengths > _SHORTEST_PAUSE)

    def within(breaks: Array) -> tuple[Array, Array]:
        first = np.searchsorted(silences.start[breaks], restarts[:, 0])
        return first, np.searchsorted(silences.start[breaks + 1], restarts[:, 1], "right")

    first, stop = within(possible)
    if 2 * (first < stop).sum() <= len(restarts):  # the test went on, so the counts are wrong
        return known
    lacking = (first < stop) & np.greater_equal(*within(known))
    shared: list[list[int]] = []
    for high, low in np.unique(np.column_stack([stop, first])[lacking], axis=0).tolist():
        if shared and low < shared[-1][1]:
            shared[-1][0] = max(shared[-1][0], low)
        else:
            shared.append([low, high])
    found = [possible[low + lengths[possible[low:high]].argmax()] for low, high in shared]
    return np.union1d(known, np.array(found, dtype=np.int64))


def _longest_by_far(lengths: Array) -> list[Array]:
    """Each set of silences that are all three times as long as any other, the largest set first."""
    order = np.argsort(-lengths)[: len(lengths) // 3 + 1]
    longest = lengths[order]
    sizes = np.flatnonzero(longest[:-1] > np.maximum(3 * longest[1:], _SHORTEST_PAUSE)) + 1
    sizes = sizes[(sizes <= len(lengths) // 10) | (longest[sizes - 1] > _LONG_BREAK)]
    return [np.sort(order[:size]) for size in sizes[::-1]]


def _left_by_all(pauses: _Pauses, silences: Silences) -> Array:
    """The silences that so many clients sit out, and for so long, that thinking cannot explain it."""
    lengths = silences.lengths
    longest = np.argsort(-lengths)[: len(lengths) // 10]
    breaks = np.sort(longest[lengths[longest] > _SHORTEST_PAUSE])
    # Each that turns out to be thinking makes the usual pause longer, and so the others less remarkable.
    while breaks.size:
        _, excess, _ = pauses.judge(silences.start[breaks + 1])
        if (excess > _SURPRISING).all():
            break
        breaks = breaks[excess > _SURPRISING]
    return breaks


def _between_crews(clients: Array, silences: Silences) -> Array:
    """The silences after which no earlier client comes back, unless few: a test may set itself up first."""
    in_order = clients[silences.order]
    places = np.arange(len(clients))
    last = np.zeros(in_order.max() + 1, dtype=np.int64)
    np.maximum.at(last, in_order, places)
    all_gone = (np.maximum.accumulate(last[in_order]) == places)[:-1]
    breaks = np.flatnonzero(all_gone & (silences.lengths > _SHORTEST_PAUSE))
    return breaks if len(breaks) > 2 else breaks[:0]


def _longest_nearby(silences: Silences, known: Array) -> Array:
    """The silences that are longer than any on one side, and far longer than any on the other."""
    lengths = silences.lengths
    lengths[known] = 0
    # Only the longest in a block of neighbours can be one.
    blocks = np.pad(lengths, (0, -len(lengths) % _NEIGHBOURS), constant_values=-np.inf).reshape(
        -1, _NEIGHBOURS
    )
    found = []
    for i in (blocks.argmax(axis=1) + _NEIGHBOURS * np.arange(len(blocks))).tolist():
        if lengths[i] > _SHORTEST_PAUSE:
            sides = lengths[max(i - _NEIGHBOURS, 0) : i], lengths[i + 1 : i + 1 + _NEIGHBOURS]
            quieter = max(side.max(initial=0) for side in sides)
            busier = min((side.max() for side in sides if len(side) == _NEIGHBOURS), default=np.inf)
            if lengths[i] > max(1.2 * quieter, 4 * busier):
                found.append(i)
    return np.array(found, dtype=np.int64)


def _not_thinking(pauses: _Pauses | None, silences: Silences, breaks: Array) -> Array:
    """Users who start together fall silent together. Then their pauses are as long as at other times."""
    if pauses is None or not breaks.size:
        return breaks
    n_across, excess, usual = pauses.judge(silences.start[breaks + 1])
    return breaks[(excess > 0) | (silences.lengths[breaks] > np.where(n_across, 5, 1) * usual)]


def _are_runs(visits: Visits, silences: Silences, breaks: Array) -> bool:
    """Whether the parts between `breaks` are runs, and not a paced test's bursts or a user's journeys."""
    if len(breaks) == 1:
        return True
    sizes = np.diff(breaks + 1, prepend=0, append=len(silences.order))
    n_clients = np.full(len(sizes), 4)
    if visits.clients is not None:
        n_ids = int(visits.clients.max()) + 1
        keys = np.repeat(np.arange(len(sizes)), sizes) * n_ids + visits.clients[silences.order]
        n_clients = np.bincount(np.unique(keys) // n_ids)
    bounds = silences.bounds(breaks)
    pauses = silences.lengths[breaks]
    # Judge by the part that holds the typical request, since short trials often come before the real run.
    by_size = np.argsort(sizes)
    typical = by_size[np.searchsorted(np.cumsum(sizes[by_size]), sizes.sum() / 2)]
    each = sizes[typical] / n_clients[typical]
    is_long = np.diff(bounds[typical])[0] >= 5
    if visits.clients is None and len(breaks) > 2:
        each = np.median(sizes / n_clients)
        is_long = np.median(np.diff(bounds)) >= 5
    if np.median(pauses) > _LONG_BREAK or (len(breaks) == 2 and each >= 5):
        return bool(each >= 2)
    if n_clients[typical] <= 2:
        return bool(is_long and (each if len(breaks) <= 5 else np.median(sizes / n_clients)) >= 20)
    # A crowd stays in step only under a timer, which brings the same clients back at regular times.
    periods = np.diff(bounds[sizes > sizes[typical] / 4, 0])  # without stragglers
    spread = np.quantile(periods, [0.25, 0.75]) if len(periods) > 4 else periods
    is_irregular = spread.max(initial=0) > 2 * spread.min(initial=np.inf)
    if visits.clients is not None and (each >= 20 or (is_irregular and n_clients[typical] > 5)):
        return bool(each >= 2)
    return bool(each >= 5 and is_long)


def run_bounds(visits: Visits, runs: Array) -> Array:
    """(runs, 2) the first start and the last end of each."""
    first, last = np.full(runs.max() + 1, np.inf), np.full(runs.max() + 1, -np.inf)
    np.minimum.at(first, runs, visits.start)
    np.maximum.at(last, runs, visits.end)
    return np.column_stack([first, last])


def runs_of_users(users: Spans, requests: Spans) -> Array:
    """(runs, 2) bounds, parted at the longest silence of each time without users."""
    absences, silences = Silences.of(users.start, users.end), Silences.of(requests.start, requests.end)
    lengths, breaks = silences.lengths, []
    for i in np.flatnonzero(absences.lengths > _SHORTEST_PAUSE):
        low = np.searchsorted(silences.start[1:], absences.reach[i], "right")
        high = np.searchsorted(silences.reach[:-1], absences.start[i + 1])
        if low < high and lengths[low:high].max() > _SHORTEST_PAUSE:
            breaks.append(low + lengths[low:high].argmax())
    return silences.bounds(np.unique(np.array(breaks, dtype=np.int64)))


def runs_between(bounds: Array, start: float, end: float, reading: Reading) -> Array:
    """(runs, 2) `bounds` cut to the range. Runs outside it are left with no length."""
    cut = np.clip(bounds, start, end)
    inside = cut[cut[:, 1] - cut[:, 0] > 1e-12]
    if len(inside) > 1:
        reading.note(
            f"Found {len(inside):,} runs. The pauses between them are not think time, and were left out. "
            f"To read one alone, use {list_runs(inside)}."
        )
    return cut


def list_runs(bounds: Array, most: int = 10) -> str:
    flags = [f"--start {time_after(first - 9e-4)} --end {time_before(last + 9e-4)}" for first, last in bounds]
    more = f", and so on for {plural(len(flags) - most, 'more run')}" * (len(flags) > most)
    return ", or ".join(flags[:most]) + more


def time_after(time: float) -> str:
    """The next whole millisecond, as a user would type it."""
    return in_full(np.ceil(time * 1000 - 1e-3) / 1000)


def time_before(time: float) -> str:
    return in_full(np.floor(time * 1000 + 1e-3) / 1000)
