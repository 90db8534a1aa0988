"""Wide tables: one column for each station:class pair, or one for each station."""

import re

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import THINK, listing
from pmqn.core.states import States
from pmqn.readers.cells.clock import Clock
from pmqn.readers.cells.column import Column, Source
from pmqn.readers.cells.header import (
    ROLES,
    find_roles,
    header_key,
    is_index,
    is_pair,
    load_table,
    missing_column,
)
from pmqn.readers.cells.labels import ONE_CLASS, Labels, label, label_column, one_label
from pmqn.readers.cells.numbers import looks_numeric, parse_counts
from pmqn.readers.options import Reading
from pmqn.readers.timelines.state_tables import Ticks, find_ticks, first_repeat, repeated_row, to_states
from pmqn.readers.timelines.unlisted_jobs import check_size


def read_wide(source: Source, reading: Reading) -> States:
    names = source.names
    roles = find_roles(names, {role: ROLES[role] for role in ("time", "sample", "class")}, reading)
    others = [i for i, name in enumerate(names) if i not in roles.values() and not _is_nameless_index(name)]
    pairs = _pair_columns(names, others)
    others = [i for i in others if header_key(names[i]) != "date"]
    if not others or ("class" in roles and (pairs or len(roles) == 1)):
        raise missing_column("station", names)
    table = load_table(source, roles | {str(i): i for i in pairs or others}, reading)
    used = pairs or [i for i in others if _holds_counts(table[str(i)])]
    if not used:
        raise missing_column("station", names)
    if len(used) < len(others):
        reading.note(f"Columns not used: {listing(names[i] for i in others if i not in used)}.")
    columns = [table[str(i)] for i in used]
    n_rows = len(columns[0])
    if "time" in table or "sample" in table:
        ticks = find_ticks(table, reading)
    else:
        ticks = Ticks(np.arange(n_rows) * float(reading.interval or 1), np.arange(n_rows), Clock())
        reading.interval = None
        reading.note("There is no time column, so the rows were taken as snapshots in time order.")
    stations, classes = _name_columns(columns, bool(pairs), reading)
    row_classes = one_label("", n_rows)
    if "class" in table:
        row_classes = label_column(table["class"], "class", reading)
        classes = Labels(row_classes.names, classes.codes)
    shape = (len(ticks.times), len(stations.names), len(classes.names))
    check_size(shape, n_rows * len(columns))
    if repeat := first_repeat(ticks.codes * shape[2] + row_classes.codes, shape[0] * shape[2]):
        raise repeated_row(
            columns[0],
            repeat,
            "time and class",
            "With no station column, each row must be a whole snapshot. Name the columns of a long table "
            "with --columns station=NAME,count=NAME, or use finer time stamps.",
        )
    counts = np.zeros(shape, dtype=np.int64)
    for column, station, job_class in zip(columns, stations.codes, classes.codes, strict=True):
        counts[ticks.codes, station, job_class + row_classes.codes] = parse_counts(column, reading)
    for k in range(0 if pairs else shape[1]):
        if shape[0] >= 10 and (np.diff(counts[:, k, 0]) > 0).all():
            raise InputError(
                f"Column {stations.names[k]!r} rises in every row, so it cannot be a count of jobs. "
                "Name it with --columns time=NAME, or delete it."
            )
    return to_states(counts, ticks, stations.names, classes.names, reading)


def _is_nameless_index(name: str) -> bool:
    return is_index(name) and header_key(name) not in ("index", "id", "row")  # these may be stations


def _pair_columns(names: list[str], others: list[int]) -> list[int]:
    """Those named station:class. Beside a plain ``think``, web:8080 and db:5432 are stations with ports."""
    pairs = [i for i in others if is_pair(names[i])]
    ports = all(re.search(r":\d{2,5}$", names[i]) for i in pairs)
    return [] if ports and any(header_key(names[i]) == THINK for i in others) else pairs


def _numbers_the_rows(column: Column) -> bool:
    """Jobs at a station repeat a few values, and vary. An index seldom repeats, even when joined up."""
    n_values = len(set(column.texts))
    return is_index(column.name) and (n_values == 1 or n_values > len(column) / 4 or _counts_up(column))


def _counts_up(column: Column) -> bool:
    values = np.array([int(text) if text.isdecimal() and len(text) < 10 else -2 for text in column.texts])
    return bool(np.mean(np.diff(values[column.codes]) == 1) > 0.75)


def _holds_counts(column: Column) -> bool:
    """Columns of totals and of words are not stations. An empty one is, and is refused later."""
    if header_key(column.name) in ("total", "sum", "population") or _numbers_the_rows(column):
        return False
    return any(map(looks_numeric, column.texts)) or not any(column.texts)


def _name_columns(columns: list[Column], paired: bool, reading: Reading) -> tuple[Labels, Labels]:
    parts = [column.name.rsplit(":", 1) if paired else [column.name, ONE_CLASS] for column in columns]
    each = np.arange(len(columns))
    stations = label([station for station, _ in parts], each, "station", reading)
    classes = label([job_class or ONE_CLASS for _, job_class in parts], each, "class", reading)
    n_classes = len(classes.names)
    check_size((1, len(stations.names), n_classes))
    if repeat := first_repeat(stations.codes * n_classes + classes.codes, len(stations.names) * n_classes):
        raise InputError(f"The column {columns[repeat[1]].name!r} appears twice. Delete or rename one.")
    if not paired:
        reading.note(f"Took the columns {listing(stations.names)} as stations.")
    return stations, classes
