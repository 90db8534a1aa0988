"""Which stretches of a test are load levels: its steady steps, and parts of its ramps.

A cycle is the time in which the average user makes one request. A stretch of only a cycle or two still
shows the load that came before it, so it is no level.
"""

from typing import NamedTuple

import numpy as np

from pmqn.core.load_test import MAX_LEVELS
from pmqn.core.states import REQUESTS
from pmqn.readers.load_tests.timeline import Timeline

MAX_STEPS = 60
MAX_RAMP_LEVELS = 24
_STEPS_PER_RUN = 10
_FEWEST_SECONDS = 2.0
_FEWEST_TICKS = 4
# Cycles and requests. After a fall in load there is a backlog to clear, and the last users are not typical.
_FEWEST_RISING = (3, 5)
_FEWEST_FALLING = (10, 20)


class Stretch(NamedTuple):
    start: float
    end: float
    steady: bool


class Load:
    """The test cut wherever the users of any class change. Segment i lies between edges i and i + 1."""

    def __init__(self, timeline: Timeline, start: float, end: float) -> None:
        users = timeline.users
        counts = users.amounts[:, 0] / (users.end - users.start)
        times, index = np.unique(np.append(users.start, users.end), return_inverse=True)
        n_classes = len(timeline.classes)
        keys, slot = np.unique(index * n_classes + np.tile(users.classes, 2), return_inverse=True)
        changes = np.bincount(slot, np.append(counts, -counts))
        changed = times[keys[np.abs(changes) > 1e-6] // n_classes]
        self.edges = np.unique(np.clip(np.append(changed, [start, end]), start, end))
        totals = np.append(0, np.cumsum(np.bincount(index, np.append(counts, -counts))))
        self.lengths = np.diff(self.edges)
        self.users = totals[np.searchsorted(times, self.edges[:-1] + self.lengths / 2, "right")].round(6)
        requests = timeline.requests
        pooled = requests._replace(
            classes=np.zeros_like(requests.classes), amounts=requests.amounts[:, [REQUESTS]]
        )
        self.requests = np.append(0, np.cumsum(pooled.spread(self.edges, 1)))
        self.user_seconds = np.append(0, np.cumsum(self.users * self.lengths))
        self.shortest = max(_FEWEST_SECONDS, _FEWEST_TICKS * timeline.tick)

    def is_long_enough(self, first: int, stop: int) -> bool:
        """Whether the segments from `first` up to `stop` could be a level."""
        seconds = self.edges[stop] - self.edges[first]
        if seconds < self.shortest:
            return False
        users = (self.user_seconds[stop] - self.user_seconds[first]) / seconds
        falling = self.users[max(first - 1, 0)] > self.users[stop - 1]
        cycles, requests = _FEWEST_FALLING if falling else _FEWEST_RISING
        return bool(users > 0 and self.requests[stop] - self.requests[first] >= max(cycles * users, requests))

    def stretch(self, first: int, stop: int) -> Stretch:
        users, lengths = self.users[first:stop], self.lengths[first:stop]
        mean = np.average(users, weights=lengths)
        steady = np.average(np.abs(users - mean), weights=lengths) < 0.01 * mean
        return Stretch(float(self.edges[first]), float(self.edges[stop]), bool(steady))


def find_stretches(load: Load, n_runs: int) -> list[Stretch]:
    """The levels in order of time. There are none where the load never holds or moves slowly enough."""
    steps = _steps(load, min(max(MAX_STEPS, _STEPS_PER_RUN * n_runs), MAX_LEVELS - MAX_RAMP_LEVELS))
    in_ramp = load.users > 0
    in_ramp[steps] = False
    ramps = np.flatnonzero(np.diff(in_ramp, prepend=False, append=False)).reshape(-1, 2).tolist()
    growth, shortest = 1.1, 0.0
    while True:
        parts = [part for first, stop in ramps for part in _cut_ramp(load, first, stop, growth, shortest)]
        if len(parts) <= MAX_RAMP_LEVELS:
            return sorted(load.stretch(*part) for part in [*parts, *((i, i + 1) for i in steps)])
        if growth < 1.3:
            growth += 0.05
        else:  # the load goes up and down many times
            shortest = 1.3 * max(shortest, load.shortest)


def busiest_stretch(load: Load) -> Stretch:
    """The part of the longest run in which at least half of its users ran."""
    runs = np.flatnonzero(np.diff(load.users > 0, prepend=False, append=False)).reshape(-1, 2)
    first, stop = runs[np.argmax(np.diff(load.requests[runs]))]
    busy = first + np.flatnonzero(load.users[first:stop] >= load.users[first:stop].max() / 2)
    return Stretch(float(load.edges[busy[0]]), float(load.edges[busy[-1] + 1]), False)


def _steps(load: Load, most: int) -> list[int]:
    """The segments in which the load is held, and does not just pass through on a slow ramp."""
    running = load.lengths[load.users > 0].sum()
    steps: list[int] = []
    for i in np.argsort(-load.lengths, kind="stable").tolist():
        if len(steps) == most or load.lengths[i] < load.shortest:
            break
        if load.is_long_enough(i, i + 1) and (load.lengths[i] > running / 30 or _stands_out(load, i)):
            steps.append(i)
    return steps


def _stands_out(load: Load, i: int) -> bool:
    """Whether a segment makes up most of the time around it at about its load."""
    others = np.flatnonzero(np.abs(load.users - load.users[i]) > 0.1 * load.users[i])
    first = others[others < i].max(initial=-1) + 1
    stop = others[others > i].min(initial=len(load.users))
    return bool(load.lengths[i] > 0.6 * (load.edges[stop] - load.edges[first]))


def _cut_ramp(load: Load, first: int, stop: int, growth: float, shortest: float) -> list[tuple[int, int]]:
    """Parts over which the users change by the factor `growth`, or by more where they must be longer."""
    parts = []
    users = load.users[first:stop].tolist()
    offset = first
    while first < stop:
        low = high = users[first - offset]
        for after in range(first + 1, stop + 1):
            if after < stop:
                low = min(low, users[after - offset])
                high = max(high, users[after - offset])
                if high <= growth * low:
                    continue
            if load.edges[after] - load.edges[first] >= shortest and load.is_long_enough(first, after):
                parts.append((first, after))
                first = after
                break
            if after == stop:
                return parts
            if high > 1.5 * low + 1:  # a mean over so wide a range would blur a knee
                first += max((after - first) // 4, 1)
                break
    return parts
