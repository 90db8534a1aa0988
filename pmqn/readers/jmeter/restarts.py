"""Where JMeter's counts of threads prove that the test was started again.

A thread lives from its first request of a run to its last. So if a row counts fewer threads than have
requests both before and after it, some of the later requests come from a new run that uses the same names.
"""

import numpy as np

from pmqn.core.types import Array
from pmqn.readers.cells.column import Table
from pmqn.readers.timelines.clients import identify

_LAG = 1.0  # seconds after a request's end by which its count was surely taken
_MOST_CELLS = 5_000_000  # rows examined times threads


def find_restarts(table: Table, start: Array, end: Array, threads: Array) -> Array | None:
    """(stretches, 2) pairs of starts of requests, between each of which a run ended."""
    column = table.get("in_group", table.get("running"))
    if column is None:
        return None
    counts = np.array([int(text) if text.isdecimal() and len(text) < 10 else 0 for text in column.texts])
    rows = _largest_group(table)
    rows = rows[np.argsort(start[rows], kind="stable")]
    start, end, counts = start[rows], end[rows], counts[column.codes[rows]]
    _, first, threads = np.unique(threads[rows], return_index=True, return_inverse=True)
    last = np.zeros_like(first)
    np.maximum.at(last, threads, np.arange(len(rows)))
    begun = np.searchsorted(np.sort(start[first]), end)
    gone = np.searchsorted(np.sort(start[last]), end + _LAG)
    suspects = np.flatnonzero((counts > 0) & (begun - gone >= counts + (start[last][threads] >= end + _LAG)))
    if not suspects.size:
        return None
    # The rows with the fewest threads lie nearest to a restart, but each restart needs some.
    if len(suspects) > (most := max(_MOST_CELLS // len(first), 100)):
        around = np.pad(counts, 1, mode="edge")
        suspects = suspects[(counts < np.maximum(around[:-2], around[2:]))[suspects]]
        suspects = suspects[np.argsort(counts[suspects], kind="stable")[:most]]
    return _stretches(start, threads, suspects, end[suspects], counts[suspects])


def _largest_group(table: Table) -> Array:
    """The rows of the busiest thread group of one injector, since each injector counts only its own."""
    names = table["client"]
    groups = np.unique([text.rpartition("-")[0] for text in names.texts], return_inverse=True)[1][names.codes]
    if "host" in table and all(table["host"].texts):
        groups = identify(table["host"], groups)
    return np.flatnonzero(groups == np.bincount(groups).argmax())


def _stretches(start: Array, threads: Array, rows: Array, times: Array, counts: Array) -> Array:
    """Around each of the `rows`, the shortest stretch that takes in one thread more than it counts."""
    n_threads = threads.max() + 1
    before, after = np.full((2, len(rows), n_threads), np.inf)
    by_thread = np.split(start[np.argsort(threads, kind="stable")], np.cumsum(np.bincount(threads))[:-1])
    for thread, own in enumerate(by_thread):
        spans = (own[0] < times) & (own[-1] >= times + _LAG) & (threads[rows] != thread)
        before[spans, thread] = -own[np.searchsorted(own, times[spans]) - 1]
        after[spans, thread] = own[np.searchsorted(own, times[spans] + _LAG)]
    one_too_many = np.arange(len(rows)), np.minimum(counts, n_threads) - 1
    found = np.column_stack([-np.sort(before)[one_too_many], np.sort(after)[one_too_many]])
    return found[np.isfinite(found[:, 1])]
