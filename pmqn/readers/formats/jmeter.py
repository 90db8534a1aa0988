"""JMeter results. A thread group is a class, and the system under test is one station."""

import re

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import listing, plural
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.readers.cells import labels
from pmqn.readers.cells.column import Column, Source, Table, keep_rows
from pmqn.readers.cells.header import find_roles, header_key, load_table
from pmqn.readers.cells.numbers import finite_numbers
from pmqn.readers.cells.units import read_stamps, stated_unit
from pmqn.readers.options import SECONDS, Reading
from pmqn.readers.timelines.clients import ROUNDING, detect_stamp, identify, successive, without_overlaps
from pmqn.readers.timelines.snapshots import sample_visits
from pmqn.readers.timelines.visits import Log, Visits

TRANSACTION = "Number of samples in transaction"
_ROLES = {
    "time": "timestamp",
    "duration": "elapsed",
    "client": "threadname",
    "class": "",
    "station": "",
    "label": "label",
    "message": "responsemessage",
    "success": "success",
    "idle": "idletime",
    "host": "hostname",
}


def is_jmeter(names: list[str], reading: Reading) -> bool:
    keys = set(map(header_key, names))
    is_labelled = "label" in keys and not keys & {"class", "station"}
    return keys >= {"timestamp", "elapsed"} and (is_labelled or bool(keys & {"threadname", "allthreads"}))


def read_jmeter(source: Source, reading: Reading) -> States:
    visits, clock, table = parse_jmeter(source, reading)
    failed = failed_samples(table)
    return sample_visits(visits, np.ones(len(failed), dtype=bool), failed, clock, reading)


def failed_samples(table: Table) -> Array:
    """(rows,) whether each request failed."""
    if "success" not in table:
        return np.zeros(len(table["time"]), dtype=bool)
    return table["success"].where(lambda text: text.lower() == "false")


def parse_jmeter(source: Source, reading: Reading) -> Log:
    """The requests, without the rows of transactions and sub-results."""
    roles = find_roles(source.names, _ROLES, reading)
    if not roles.keys() >= {"time", "duration"} or reading.columns.keys() & {"start", "end"}:
        raise InputError("JMeter results are timed by timeStamp and elapsed. Do not name other columns.")
    if "client" not in roles and reading.population is None:
        raise InputError(
            "These JMeter results have no thread names. Save them with the results, or give the "
            "number of threads with the population option, such as --population 50."
        )
    table = _valid_rows(load_table(source, roles, reading), reading)
    table, classes = labels.exclude_rows(table, _classes(table, reading), reading)
    (stamps,), clock, _ = read_stamps([table["time"]], reading)
    durations = _seconds(table, "duration", reading)
    threads = None
    if "client" not in table:
        _confirm_milliseconds(table["duration"], reading)
    else:
        threads = identify(table["client"], classes.codes)
        if "host" in table and all(table["host"].texts):
            threads = identify(table["host"], threads)

    marked = np.zeros(len(stamps), dtype=bool)
    if "message" in table:
        marked = table["message"].where(lambda text: text.startswith(TRANSACTION))
    parts = _named_as_parts(table)
    plain = ~marked & ~parts if (~marked & ~parts).any() else ~parts
    side = reading.stamp
    if side is None and threads is not None:
        side = detect_stamp(stamps[plain], durations[plain], threads[plain], reading)
    if side is None:
        reading.note(
            "The file does not show whether time stamps are starts or ends. Took them as starts, "
            "JMeter's default. If they are ends, set the stamp option."
        )
    # Rounding makes a transaction and its first request start at exactly the same time.
    start = np.round(stamps - durations if side == "end" else stamps, 6)
    end = np.round(start + durations, 6)

    keep = plain
    if threads is not None:
        # A transaction's elapsed time leaves out its timers, which IdleTime gives.
        idle = _seconds(table, "idle", reading) if "idle" in table and marked.any() else 0.0
        first, last = (start - idle, end) if side == "end" else (start, end + idle)
        keep = _requests(table, first, last, threads, marked, parts)
    rows = np.flatnonzero(keep)
    _note_rows(table, keep, reading)
    table, start, end = keep_rows(table, keep), start[rows], end[rows]
    if threads is not None:
        threads = threads[rows]
        end = without_overlaps(start, end, threads, table["time"].place, reading)
    stations = labels.merge_stations(labels.label_column(table, "station", reading), reading)
    classes = labels.Labels(classes.names, classes.codes[rows])
    return Log(Visits(start, end, stations, classes, threads, table["time"].place), clock, table)


def _seconds(table: Table, role: str, reading: Reading) -> Array:
    column = table[role]
    unit = stated_unit(column, reading.duration_unit) or "ms"
    return finite_numbers(column, reading)[column.codes] * SECONDS[unit]


def _confirm_milliseconds(column: Column, reading: Reading) -> None:
    """Without thread names this may be another tool's log, with JMeter's column names."""
    if stated_unit(column, reading.duration_unit) is None:
        column.refuse(
            finite_numbers(column, reading) % 1 != 0,
            "but JMeter writes whole milliseconds. State the unit with the duration_unit option.",
        )
        reading.note(f"Took column {column.name!r} to be in ms. If it is not, set the duration_unit option.")


def _valid_rows(table: Table, reading: Reading) -> Table:
    """A clock that steps back gives a negative time, and a sampler that never ran has the stamp 0."""
    bad = _seconds(table, "duration", reading) < 0
    unstamped = table["time"].where(lambda text: text == "0")
    if unstamped.any() and table["time"].where(lambda text: len(text) > 9).any():
        bad |= unstamped
    if bad.mean() > 0.5:
        raise InputError("Most rows have a negative elapsed time or no time stamp. Check the export.")
    if bad.any():
        reading.note(
            f"Left out {plural(bad.sum(), 'row')} with a negative elapsed time or a time stamp of 0, "
            f"starting with {table['time'].place(int(bad.argmax()))}."
        )
    return keep_rows(table, ~bad)


def _classes(table: Table, reading: Reading) -> labels.Labels:
    if "class" in table:
        if header_key(table["class"].name) == "label" and reading.population is None:
            raise InputError(
                "A thread goes through many labels, so a label is not a closed class. Leave out the class "
                "column to use thread groups, or set the population of each label."
            )
        return labels.label_column(table, "class", reading)
    if "client" not in table or "class" in reading.columns:
        return labels.one_label(table, "class")
    threads = table["client"]
    suffixes = [re.search(r"(?<=.)-\d+\.?$", text) for text in threads.texts]
    groups = [match.string[: match.start()] if match else labels.ONE_CLASS for match in suffixes]
    if len(set(groups)) > labels.MAX_NAMES:
        raise InputError(
            f"There are more than {labels.MAX_NAMES:,} thread groups. Pool them with --columns class=."
        )
    return labels.label(groups, threads.codes, "class", reading)


def _named_as_parts(table: Table) -> Array:
    """JMeter names the redirects and embedded resources of "page" as "page-0", "page-1", ..."""
    if "label" not in table:
        return np.zeros(len(table["time"]), dtype=bool)
    names = set(table["label"].texts)
    return table["label"].where(lambda text: (part := re.fullmatch(r"(.*)-\d+", text)) and part[1] in names)


def _requests(table: Table, start: Array, end: Array, threads: Array, marked: Array, parts: Array) -> Array:
    """Which rows are requests, and neither a part of one nor a transaction around some."""
    # Shifting each thread's times beyond the last thread's lets one search serve them all.
    shift = threads * (end.max() - start.min() + 1)
    wholes = np.flatnonzero(~parts & ~marked)
    if parts.any() and wholes.size:
        wholes = wholes[np.argsort((start + shift)[wholes])]
        owner = np.searchsorted((start + shift)[wholes], start + shift + ROUNDING, side="right") - 1
        reach = np.maximum.accumulate((end + shift)[wholes])[owner]
        parts = parts & (owner >= 0) & (end + shift <= reach + ROUNDING)
    else:
        parts = np.zeros_like(parts)
    kinds = marked.astype(np.int64)
    if "label" in table:
        kinds += 2 * table["label"].numbered()
    rows = np.flatnonzero(~parts & (end > start))
    pairs = successive(threads[rows], start[rows], -end[rows], ~marked[rows], kinds[rows])
    outer, inner = rows[pairs[0]], rows[pairs[1]]
    shared = np.minimum(end[outer], end[inner]) - start[inner]
    is_inside = (shared > ROUNDING) & (end[inner] <= end[outer] + ROUNDING) & (kinds[outer] != kinds[inner])
    wraps = outer[np.where(marked[outer], shared > 1e-6, is_inside)]
    n_rows = np.bincount(kinds)
    transactions = (np.bincount(kinds[wraps], minlength=len(n_rows)) > n_rows / 2)[kinds]
    if "idle" not in table:
        # Without its idle time a transaction may seem to end before its first request starts.
        kind, thread = np.divmod(np.unique(kinds * (threads.max() + 1) + threads), threads.max() + 1)
        in_requests = np.bincount(kind, np.bincount(threads, (end - start) * ~marked)[thread])
        covered = np.bincount(kinds, end - start) <= 1.05 * in_requests
        transactions |= marked & covered[kinds]
    keep = ~parts & ~transactions
    return keep if keep.any() else ~keep


def _note_rows(table: Table, keep: Array, reading: Reading) -> None:
    reading.note("Read as JMeter results: a class is a thread group, and a cycle is one request.")
    if not keep.all():
        names = sorted(set(table["label"].take(np.flatnonzero(~keep)).texts)) if "label" in table else []
        reading.note(
            f"Left out {plural((~keep).sum(), 'row')} of transactions or sub-results, which would count "
            f"requests twice{': ' if names else ''}{listing(names, 5)}."
        )
