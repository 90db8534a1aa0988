"""JMeter's time stamps: how exact they are, and whether they are starts or ends, which no file records."""

import re

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.types import Array
from pmqn.readers.cells.clock import Clock
from pmqn.readers.cells.column import Column
from pmqn.readers.cells.units import read_stamps
from pmqn.readers.jmeter.rows import TOLERANCE, Rows
from pmqn.readers.options import Reading
from pmqn.readers.timelines.clients import detect_stamp, successive


def exact_stamps(column: Column, reading: Reading) -> tuple[Array, Clock]:
    """(rows,) seconds. A spreadsheet saves stamps as it shows them: 1.77496E+12, 05:09.3 or 14:05."""
    if not re.fullmatch(r"\d\d:\d\d[.,]\d", column.text(0)):
        (stamps,), clock, _ = read_stamps([column], reading)
        if clock.origin is None or ((stamps + clock.origin.timestamp()).round(3) % 10).any():
            return stamps, clock
        if len(stamps) < max(10, 3 * len(np.unique(stamps))):
            return stamps, clock
    raise InputError(
        f"The time stamps, such as {column.text(0)!r}, have lost digits, as they do when a spreadsheet saves "
        "the file. Use the file that JMeter wrote, with jmeter.save.saveservice.timestamp_format=ms."
    )


def stamp_side(rows: Rows, threads: Array | None, reading: Reading) -> str:
    if reading.stamp:
        return reading.stamp
    plain = _plain_rows(rows)
    stamps, elapsed = rows.stamps[plain], rows.elapsed[plain]
    # A row is written when its request ends. These count the rows that would have been written late.
    late_as_starts, late_as_ends = ((np.diff(end) < -TOLERANCE).sum() for end in (stamps + elapsed, stamps))
    by_order = "Took time stamps as {}s, which puts the rows in the order in which their requests ended."
    if late_as_ends > 4 * late_as_starts + 3:
        reading.note(by_order.format("start"))
        return "start"
    if side := _side_of_parts(rows):
        reading.note(f"Took time stamps as {side}s, which makes sub-results start with their requests.")
        return side
    if threads is not None:
        if _is_paced(stamps, elapsed, threads[plain]):
            reading.note("Took time stamps as starts: they keep a steady pace, however long requests take.")
            return "start"
        if side := detect_stamp(stamps / 1000, elapsed / 1000, threads[plain], reading):
            return side
    # Stamps in perfect order may have been sorted. JMeter's threads race to write, and leave small slips.
    steps = np.diff(stamps)
    if late_as_starts > 4 * late_as_ends + 3 and ((steps < 0) & (steps > -100)).sum() >= 3:
        reading.note(by_order.format("end"))
        return "end"
    reading.note(
        "The file does not show whether time stamps are starts or ends. Took them as starts, "
        "JMeter's default. If they are ends, set the stamp option."
    )
    return "start"


def are_whole_seconds(rows: Rows) -> bool:
    """Whether a date format has dropped the stamps' milliseconds."""
    return len(np.unique(rows.stamps[:10_000])) > 2 and not (rows.stamps % 1000).any()


def _plain_rows(rows: Rows) -> Array:
    """(rows,) those that look like neither a transaction nor a sub-result, as far as enough are left."""
    plain = np.ones(len(rows), dtype=bool)
    for suspect in (rows.base >= 0, rows.marked, rows.named_by_url):
        if (plain & ~suspect).sum() > plain.sum() / 100:
            plain &= ~suspect
    return plain


def _side_of_parts(rows: Rows) -> str | None:
    """The first sub-result of an HTTP request is the next row, and starts with it."""
    parts = np.flatnonzero((rows.is_first_part | rows.named_by_url)[1:]) + 1
    parts = parts[(rows.elapsed[parts] > 0) & (rows.elapsed[parts] < rows.elapsed[parts - 1] - TOLERANCE)]
    parts = parts[~(rows.marked | rows.named_by_url)[parts - 1]]
    for side, start in (("start", rows.stamps), ("end", rows.stamps - rows.elapsed)):
        if (start[parts] == start[parts - 1]).sum() > max(0.8 * len(parts), 2):
            return side
    return None


def _is_paced(stamps: Array, elapsed: Array, threads: Array) -> bool:
    """A pacing timer spaces a thread's starts evenly. Its ends then vary as much as the elapsed times."""
    before, after = successive(threads, stamps)
    if len(before) < 10:
        return False
    unevenness = np.abs(np.diff(stamps[after] - stamps[before]))
    return bool(np.quantile(unevenness, 0.75) < np.median(np.abs(elapsed[after] - elapsed[before])) / 4)
