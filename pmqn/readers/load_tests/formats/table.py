"""Tables of levels: a row for each load, or for each load and class."""

import re
from collections import Counter
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.load_test import BY_CLASS, MAX_LEVELS, LoadTest, where_absent
from pmqn.core.names import listing, plural
from pmqn.core.types import Array
from pmqn.readers.cells import header, labels
from pmqn.readers.cells.column import Column, Source, Table, from_texts, keep_rows
from pmqn.readers.cells.numbers import LARGEST, MISSING, parse_numbers
from pmqn.readers.cells.units import read_stamps
from pmqn.readers.load_tests.formats.table_header import CORES, find_headings, stated_unit, time_unit
from pmqn.readers.load_tests.littles_law import Figure, complete
from pmqn.readers.options import SECONDS, Reading

_MOST_ROWS = 100 * MAX_LEVELS
_WITH_UNIT = re.compile(r"(.*\d) ?(%|/ ?[a-z]+|[a-zµμ]+)")
_NOT_FIGURES = ("class", "level", "start", "end")


def holds_a_population(source: Source, reading: Reading) -> bool:
    """Whether every row has the same sum of whole numbers, as snapshots do, whatever their names."""
    if reading.columns.keys() - header.ROLES.keys():
        return False
    clocks = f"{header.ROLES['time']} {header.ROLES['sample']}".split()
    names = source.names
    others = [
        i
        for i, name in enumerate(names)
        if header.header_key(name) not in clocks and not header.is_index(name)
    ]
    columns = source.load(others)
    if not all(re.fullmatch(r"\d+(\.0*)?", text) for column in columns for text in column.texts):
        return False
    sums = np.sum([np.array(column.texts, dtype=float)[column.codes] for column in columns], axis=0)
    return len(sums) >= 3 and not np.ptp(sums) and any(len(set(column.texts)) > 1 for column in columns)


def read_levels(source: Source, reading: Reading) -> LoadTest:
    headings = find_headings(source.names, reading)
    if "users" not in headings:
        raise header.missing_column("users", source.names)
    if "throughput" not in headings and "response_time" not in headings:
        raise header.missing_column("throughput", source.names)
    roles = {role: heading.position for role, heading in headings.items()}
    table = header.load_table(source, roles | {"first": 0}, reading)
    if len(table["users"]) > _MOST_ROWS:
        raise InputError(f"A table of levels can have {_MOST_ROWS:,} rows at most. Give one for each load.")
    reading.note(f"Read as a table of load levels, with the users in column {table['users'].name!r}.")
    header.note_roles(source.names, roles, reading)
    table = header.without_totals(table, [table["users"], table["first"]], "totals", reading)
    del table["first"]
    table, stated = _row_of_units(table, reading)
    table = _rows_with_users(table, reading)
    units = {role: stated.get(role, heading.unit) for role, heading in headings.items()}
    if reading.duration_unit:
        units["response_time"] = SECONDS[reading.duration_unit]
    figures = {role: _figure(table[role], units[role], reading) for role in table if role not in _NOT_FIGURES}
    figures = {role: figure for role, figure in figures.items() if not np.isnan(figure.values).all()}

    failed, counts_failures = _failed_share(figures, table, reading)
    rows, assumed = complete(figures, failed, counts_failures, table["users"].place, reading)
    rows["requests"] = figures["requests"].values if "requests" in figures else np.full(len(failed), np.nan)
    for role in ("response_time_error", "throughput_error"):
        if role in figures:
            rows[role] = figures[role].scaled()
    classes = labels.label_column(table, "class", reading)
    levels = _levels(table, classes, reading)
    if levels.max() >= MAX_LEVELS:  # before the arrays are made, which have a place for each level and class
        raise InputError(
            f"The table has {levels.max() + 1:,} levels, more than the limit of {MAX_LEVELS:,}. "
            "Give one row for each load and class, with the means of its rows."
        )

    def by_class(values: Array, absent: float) -> Array:
        spread = np.full((levels.max() + 1, len(classes.names)), absent)
        spread[levels, classes.codes] = values
        return spread

    def by_level(values: Array) -> Array:
        return np.fmax.reduce(by_class(values, np.nan), axis=1)

    resources = {role.partition(" ")[::2]: figure for role, figure in figures.items() if " " in role}
    servers = {name: figure.values for (kind, name), figure in resources.items() if kind == "servers"}
    for name, values in servers.items():
        if (values == 0).any():
            raise table[f"servers {name}"].error(
                np.argmax(values == 0), "but there must be a server. Fix it."
            )
    busy = {
        n: _utilization(f, servers.get(n), reading) for (kind, n), f in resources.items() if kind != "servers"
    }
    start, end, origin = _times(table, reading)
    arrays: dict[str, Any] = {name: by_class(rows[name], where_absent(name)) for name in BY_CLASS}
    return LoadTest(
        tuple(classes.names),
        **arrays,
        start=by_level(start),
        end=by_level(end),
        percentiles={
            float(role[1:]): by_class(_percentile(figure, rows["response_time"], reading), np.nan)
            for role, figure in figures.items()
            if re.fullmatch(r"p[\d.]+", role)
        },
        utilization={name: by_level(values) for name, (values, _) in busy.items()},
        in_cores=tuple(name for name, (_, in_cores) in busy.items() if in_cores),
        servers={name: by_level(values) for name, values in servers.items()},
        think_time_assumed=assumed,
        _origin=origin,
    )


def _row_of_units(table: Table, reading: Reading) -> tuple[Table, dict[str, float]]:
    """The table without a row of units under its header, and the units that the row gives."""
    texts = {role: column.text(0) for role, column in table.items() if role not in _NOT_FIGURES}
    if len(table["users"]) == 1 or any(re.search(r"\d", text.removeprefix("1/")) for text in texts.values()):
        return table, {}
    reading.note(f"Took {table['users'].place(0)} to give the units.")
    units = {role: stated_unit(role, text) for role, text in texts.items()}
    return keep_rows(table, np.arange(len(table["users"])) > 0), {role: u for role, u in units.items() if u}


def _rows_with_users(table: Table, reading: Reading) -> Table:
    column = table["users"]
    users = _figure(table["users"], None, reading).values
    if np.isnan(users).any():
        raise table["users"].error(np.isnan(users).argmax(), "but every row needs its users. Fill it in.")
    if not users.any():
        raise InputError(f"Column {column.name!r} is 0 in every row. It must hold the number of users.")
    if not users.all():
        reading.note(f"Left out {plural((users == 0).sum(), 'row')} with no users.")
    return keep_rows(table, users > 0)


def _figure(column: Column, unit: float | None, reading: Reading) -> Figure:
    """A column's numbers, which may be blank, and may each carry a unit, as in 12 ms or 43%."""
    matches = [_WITH_UNIT.fullmatch(text) for text in column.texts]
    factors = np.array([(match and _cell_unit(match[2])) or np.nan for match in matches])
    plain = column
    if has_units := not np.isnan(factors).all():
        texts = [match[1] if match else text for match, text in zip(matches, column.texts, strict=True)]
        plain = replace(column, cells=from_texts(texts))
    values = parse_numbers(plain, reading)
    blank = np.array([text.casefold() in MISSING or text in ("-", "–", "—") for text in column.texts])
    column.refuse(~blank & ~(np.abs(values) < LARGEST), "but must be a number. Fix or delete the row.")
    column.refuse(values < 0, "but cannot be negative. Fix or delete the row.")
    column.refuse((values > 0) & (values < 1 / LARGEST), "which is too small for a measurement. Fix the row.")
    if has_units:
        column.refuse(
            (values > 0) & np.isnan(factors), "but other rows give a known unit. Give one here too."
        )
        unit = float(np.nanmin(factors))
        values = values * np.nan_to_num(factors / unit)
    return Figure(column.name, np.where(blank, np.nan, values)[column.codes], 1.0 if column.unit else unit)


def _cell_unit(text: str) -> float | None:
    if text == "%":
        return 0.01
    seconds = time_unit(text.lstrip("/ "))
    return 1 / seconds if seconds and text.startswith("/") else seconds


def _failed_share(figures: dict[str, Figure], table: Table, reading: Reading) -> tuple[Array, bool]:
    """(rows,) shares, and whether the throughput counts failures, as the tools' own summaries do."""
    role = "failed_share" if "failed_share" in figures else "failed"
    if role not in figures or not np.nansum(figures[role].values):
        return np.zeros(len(table["users"])), False
    figure = figures[role]
    is_share = role == "failed_share" or re.search(r"(?i)rate|ratio|share|fraction", figure.name)
    if figure.unit == 0.01:
        share = figure.scaled()
    elif figure.unit and "throughput" in figures:
        share = figure.scaled() / np.maximum(figures["throughput"].scaled(), 1e-300)
    elif is_share or np.nanmax(figure.values) < 1:
        share = figure.values
    elif "requests" in figures:
        share = figure.values / np.maximum(figures["requests"].values, 1)
    else:
        reading.warn(
            f"Column {figure.name!r} counts failures, but their share is not known, so they were counted as "
            "throughput. Add a column 'requests' with each row's total, or give 'error %'."
        )
        return np.zeros(len(figure.values)), False
    if (share > 1).any():
        raise table[role].error(
            np.argmax(share > 1), "which is more than all the requests. For percentages, put % in the header."
        )
    if role == "failed" and "throughput" in figures:
        reading.note(
            "Took the throughput to include failed requests. If it does not, give failed_share instead."
        )
    return np.nan_to_num(share), role == "failed"


def _levels(table: Table, classes: labels.Labels, reading: Reading) -> Array:
    """(rows,) each row's level. Rows that repeat a load are levels of their own."""
    codes = classes.codes.tolist()
    if len(classes.names) == 1:
        return np.arange(len(codes))
    stated = (
        [table["level"].text(row) for row in range(len(codes))] if "level" in table else [""] * len(codes)
    )
    if "level" not in table:
        if len(set(Counter(codes).values())) > 1:
            raise InputError(
                f"The classes {listing(classes.names)} have different numbers of rows, so it is not "
                "clear which ran together. Add a column 'level' with one value for the rows of each level."
            )
        reading.note(
            "Took the classes' first rows to have run together, and so on. A 'level' column can say."
        )
    seen: Counter[tuple[str, int]] = Counter()
    numbers: dict[tuple[str, int], int] = {}
    levels = []
    for level, code in zip(stated, codes, strict=True):
        seen[level, code] += 1
        levels.append(numbers.setdefault((level, seen[level, code]), len(numbers)))
    return np.array(levels)


def _percentile(figure: Figure, means: Array, reading: Reading) -> Array:
    """Units lie a thousand apart, so only one puts a percentile near the mean."""
    known = (figure.values > 0) & (means > 0)
    if figure.unit is not None or not known.any():
        return figure.scaled()
    ratio = np.median(figure.values[known] / means[known])
    if ratio < 50:
        return figure.values
    unit = "ms" if ratio < 50_000 else "us"
    reading.note(f"Took column {figure.name!r} to be in {unit}, as the mean response times show.")
    return figure.values * SECONDS[unit]


def _utilization(figure: Figure, servers: Array | None, reading: Reading) -> tuple[Array, bool]:
    """The values, and whether they count busy servers. A monitor's noise takes a share a little past 1."""
    if figure.unit == CORES:
        return figure.values, True
    values = figure.scaled()
    most_cores = 4 if servers is None else np.nanmax(servers)
    if figure.unit is None and np.nanmax(values) > 1.1 * most_cores:
        values = values / 100
        reading.note(
            f"Took column {figure.name!r} as percentages. If it counts cores, add (cores) to its name."
        )
    if np.nanmax(values) > 1.1:
        reading.note(f"Column {figure.name!r} passes 100%, so it was taken to count busy cores.")
    return values, bool(np.nanmax(values) > 1.1)


def _times(table: Table, reading: Reading) -> tuple[Array, Array, datetime | None]:
    start, end = np.full((2, len(table["users"])), np.nan)
    if "start" not in table or "end" not in table:
        return start, end, None
    timed = table["start"].where(lambda text: text.casefold() not in MISSING)
    if not timed.any():
        return start, end, None
    columns = [table[role].take(np.flatnonzero(timed)) for role in ("start", "end")]
    (start[timed], end[timed]), clock, _ = read_stamps(columns, replace(reading, notes=[]))
    if (end < start).any():
        raise table["end"].error(np.argmax(end < start), "which is before the start. Fix the row.")
    return start, end, clock.origin
