"""JMeter results. A thread group is a class, and the system under test is one station."""

import re
from collections.abc import Mapping, Sized

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import find_name, listing, plural
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.readers.cells import labels
from pmqn.readers.cells.column import Column, Source, Table, keep_rows
from pmqn.readers.cells.header import find_roles, header_key, load_table
from pmqn.readers.cells.numbers import finite_numbers
from pmqn.readers.cells.units import stated_unit
from pmqn.readers.jmeter.columns import own_columns
from pmqn.readers.jmeter.copies import copied_rows
from pmqn.readers.jmeter.doubts import labels_of, report_instant_rows, report_whole_transactions
from pmqn.readers.jmeter.parallel import without_parallel_threads
from pmqn.readers.jmeter.requests import Repeats, find_repeats
from pmqn.readers.jmeter.restarts import find_restarts
from pmqn.readers.jmeter.rows import TRANSACTION, Rows, describe_rows
from pmqn.readers.jmeter.stamps import are_whole_seconds, exact_stamps, stamp_side
from pmqn.readers.jmeter.threads import clashing_rows, fixture_groups, thread_groups
from pmqn.readers.options import SECONDS, Reading
from pmqn.readers.timelines.clients import identify, without_overlaps
from pmqn.readers.timelines.snapshots import sample_visits
from pmqn.readers.timelines.visits import Log, Visits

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
    "code": "responsecode",
    "url": "url",
    "type": "datatype",
    "samples": "samplecount",
    "running": "allthreads",
    "in_group": "grpthreads",
}
_METRIC = re.compile(r"\S+ (CPU|Memory|Swap|Disks I/O|Network I/O|TCP|JMX|EXEC|TAIL)\b")
STATISTICAL_ADVICE = "Run the test again without mode=Statistical, which saves no single requests."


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
    """The requests of the test itself, without the rows of transactions and sub-results."""
    table = _valid_rows(_load(source, reading), reading)
    table, classes = labels.exclude_rows(table, _classes(table, reading), reading)
    _refuse_sums(table)
    stamps, clock = exact_stamps(table["time"], reading)
    durations = _seconds(table, "duration", reading)
    if not (keep := ~copied_rows(table, stamps, durations, reading)).all():
        table = keep_rows(table, keep)
        stamps = stamps[keep]
        durations = durations[keep]
        classes = classes._replace(codes=classes.codes[keep])
    idle = _seconds(table, "idle", reading) if "idle" in table and all(table["idle"].texts) else None
    rows = describe_rows(table, stamps, durations, idle, classes.codes)
    threads = _threads(table, classes)
    # Times rounded to seconds cannot show which rows lie inside others.
    exact_threads = None if are_whole_seconds(rows) else threads
    side = stamp_side(rows, threads, reading)
    start = np.round(stamps - durations if side == "end" else stamps, 6)
    end = np.round(start + durations, 6)

    repeats = find_repeats(rows, side, exact_threads)
    if threads is not None and _names_are_unusable(table, rows, side, threads, repeats.requests, reading):
        threads = None
        repeats = find_repeats(rows, side, None)
    _note_repeats(table, repeats, reading)
    keep = repeats.requests
    if threads is not None and "class" not in table:
        keep &= ~_in_fixtures(table, classes, threads, start, end, keep, reading)
    report_instant_rows(table, rows, keep, reading)
    report_whole_transactions(table, rows, keep, start, threads, reading)

    table = keep_rows(table, keep)
    start = start[keep]
    end = end[keep]
    if threads is not None:
        threads = np.unique(threads[keep], return_inverse=True)[1]
        end = without_overlaps(start, end, threads, table["time"].place, reading)
    stations = labels.merge_stations(labels.label_column(table, "station", reading), reading)
    used, codes = np.unique(classes.codes[keep], return_inverse=True)
    classes = labels.Labels([classes.names[i] for i in used], codes)
    restarts = None if threads is None else find_restarts(table, start, end, threads)
    return Log(Visits(start, end, stations, classes, threads, table["time"].place, restarts), clock, table)


def _load(source: Source, reading: Reading) -> Table:
    source = own_columns(source, reading)
    roles = find_roles(source.names, _ROLES, reading)
    if not roles.keys() >= {"time", "duration"} or reading.columns.keys() & {"start", "end"}:
        raise InputError("JMeter results are timed by timeStamp and elapsed. Do not name other columns.")
    table = load_table(source, roles, reading)
    if "client" in table and any(table["client"].texts):
        return without_parallel_threads(_named_rows(table, reading), reading)
    has_codes = "code" in table and any(table["code"].texts)
    if "label" in table and not has_codes and all(map(_METRIC.match, table["label"].texts)):
        raise InputError(
            f"These are a server's metrics from JMeter's PerfMon plugin, such as {table['label'].text(0)!r}, "
            "not requests. Pass the test's own results, which jmeter -l FILE writes."
        )
    if reading.population is None:
        counts = table["running"].texts if "running" in table else []
        peak = max((int(text) for text in counts if re.fullmatch(r"[0-9]{1,9}", text)), default=0)
        raise InputError(
            "These JMeter results have no thread names. Save them with the results, or give the "
            f"number of threads with the population option, such as --population {peak or 50}."
            + " That is the peak of allThreads, which counts the threads of one injector."
            * bool(peak)
        )
    _confirm_milliseconds(table["duration"], reading)
    return {role: column for role, column in table.items() if role != "client"}


def _named_rows(table: Table, reading: Reading) -> Table:
    """A transaction takes its thread's name from its samplers, so one that ran none has no name."""
    is_empty = ~table["client"].where(bool)
    if "message" in table:
        is_empty &= table["message"].where(lambda text: not text or text.startswith(TRANSACTION))
    if is_empty.any():
        reading.note(
            f"Left out {plural(is_empty.sum(), 'row')} without a thread name, as of a transaction that ran "
            f"no sampler, starting with {table['time'].place(int(is_empty.argmax()))}."
        )
    return keep_rows(table, ~is_empty)


def _refuse_sums(table: Table) -> None:
    if "samples" in table:
        table["samples"].refuse(
            [text.isdecimal() and float(text) > 1 for text in table["samples"].texts],
            f"so the row sums up several requests. {STATISTICAL_ADVICE}",
        )
    # SampleCount is not saved by default, but a sum lacks what every single sample has.
    counts_none = "running" in table and set(table["running"].texts) == {"0"}
    if counts_none and "samples" not in table and "code" in table and not any(table["code"].texts):
        raise InputError(
            "No row has a response code or a count of threads, so each sums up several requests. "
            + STATISTICAL_ADVICE
        )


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
    return thread_groups(table["client"], reading)


def _threads(table: Table, classes: labels.Labels) -> Array | None:
    if "client" not in table:
        return None
    threads = identify(table["client"], classes.codes)
    return identify(table["host"], threads) if "host" in table and all(table["host"].texts) else threads


def _names_are_unusable(
    table: Table, rows: Rows, side: str, threads: Array, keep: Array, reading: Reading
) -> bool:
    """Whether requests with one thread name overlap, be the stamps starts or ends."""
    stamps, elapsed = rows.stamps[keep] / 1000, rows.elapsed[keep] / 1000
    spans = [(stamps, stamps + elapsed), (stamps - elapsed, stamps)]
    before, after = clashing_rows(*spans[side == "end"], threads[keep])
    if not before.size or not clashing_rows(*spans[side != "end"], threads[keep])[0].size:
        return False
    first, second = (int(np.flatnonzero(keep)[pair[0]]) for pair in (before, after))
    finding = (
        f"{plural(len(before), 'request')} overlap the one before with the same thread name, as "
        f"{table['time'].place(second)} does {table['time'].place(first)}"
    )
    if rows.lacks_code.all():
        raise InputError(
            f"{finding}, and no row has a response code, so each sums up several. {STATISTICAL_ADVICE}"
        )
    if are_whole_seconds(rows):
        cause = "the time stamps are rounded to seconds"
        fix = "Save them with jmeter.save.saveservice.timestamp_format=ms"
    else:
        cause = "several injectors use the same names, or a thread sends requests in parallel"
        fix = "Pass each injector's own file, or save the Hostname column"
    if reading.population is None:
        unmarked = " If some rows are transactions, save responseMessage instead." * ("message" not in table)
        raise InputError(
            f"{finding}: {cause}. {fix}, or give the number of threads on all injectors with the "
            f"population option.{unmarked}"
        )
    reading.note(f"Did not use the thread names to count users. {finding}: {cause}.")
    return True


def _in_fixtures(
    table: Table,
    classes: labels.Labels,
    threads: Array,
    start: Array,
    end: Array,
    keep: Array,
    reading: Reading,
) -> Array:
    """(rows,) the requests of setUp and tearDown groups, unless the population option counts them."""
    groups = classes
    if "class" in reading.columns:
        if len({text.rpartition("-")[0] for text in table["client"].texts}) > labels.MAX_NAMES:
            return np.zeros_like(keep)
        groups = thread_groups(table["client"], reading)
    found = fixture_groups(groups._replace(codes=groups.codes[keep]), threads[keep], start[keep], end[keep])
    given = reading.population
    if isinstance(given, Mapping) or hasattr(given, "to_dict"):
        found &= ~np.isin(
            groups.names, [str(find_name(str(name), groups.names)) for name, _ in given.items()]
        )
    elif isinstance(given, Sized) and getattr(given, "ndim", 1) == 1 and len(given) == len(groups.names):
        found[:] = False
    inside = keep & found[groups.codes]
    if inside.any():
        names = [groups.names[i] for i in np.flatnonzero(found)]
        reading.note(
            f"Left out {plural(inside.sum(), 'request')} of setUp or tearDown groups, which run before or "
            f"after the test itself: {listing(names)}."
        )
    return inside


def _note_repeats(table: Table, repeats: Repeats, reading: Reading) -> None:
    if not repeats.requests.any():
        raise InputError("No transaction in these JMeter results ran a sampler. Check that the test ran.")
    reading.note("Read as JMeter results: a class is a thread group, and a cycle is one request.")
    for which, what in (
        (repeats.wrappers, "transactions, which would count their requests twice"),
        (repeats.parts, "sub-results, which are parts of other requests"),
        (repeats.hollow, "transactions that ran no sampler or were cut off"),
    ):
        if which.any():
            reading.note(f"Left out {plural(which.sum(), 'row')} of {what}{labels_of(table, which)}.")
