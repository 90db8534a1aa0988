"""Rows that are parts of a request: its redirects, its embedded resources, and what scripts attach to it.

JMeter writes them after their request, whose time it extends to cover them.
"""

from typing import NamedTuple

import numpy as np

from pmqn.core.types import Array
from pmqn.readers.jmeter.rows import TOLERANCE, Rows, apart_by

_MOST_PARTS = 1000


class Nesting(NamedTuple):
    """(rows,) arrays on the rows that lie inside another of the same thread."""

    outer: Array  # the outermost row around each, or -1
    is_clear: Array  # whether it lies further inside than rounding could put a neighbour


def find_nesting(rows: Rows, start: Array, threads: Array, among: Array) -> Nesting:
    outer = np.full(len(rows), -1)
    is_clear = np.zeros(len(rows), dtype=bool)
    first = apart_by(threads, start, rows.elapsed.max())
    order = np.flatnonzero(among)
    order = order[np.lexsort((-rows.elapsed[order], first[order]))]
    first = first[order]
    last = first + rows.elapsed[order]
    reach = np.maximum.accumulate(last)
    is_inside = np.zeros(len(order), dtype=bool)
    is_inside[1:] = (last[1:] <= reach[:-1]) | (
        (last[1:] <= reach[:-1] + TOLERANCE) & (first[1:] < reach[:-1] - TOLERANCE)
    )
    around = np.maximum.accumulate(np.where(is_inside, 0, np.arange(len(order))))[is_inside]
    inner = order[is_inside]
    outer[inner] = order[around]
    is_clear[inner] = (first[is_inside] < last[around] - TOLERANCE) & (
        last[is_inside] > first[around] + TOLERANCE
    )
    return Nesting(outer, is_clear)


def numbered_parts(rows: Rows, start: Array, threads: Array | None) -> Array:
    """(rows,) whether each is a "page-0", "page-1", ... of a request "page"."""
    numbered = rows.base >= 0
    wholes = np.flatnonzero(~rows.marked & np.isin(rows.labels, rows.base[numbered]))
    if not wholes.size:
        return np.zeros(len(rows), dtype=bool)
    parts = np.flatnonzero(numbered)
    both = np.append(wholes, parts)
    keys = np.append(rows.labels[wholes], rows.base[parts])
    if threads is not None:
        keys = np.unique(keys * (threads.max() + 1) + threads[both], return_inverse=True)[1]
    first = apart_by(keys, start[both], rows.elapsed.max())
    whole_first, part_first = np.split(first, [len(wholes)])
    whole_last, part_last = np.split(first + rows.elapsed[both], [len(wholes)])
    fits = np.zeros(len(rows), dtype=bool)
    if threads is None:
        # Some user's "page" is nearly always under way, so only a shared start or end is evidence.
        fits[parts] = np.isin(part_first, whole_first) | np.isin(part_last, whole_last)
    else:
        order = np.argsort(whole_first)
        latest = np.searchsorted(whole_first[order], part_first + TOLERANCE, side="right") - 1
        reach = np.maximum.accumulate(whole_last[order])[latest]
        fits[parts] = (latest >= 0) & (part_last <= reach + TOLERANCE)
    has_parts = np.unique(rows.base[rows.is_first_part & (rows.share(fits, numbered) > 0.5)])
    return np.isin(rows.base, has_parts) & (fits | (threads is None))


def nested_parts(rows: Rows, start: Array, nesting: Nesting, among: Array) -> Array:
    """(rows,) the sub-results that keep their own names, as with subresults.disable_renaming=true.

    Threads that share a name also put one row inside another, but only now and then.
    """
    outer, is_inside = nesting.outer, nesting.outer >= 0
    # The first sub-result of an HTTP request starts with it.
    is_opened = np.isin(outer, outer[nesting.is_clear & (start == start[outer])])
    is_usual = (rows.share(is_inside, among) > 0.8) & (rows.share(nesting.is_clear, among) > 0.2)
    # A post-processor's result takes no time and lies at the very end, where a next request only may.
    is_attached = rows.share(is_inside & (outer < np.arange(len(rows))), among) == 1
    return is_inside & ((is_opened & nesting.is_clear) | is_usual | is_attached)


def parts_by_order(rows: Rows, start: Array) -> Array:
    """(rows,) the sub-results named by their URLs, from the order of the file alone.

    Their request may have such a name too. It is known by the next row, which starts with it and ends sooner.
    """
    end = start + rows.elapsed
    numbers = np.arange(len(rows))
    opens = np.append(rows.named_by_url[1:] & (start[1:] == start[:-1]) & (end[1:] < end[:-1]), False)
    opens &= ~rows.marked
    parts = np.zeros(len(rows), dtype=bool)
    heads = np.flatnonzero(opens)
    # Each round takes the next row below every request, until one does not lie inside it.
    below = heads + 1
    while heads.size:
        fits = rows.named_by_url[below] & (start[below] >= start[heads]) & (end[below] <= end[heads])
        parts[below[fits]] = True
        goes_on = fits & (below < len(rows) - 1) & (below - heads < _MOST_PARTS)
        heads, below = heads[goes_on], below[goes_on] + 1
    # In a busy log, unrelated requests now and then start in the same millisecond.
    usually_opens = (rows.share(opens, ~parts) > 0.8)[np.maximum.accumulate(np.where(parts, 0, numbers))]
    return parts & (usually_opens | (rows.share(parts, rows.named_by_url) > 0.8))
