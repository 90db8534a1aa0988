"""Users and requests as stretches of time, and their totals over any intervals."""

from typing import NamedTuple

import numpy as np

from pmqn.core.types import Array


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
        crossing = self.take(crosses)
        i = first[crosses]
        j = last[crosses]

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
