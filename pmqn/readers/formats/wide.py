"""Wide tables: one column for each station:class pair, or one for each station."""

import re

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import THINK, listing
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.readers.cells import header
from pmqn.readers.cells.clock import Clock
from pmqn.readers.cells.column import Column, Source
from pmqn.readers.cells.labels import ONE_CLASS, Labels, label, label_column
from pmqn.readers.cells.numbers import looks_numeric, parse_counts
from pmqn.readers.options import Reading
from pmqn.readers.timelines.state_tables import Ticks, find_ticks, first_repeat, repeated_row, to_states
from pmqn.readers.timelines.unlisted_jobs import check_size

_COUNTS = header.ROLES["count"].split()
_TOTAL = re.compile(r"\s*(grand )?total\s*", re.IGNORECASE)
_ROLES = {role: header.ROLES[role] for role in ("time", "sample", "class")}


def read_wide(source: Source, reading: Reading) -> States:
    names = source.names
    roles = header.find_roles(names, _ROLES, reading)
    others = [i for i, name in enumerate(names) if i not in roles.values() and not _is_nameless_index(name)]
    pairs = _pair_columns(names, others)
    others = [i for i in others if header.header_key(names[i]) != "date"]
    if pairs and reading.population is None:
        _refuse_pooled_think(names, pairs)
    if not others or ("class" in roles and (pairs or len(roles) == 1)):
        raise header.missing_column("station", names)
    table = header.load_table(source, roles | {str(i): i for i in pairs or others}, reading)
    used = pairs or [i for i in others if _holds_counts(table[str(i)])]
    if not pairs and "count" not in reading.columns:
        used = _without_totals(
            {i: table[str(i)] for i in used}, "time" in table or "sample" in table, reading
        )
    if not used:
        raise header.missing_column("station", names)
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
    row_classes = label_column(table, "class", reading)
    if "class" in table:
        classes = Labels(row_classes.names, classes.codes)
    shape = (len(ticks.times), len(stations.names), len(classes.names))
    check_size(shape, n_rows * len(columns))
    if repeat := first_repeat(ticks.codes * shape[2] + row_classes.codes):
        fix = (
            "With no station column, each row must be a whole snapshot. Name the columns of a long table "
            "with --columns station=NAME,count=NAME, or use finer time stamps."
        )
        raise repeated_row(columns[0], repeat, "time and class", fix)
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


def _refuse_pooled_think(names: list[str], pairs: list[int]) -> None:
    paired = {header.header_key(names[i].rsplit(":", 1)[0]) for i in pairs}
    if THINK in map(header.header_key, names) and THINK not in paired:
        raise InputError(
            f"Column {THINK!r} names no class, but {names[pairs[0]]!r} does. Give a column of thinking jobs "
            "for each class, or give the population option, from which they follow."
        )


def _is_nameless_index(name: str) -> bool:
    may_be_station = header.header_key(name) in ("index", "id", "row")
    return header.is_index(name) and not may_be_station


def _pair_columns(names: list[str], others: list[int]) -> list[int]:
    """Those named station:class. Beside a plain ``think``, web:8080 and db:5432 are stations with ports."""
    pairs = [i for i in others if header.is_pair(names[i])]
    # A spreadsheet's pivot table adds totals over the classes and over the stations.
    pairs = [i for i in pairs if not any(map(_TOTAL.fullmatch, names[i].rsplit(":", 1)))] or pairs
    ports = all(re.search(r":\d{2,5}$", names[i]) for i in pairs)
    return [] if ports and any(header.header_key(names[i]) == THINK for i in others) else pairs


def _numbers_the_rows(column: Column) -> bool:
    """Jobs at a station repeat a few values, and vary. An index seldom repeats, even when joined up."""
    n_values = len(set(column.texts))
    if n_values == 1 or n_values > len(column) / 4:
        return True
    values = np.array([int(text) if text.isdecimal() and len(text) < 10 else -2 for text in column.texts])
    return bool(np.mean(np.diff(values[column.codes]) == 1) > 0.75)


def _holds_counts(column: Column) -> bool:
    """Columns of totals and of words are not stations. An empty one is, and is refused later."""
    is_total = header.header_key(column.name) in ("total", "sum", "population")
    if is_total or (header.is_index(column.name) and _numbers_the_rows(column)):
        return False
    return any(map(looks_numeric, column.texts)) or not any(column.texts)


def _without_totals(columns: dict[int, Column], has_clock: bool, reading: Reading) -> list[int]:
    """A column such as ``n`` or ``jobs`` is a station, unless the other columns show that it is not."""
    suspects = [i for i, column in columns.items() if header.header_key(column.name) in _COUNTS]
    if not suspects or len(columns) == 1:
        return list(columns)
    counts = {i: parse_counts(column, reading) for i, column in columns.items()}
    for i in suspects:
        name, own = columns[i].name, counts[i]
        rest = sum((counts[k].astype(np.int64) for k in counts if k != i), np.zeros(len(own), np.int64))
        is_steady = len(own) >= 3 and len(counts) > 2 and _usual_share(rest) > 0.8
        if len(own) >= 3 and own.any() and np.mean(own == rest) > 0.8 and len(counts) > 2:
            reason = "is the sum of the other columns"
        elif len(own) >= 3 and not np.ptp(own) and own[0] >= rest.max() > 0:
            reason = f"is always {own[0]}, as a population is"
        elif is_steady and _usual_share(rest) > _usual_share(rest + own) + 0.2:
            reason = "varies while the other columns add up to a steady population"
            if not has_clock:
                raise InputError(
                    f"Column {name!r} {reason}, so it is no station. If it says how often each state was "
                    "seen, give a row for each snapshot instead. Otherwise, delete it."
                )
        else:
            continue
        reading.note(f"Column {name!r} {reason}, so it is no station. If it is one, pass --columns count=.")
        del counts[i]
    return list(counts)


def _usual_share(totals: Array) -> float:
    return float(np.unique(totals, return_counts=True)[1].max() / len(totals))


def _name_columns(columns: list[Column], paired: bool, reading: Reading) -> tuple[Labels, Labels]:
    parts = [column.name.rsplit(":", 1) if paired else [column.name, ONE_CLASS] for column in columns]
    each = np.arange(len(columns))
    stations = label([station for station, _ in parts], each, "station", reading)
    classes = label([job_class or ONE_CLASS for _, job_class in parts], each, "class", reading)
    check_size((1, len(stations.names), len(classes.names)))
    if repeat := first_repeat(stations.codes * len(classes.names) + classes.codes):
        raise InputError(f"The column {columns[repeat[1]].name!r} appears twice. Delete or rename one.")
    if not paired:
        reading.note(f"Took the columns {listing(stations.names)} as stations.")
    return stations, classes
