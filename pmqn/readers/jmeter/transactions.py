"""Rows of Transaction Controllers, which repeat the time of the requests inside them.

A controller that generates a parent sample is written before its requests, which the file may omit. Any other
is written after them. Its elapsed time is their sum, unless it includes its timers.
"""

import numpy as np

from pmqn.core.types import Array
from pmqn.readers.jmeter.rows import TOLERANCE, Rows, apart_by
from pmqn.readers.jmeter.sub_results import Nesting

MAX_DEPTH = 10


def hollow_transactions(rows: Rows) -> Array:
    """(rows,) the transactions that ran no sampler, or that the end of the test cut off."""
    is_instant = rows.elapsed == 0
    suspects = rows.marked | (rows.like_transaction & rows.has_type.any())
    is_empty = suspects & ((rows.n_samples == 0) | (rows.share(is_instant, suspects) == 1))
    # A cut-off transaction gets no message. Nor do some servers' answers, but those are not rare.
    is_silent = ~rows.marked & ~rows.has_message & ~rows.has_url
    n_marked = rows.count(rows.marked)
    is_rare = rows.count(is_silent) <= rows.count(rows.marked & rows.has_message) / 2
    is_void = (n_marked > 0) & (rows.share(is_instant, is_silent) == 1)
    return is_empty | (is_silent & (is_rare | is_void | (is_instant & rows.lacks_code)))


def marked_wrappers(rows: Rows, side: str, threads: Array, among: Array) -> Array:
    """(rows,) the marked transactions whose requests are in the file too."""
    marked = among & rows.marked
    if not marked.any():
        return marked
    span = rows.elapsed + (0 if rows.idle is None else rows.idle * rows.marked)
    first = _from_stamps(rows, side, threads, span)
    order = _in_order(first - TOLERANCE * rows.marked * (span > 2 * TOLERANCE), span, rows.marked, among)
    this, following = order[:-1], order[1:]
    holds = np.zeros(len(rows), dtype=bool)
    holds[this] = (first[following] < first[this] + span[this] - TOLERANCE) & (
        rows.kinds[following] != rows.kinds[this]
    )
    evidence = holds | _sums_what_follows(rows, rows.elapsed, first, order, threads, ~rows.marked)
    wraps = marked & (rows.share(evidence, marked & (rows.elapsed > 0)) > 0.6)
    if rows.idle is None:
        # Around a parent sample whose requests are omitted, a transaction holds no unmarked row.
        wraps |= summing_rows(rows, side, threads, among & ~wraps) & marked
    return wraps


def summing_rows(rows: Rows, side: str, threads: Array, among: Array) -> Array:
    """(rows,) those whose elapsed time is the sum of the next rows' far more often than by chance.

    Without messages and idle times, nothing else shows a transaction that leaves its timers out.
    """
    found = np.zeros(len(rows), dtype=bool)
    first = _from_stamps(rows, side, threads, rows.elapsed)
    order = _in_order(first, rows.elapsed, rows.marked, among)
    # Chance is measured with the time of a later row of the same kind, which is as likely to fit.
    alike = order[np.argsort(rows.kinds[order], kind="stable")]
    decoys = rows.elapsed.copy()
    decoys[alike] = rows.elapsed[np.roll(alike, -2)]
    for _ in range(MAX_DEPTH):
        timed = among & ~found & (rows.elapsed > 0)
        fits, by_chance = (
            _sums_what_follows(rows, totals, first, order, threads, ~found)
            for totals in (rows.elapsed, decoys)
        )
        excess = (rows.share(fits, timed) - rows.share(by_chance, timed)) * (rows.count(timed & fits) >= 8)
        new = among & ~found & (excess > 0.65)
        if not new.any():
            # About half fit where a transaction has the name of its one request.
            new = fits & timed & (excess > 0.35)
        if not new.any():
            break
        found |= new
    return found


def unmarked_wrappers(rows: Rows, start: Array, nesting: Nesting, among: Array) -> Array:
    """(rows,) the rows around others that are transactions, although no message says so."""
    inner = np.flatnonzero(nesting.is_clear & (rows.elapsed > 0))
    outer = nesting.outer[inner]

    def holds(which: Array) -> Array:
        return np.bincount(outer[which], minlength=len(rows)) > 0

    is_around = holds(np.ones(len(inner), dtype=bool))
    is_written_last = rows.share(holds(inner > outer), is_around) < 0.1
    has_own_page = holds(rows.named_by_url[inner] & (start[inner] == start[outer]) & (inner > outer))
    wraps = is_around & ~rows.has_url & ~has_own_page & (~rows.has_message | is_written_last)
    share = rows.share(wraps, among & (rows.elapsed > 0))
    return among & ((share > 0.8) | (wraps & ((share > 0.3) | (rows.count(rows.marked) > 0))))


def wrappers_by_count(rows: Rows, among: Array) -> Array:
    """(rows,) without threads, the marked transactions for whose requests the file has enough other rows."""
    marked = among & rows.marked
    claimed = np.bincount(rows.kinds, np.maximum(rows.n_samples, 1) * marked)[rows.kinds]
    return marked & (claimed < 2 * (among & ~rows.marked).sum())


def _from_stamps(rows: Rows, side: str, threads: Array, span: Array) -> Array:
    """Only the stamped edge of a transaction is sure. Where that is its end, time is run backwards."""
    return apart_by(threads, -rows.stamps if side == "end" else rows.stamps, span.max())


def _in_order(first: Array, span: Array, marked: Array, among: Array) -> Array:
    order = np.flatnonzero(among)
    return order[np.lexsort((~marked[order], -span[order], first[order]))]


def _sums_what_follows(
    rows: Rows, totals: Array, first: Array, order: Array, threads: Array, counted: Array
) -> Array:
    """(rows,) whether the next few `counted` rows of the thread take just the time in `totals`."""
    fits = np.zeros(len(rows), dtype=bool)
    terms = order[counted[order]]
    if not terms.size:
        return fits
    sums = np.append(0, np.cumsum(rows.elapsed[terms]))
    n_before = np.cumsum(counted[order])
    target = sums[n_before] + totals[order]
    n_after = np.maximum(np.searchsorted(sums, target - 0.5), n_before + 1)
    exists = n_after < len(sums)
    n_after = np.minimum(n_after, len(terms))
    last = terms[n_after - 1]
    fits[order] = exists & (np.abs(sums[n_after] - target) <= 0.5) & (threads[last] == threads[order])
    if rows.idle is not None:
        fits[order] &= first[last] <= (first + rows.elapsed + rows.idle)[order]
    return fits
