"""What follows from the rule that one client has one request under way at a time."""

from collections.abc import Callable

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import plural
from pmqn.core.types import Array
from pmqn.readers.cells.column import Column
from pmqn.readers.options import Reading

# Stamps and durations rounded to milliseconds can disagree by this many seconds.
ROUNDING = 0.0015
_FLOAT_NOISE = 1e-6


def identify(ids: Column, groups: Array | None = None) -> Array:
    """(rows,) numbers from 0 for the distinct ids, or for the distinct pairs of group and id."""
    ids.refuse([not text for text in ids.texts], "but every row needs an id there. Fill it in.")
    codes = ids.numbered()
    return codes if groups is None else np.unique(groups * (codes.max() + 1) + codes, return_inverse=True)[1]


def successive(clients: Array, *keys: Array) -> tuple[Array, Array]:
    """Pairs of rows that follow each other within a client, when sorted by `keys`."""
    order = np.lexsort((*keys[::-1], clients))
    same = clients[order[:-1]] == clients[order[1:]]
    return order[:-1][same], order[1:][same]


def detect_stamp(stamps: Array, durations: Array, clients: Array, reading: Reading) -> str | None:
    """Whether stamps are starts or ends, or None if the requests do not tell."""
    sides = {"start": stamps, "end": stamps - durations}
    sides = {side: np.round(start, 6) for side, start in sides.items()}  # so that equal starts sort as equal
    crossings, overlaps = {}, {}
    for side, start in sides.items():
        end = start + durations
        before, after = successive(clients, start, -end)
        overlap = np.minimum(end[before], end[after]) - start[after] > ROUNDING
        overlaps[side] = overlap.sum()
        crossings[side] = (overlap & (end[after] > end[before] + ROUNDING)).sum()
    # A row inside another may be a part of it, so crossings are the firmer evidence.
    for clashes in (overlaps, crossings):
        best, worst = sorted(clashes, key=clashes.__getitem__)
        if clashes[worst] > 4 * clashes[best]:
            reading.note(f"Took time stamps as {best}s: as {worst}s, one client's requests would overlap.")
            return best
    # The wrong side adds the difference of two durations to each pause, which spreads the pauses out.
    before, after = successive(clients, stamps, durations)
    if len(before) < 10 or min(overlaps.values()) > len(before) / 50:
        return None
    pauses = stamps[after] - stamps[before] - durations[np.array([before, after])]
    excess = np.subtract(*np.abs(pauses - np.median(pauses, axis=1, keepdims=True)))
    if abs(excess.mean()) <= 3 * excess.std() / np.sqrt(len(excess)) + _FLOAT_NOISE:
        return None
    side = "end" if excess.mean() > 0 else "start"
    reading.note(f"Took time stamps as {side}s, which makes the pauses between requests more regular.")
    return side


def without_overlaps(
    start: Array, end: Array, clients: Array, place: Callable[[int], str], reading: Reading
) -> Array:
    """Ends, brought forward where they pass the client's next start by a little."""
    before, after = successive(clients, start, end)
    excess = np.maximum(end[before] - start[after], 0)
    if np.maximum(excess - ROUNDING, 0).sum() > 0.02 * (end - start).sum():
        worst = excess.argmax()
        raise InputError(
            f"The request in {place(after[worst])} starts before the same client's request in "
            f"{place(before[worst])} has ended, and {plural((excess > ROUNDING).sum(), 'request')} overlap "
            "in all. A client of a closed system waits for each answer. Check the stamp and "
            "duration_unit options, and that stamps are not rounded. Remove rows that contain others."
        )
    if n_cut := (excess > ROUNDING).sum():
        reading.note(f"Shortened {plural(n_cut, 'request')} that ran into the same client's next one.")
    end = end.copy()
    end[before] = np.minimum(end[before], start[after])
    return end
