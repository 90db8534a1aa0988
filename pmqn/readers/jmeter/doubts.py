"""Rows that were counted as requests, although the file leaves open what they stand for."""

import numpy as np

from pmqn.core.names import listing, plural
from pmqn.core.types import Array
from pmqn.readers.cells.column import Table
from pmqn.readers.jmeter.rows import Rows
from pmqn.readers.options import Reading
from pmqn.readers.timelines.clients import successive

_FEWEST_ROWS = 20  # of a transaction without timers, some have an idle time of 1 ms


def labels_of(table: Table, which: Array) -> str:
    """The end of a sentence about the rows in this (rows,) mask."""
    if "label" not in table:
        return ""
    return ": " + listing(sorted(set(table["label"].take(np.flatnonzero(which)).texts)), 5)


def report_instant_rows(table: Table, rows: Rows, requests: Array, reading: Reading) -> None:
    """Without messages, an empty transaction looks like a very quick request."""
    if rows.has_message.any():
        return
    is_instant = requests & (rows.elapsed == 0) & ~rows.has_url & ~rows.has_type
    doubtful = is_instant & (rows.share(is_instant, requests) > 0.5)
    if doubtful.sum() > requests.sum() / 100:
        reading.warn(
            f"Counted {plural(doubtful.sum(), 'row')} of 0 ms as requests{labels_of(table, doubtful)}. If "
            "they are transactions, the throughput is too high and the response time too low. Delete them, "
            "or save responseMessage, which tells transactions from requests."
        )


def report_whole_transactions(
    table: Table, rows: Rows, requests: Array, start: Array, threads: Array | None, reading: Reading
) -> None:
    """A transaction that stands for its requests has its timers in its elapsed or its idle time."""
    whole = requests & rows.marked
    if whole.any():
        reading.note(
            f"Counted {plural(whole.sum(), 'transaction')} as one request each, because the file omits the "
            f"requests inside{labels_of(table, whole)}."
        )
    unsure = whole | (requests & rows.like_transaction)
    if rows.idle is not None:
        unsure &= rows.count(rows.idle > 0) == 0
    if not unsure.any():
        return
    advice = "Save the sub-results, or turn off 'Include duration of timer' in the Transaction Controllers."
    never_idle = whole & unsure & (rows.count(whole) >= _FEWEST_ROWS) & (rows.idle is not None)
    if never_idle.any():
        reading.warn(
            f"Some transactions have no idle time, so they include their timers{labels_of(table, never_idle)}"
            f". Any timer inside them counts as response time, and not as thinking. {advice}"
        )
    elif threads is not None and _fill_the_time(rows, unsure, requests, start, threads):
        reading.warn(
            f"The threads hardly pause, so their timers may be inside transactions{labels_of(table, unsure)}"
            f". Such timers count as response time, and not as thinking. {advice}"
        )
    elif (whole & unsure).any():
        reading.note("Timers that a transaction includes count as response time.")


def _fill_the_time(rows: Rows, suspects: Array, requests: Array, start: Array, threads: Array) -> bool:
    """Whether in some thread group the `suspects` take most of the time, and pauses next to none."""
    kept = np.flatnonzero(requests)
    before, after = (kept[i] for i in successive(threads[kept], start[kept]))
    groups, elapsed = rows.groups[before], rows.elapsed[before]
    cycles = np.bincount(groups, (start[after] - start[before]) * 1000)
    busy, suspect = np.bincount(groups, elapsed), np.bincount(groups, elapsed * suspects[before])
    return bool(((busy > 0.9 * cycles) & (suspect > cycles / 2)).any())
