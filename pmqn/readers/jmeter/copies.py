"""Rows that are in the file several times, because several listeners wrote to it."""

import numpy as np

from pmqn.core.names import plural
from pmqn.core.types import Array
from pmqn.readers.cells.column import Table
from pmqn.readers.options import Reading

_FEWEST_REQUESTS = 8
_FIRST_ROWS = 10_000


def copied_rows(table: Table, stamps: Array, elapsed: Array, reading: Reading) -> Array:
    """(rows,) the copies. Requests may also agree by chance, but not all of them equally often."""
    copies = np.zeros(len(stamps), dtype=bool)
    if len(np.unique(stamps[:_FIRST_ROWS])) > 0.6 * len(stamps[:_FIRST_ROWS]):
        return copies
    texts = [table[role].numbered() for role in ("label", "message", "client", "host") if role in table]
    keys = [*texts, elapsed, stamps]
    order = np.lexsort(keys)
    differs = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    firsts = np.flatnonzero(np.append(True, differs))
    counts = np.diff(firsts, append=len(order))
    timed = counts[elapsed[order[firsts]] > 0]
    n_writers = int(np.bincount(timed).argmax()) if len(timed) >= _FEWEST_REQUESTS else 1
    if n_writers == 1 or (timed % n_writers == 0).mean() < 0.9:
        return copies
    finding = f"Requests are in the file {n_writers} times each, as when several listeners write to one file."
    if "client" not in table:
        reading.warn(
            f"{finding} Without thread names, all rows were counted, so the throughput may be {n_writers} "
            "times too high. If so, delete the copies."
        )
        return copies
    copies[order] = (np.arange(len(order)) - np.repeat(firsts, counts)) % n_writers > 0
    reading.note(f"{finding} Left out {plural(copies.sum(), 'repeated row')}.")
    return copies
