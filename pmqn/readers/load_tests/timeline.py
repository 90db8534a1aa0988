"""A load test over time, whichever tool recorded it: who was running, and which requests were under way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.types import Array

PERCENTILES = (10.0, 25.0, 50.0, 75.0, 90.0, 95.0, 99.0, 99.9)


class Spans(NamedTuple):
    """Stretches of time in seconds. Each belongs to a class, and has a row of `amounts`."""

    start: Array
    end: Array
    classes: Array
    amounts: Array

    def take(self, rows: Array | slice) -> "Spans":
        return Spans(*(values[rows] for values in self))

    def spread(self, edges: Array, n_classes: int) -> Array:
        """(intervals, classes, amounts) totals between `edges`, with each span's spread evenly over it."""
        first, last = np.searchsorted(edges, self.start, "right"), np.searchsorted(edges, self.end, "right")
        crosses = first < last
        crossing, i, j = self.take(crosses), first[crosses], last[crosses]

        def tally(slots: Array, classes: Array, weights: Array) -> Array:
            size = (len(edges) + 1) * n_classes
            return np.bincount(slots * n_classes + classes, weights, size).reshape(-1, n_classes)[1:-1]

        totals = []
        for amounts in self.amounts.T:
            rate = amounts[crosses] / (crossing.end - crossing.start)
            total = tally(first, self.classes, amounts * ~crosses).astype(float)
            total += tally(i, crossing.classes, rate * (edges[i] - crossing.start))
            total += tally(j, crossing.classes, rate * (crossing.end - edges[j - 1]))
            covers = rate * (j > i + 1)
            changes = tally(np.minimum(i + 1, j), crossing.classes, covers) - tally(
                j, crossing.classes, covers
            )
            totals.append(total + np.cumsum(changes, axis=0) * np.diff(edges)[:, None])
        return np.maximum(np.stack(totals, axis=-1), 0)


def user_spans(start: Array, end: Array, classes: Array, users: Array) -> Spans:
    """Spans whose one amount is user-seconds."""
    spans = Spans(start, end, classes, (users * (end - start))[:, None])
    return spans.take(spans.amounts[:, 0] > 0)


def request_spans(
    start: Array, end: Array, classes: Array, count: Array, seconds: Array, failed_share: Array
) -> Spans:
    """Spans in the order of their ends. The amounts are requests and their seconds, then the successful."""
    good = 1.0 - failed_share
    amounts = np.column_stack([count, seconds, count * good, seconds * good])
    return Spans(start, end, classes, amounts).take(np.argsort(end, kind="stable"))


REQUESTS, SECONDS, GOOD_REQUESTS, GOOD_SECONDS = range(4)


@dataclass(frozen=True)
class Timeline:
    classes: Sequence[str]
    users: Spans
    requests: Spans
    origin: datetime | None  # the date at time 0
    tick: float = 0.0  # the seconds between counts of the users, or 0 where each user's times are known
    itemised: bool = True  # whether each span of `requests` is one request
    # Where requests are not itemised: by percent, spans whose amount is the percentile over that span.
    percentiles: Mapping[float, Spans] = field(default_factory=dict)

    @property
    def extent(self) -> tuple[float, float]:
        return float(self.requests.start.min()), float(self.requests.end[-1])


def between_counts(times: Array) -> tuple[Array, Array, float]:
    """The start and end of the stretch that each of the sorted `times` stands for, and their usual gap."""
    gaps = np.diff(times)
    tick = float(np.median(gaps)) if gaps.size else 1.0
    middles = times[:-1] + gaps / 2
    paused = gaps > 5 * tick  # between appended runs
    start = np.append(times[0] - tick / 2, np.where(paused, times[1:] - tick / 2, middles))
    end = np.append(np.where(paused, times[:-1] + tick / 2, middles), times[-1] + tick / 2)
    return start, end, tick


class Misleading(InputError):
    """The test would give wrong figures however it was read, even as snapshots."""


def open_test(evidence: str, fix: str) -> InputError:
    return Misleading(
        f"This is an open (arrival-rate) test: {evidence}. pmqn fits closed tests, in which a set number "
        f"of users each wait for their answer. {fix}"
    )
