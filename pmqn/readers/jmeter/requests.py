"""Which rows of JMeter's results are requests, so that no time is counted twice."""

from typing import NamedTuple

import numpy as np

from pmqn.core.types import Array
from pmqn.readers.jmeter import sub_results, transactions
from pmqn.readers.jmeter.rows import Rows


class Repeats(NamedTuple):
    """(rows,) masks of the rows that are not requests. No row is in two."""

    hollow: Array  # transactions that ran no sampler or were cut off
    wrappers: Array  # transactions around requests
    parts: Array  # sub-results

    @property
    def requests(self) -> Array:
        return ~(self.hollow | self.wrappers | self.parts)


def find_repeats(rows: Rows, side: str, threads: Array | None) -> Repeats:
    start = rows.stamps - rows.elapsed if side == "end" else rows.stamps
    hollow = transactions.hollow_transactions(rows)
    parts = sub_results.numbered_parts(rows, start, threads) & ~hollow
    if threads is None:
        parts |= sub_results.parts_by_order(rows, start) & ~hollow
        return Repeats(hollow, transactions.wrappers_by_count(rows, ~hollow & ~parts), parts)
    wrappers = np.zeros(len(rows), dtype=bool)
    if rows.idle is None and not rows.has_message.any():
        parts |= sub_results.parts_by_order(rows, start) & ~hollow  # a redirect is a sum too
        wrappers = transactions.summing_rows(rows, side, threads, ~hollow & ~parts)
    for _ in range(transactions.MAX_DEPTH):
        unmarked = ~(rows.marked | hollow | parts | wrappers)
        nesting = sub_results.find_nesting(rows, start, threads, unmarked)
        if (nesting.outer < 0).all():
            break
        outermost = transactions.unmarked_wrappers(rows, start, nesting, unmarked)
        if not outermost.any():
            parts |= sub_results.nested_parts(rows, start, nesting, unmarked)
            break
        wrappers |= outermost
    wrappers |= transactions.marked_wrappers(rows, side, threads, ~(hollow | parts | wrappers))
    return Repeats(hollow, wrappers, parts)
