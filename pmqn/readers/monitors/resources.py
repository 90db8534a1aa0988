"""A monitor's table or query, as the samples of named resources."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import listing, name_key, plural, quoted
from pmqn.core.types import Array
from pmqn.readers.cells.clock import parse_times, unix_unit
from pmqn.readers.cells.column import Column, Source, Table, keep_rows
from pmqn.readers.cells.dates import EPOCH, parse_date
from pmqn.readers.cells.header import (
    ROLES,
    find_roles,
    header_key,
    is_index,
    load_table,
    split_unit,
    without_totals,
)
from pmqn.readers.cells.labels import label
from pmqn.readers.cells.numbers import looks_numeric
from pmqn.readers.cells.stacked_headers import is_row_of_units
from pmqn.readers.monitors.prometheus import LabelSet, Series, parse_labels, short_names
from pmqn.readers.monitors.units import (
    Readings,
    counter_error,
    is_blank,
    parse_cells,
    split_header,
    without_unit,
)
from pmqn.readers.options import SECONDS, Reading

MAX_RESOURCES = 50
_SPREADSHEET_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)
_TIME = {"time": f"{ROLES['time']} epoch unixtime timeutc timestamputc elapsed elapsedtime seconds offset"}


class _Raw(NamedTuple):
    """A series as the source has it: in any order, with gaps, and under its whole header."""

    header: str
    labels: LabelSet | None
    times: Array
    values: Array
    unit: str | None = None


def check_count(n_resources: int) -> None:
    if n_resources > MAX_RESOURCES:
        raise InputError(
            f"There are {n_resources:,} series of utilization, but {MAX_RESOURCES} at most can be used. "
            "Aggregate them to one for each service, as in avg by (service) (...), or keep the busiest."
        )


def read_series(series: list[Series], fallback: str, reading: Reading) -> tuple[list[Readings], datetime]:
    """The resources in a query's result, and the date at time 0. One without labels is named `fallback`."""
    check_count(len(series))
    stamps = np.concatenate([one.times for one in series])
    unit = unix_unit(stamps) if stamps.size else "s"
    if unit is None or np.ptp(stamps if stamps.size else 0) * SECONDS[unit] > 1e9:
        raise InputError("The series' stamps are not Unix times. Export them again, or give them as CSV.")
    first = stamps.min(initial=np.inf) if stamps.size else 0.0
    raws = [_Raw("", one.labels, (one.times - first) * SECONDS[unit], one.values) for one in series]
    return _resources(raws, fallback, reading), EPOCH + timedelta(seconds=first * SECONDS[unit])


def read_table(source: Source, fallback: str, reading: Reading) -> tuple[list[Readings], datetime | None]:
    """The resources in a table, and the date at time 0, or None where its times are plain numbers."""
    time = _time_column(source, reading)
    keys = [split_unit(name)[0] for name in source.names]
    others = [i for i, name in enumerate(source.names) if i != time and not is_index(name)]
    wanted = [i for i in others if keys[i] not in ROLES["time"].split() or keys[i] in ("t", "ts", "now")]
    check_count(len(wanted))
    table = load_table(source, {"time": time} | {str(i): i for i in wanted}, reading)
    table = _with_units_in_names(table, reading)
    table = without_totals(table, [table["time"]], "totals of the utilization", reading)
    times, origin = _read_times(table.pop("time"), reading)
    texts = [column for column in table.values() if _holds_text(column)]
    numeric = [column for column in table.values() if not _holds_text(column)]
    unused = [source.names[i] for i in others if i not in wanted and keys[i] != "date"]
    varied = [column for column in texts if len(set(column.texts)) > 1]
    raws = [
        _Raw(column.name, parse_labels(column.name), times, *parse_cells(column, reading))
        for column in numeric
    ]
    if len(raws) == 1 and len(varied) == 1 and len(np.unique(times)) < len(times):
        raws = _by_name(raws[0], varied[0], reading)
        texts = [column for column in texts if column is not varied[0]]
    if not raws:
        raise InputError(
            f"There is no column of utilization among {listing(source.names)}. "
            "Give a time column, and a column of numbers such as 0.43 or 43% for each resource."
        )
    if unused := unused + [column.name for column in texts]:
        reading.note(f"Columns of the utilization that were not used: {listing(unused)}.")
    return _resources(raws, fallback, reading), origin


def _with_units_in_names(table: Table, reading: Reading) -> Table:
    """Move a row of units below the header into the names, as in "app (%)"."""
    units = {role: column.text(0) for role, column in table.items()}
    if len(table["time"]) == 1 or not is_row_of_units(list(units.values())):
        return table
    reading.note(f"Took {table['time'].place(0)} to give the units of the utilization.")
    table = keep_rows(table, np.arange(len(table["time"])) > 0)
    for role, unit in units.items():
        name = f"{table[role].name} ({unit.strip('([])')})"
        if split_unit(name)[1] if role == "time" else split_header(unit)[1]:
            table[role] = replace(table[role], name=name)
    return table


def _time_column(source: Source, reading: Reading) -> int:
    if roles := find_roles(source.names, _TIME, reading):
        return roles["time"]
    if source.names and any(parse_date(text, False) for text in source.load([0])[0].texts[:3]):
        reading.note(f"Took column {source.names[0]!r} as the time of the utilization.")
        return 0
    raise InputError(
        f"There is no time column among {listing(source.names)}. Name the column of time stamps 'time'."
    )


def _read_times(column: Column, reading: Reading) -> tuple[Array, datetime | None]:
    """(rows,) seconds, and the date at time 0."""
    values, clock = parse_times(column, reading)
    if clock.origin:
        return values[column.codes], clock.origin
    if unit := unix_unit(values):
        column.refuse(
            np.abs(values * SECONDS[unit] - 2.5e9) > 2e9, "which is far from the other stamps. Fix the row."
        )
        origin = EPOCH + timedelta(seconds=values.min() * SECONDS[unit])
        return (values - values.min())[column.codes] * SECONDS[unit], origin
    if values.min() > 36526 and values.max() < 73050 and 0 < np.ptp(values) < 2:
        reading.note(f"Took column {column.name!r} as a spreadsheet's dates, which count days.")
        origin = _SPREADSHEET_EPOCH + timedelta(seconds=round(values.min() * SECONDS["d"], 2))
        return np.round((values - values.min())[column.codes] * SECONDS["d"], 2), origin
    return values[column.codes] * SECONDS[column.unit or split_unit(column.name)[1] or "s"], None


def _holds_text(column: Column) -> bool:
    filled = [text for text in column.texts[:200] if not is_blank(text)]
    return bool(filled) and not any(looks_numeric(without_unit(text)[0]) for text in filled)


def _by_name(raw: _Raw, names: Column, reading: Reading) -> list[_Raw]:
    """Split a long table, in which a column names each row's resource."""
    headers, codes = label(names.texts, names.codes, "resource", reading)
    check_count(len(headers))
    names.refuse([not text for text in names.texts], "but must name a resource. Fix or delete the row.")
    unit = raw.unit or next(iter(split_header(raw.header)[1]), None)
    return [
        _Raw(header, parse_labels(header), raw.times[codes == i], raw.values[codes == i], unit)
        for i, header in enumerate(headers)
    ]


def _resources(raws: list[_Raw], fallback: str, reading: Reading) -> list[Readings]:
    from_labels = iter(short_names([raw.labels for raw in raws if raw.labels is not None], fallback))
    names = [
        split_header(raw.header)[0] or fallback if raw.labels is None else next(from_labels) for raw in raws
    ]
    _refuse_twins(names)
    resources = [_resource(raw, name, reading) for raw, name in zip(raws, names, strict=True)]
    usable = [resource for resource in resources if len(resource.times) > 1]
    if not usable:
        raise InputError(
            "No resource has two samples of utilization. Export a range of time that covers the test."
        )
    if empty := [resource.name for resource in resources if len(resource.times) <= 1]:
        reading.note(f"Left out the utilization of {listing(empty)}, with fewer than two samples.")
    return usable


def _refuse_twins(names: Sequence[str]) -> None:
    keys = [name_key(name) for name in names]
    if twins := [name for name, key in zip(names, keys, strict=True) if keys.count(key) > 1]:
        raise InputError(
            f"Several series of utilization are named {quoted(twins[0])}. Give each its own name."
        )


def _resource(raw: _Raw, name: str, reading: Reading) -> Readings:
    labels = raw.labels or {}
    metric = labels.get("__name__", "")
    stated = [raw.header] if raw.labels is None else [labels.get("unit", ""), metric]
    units = [*filter(None, [raw.unit]), *(unit for text in stated for unit in split_header(text)[1])]
    if not units and (metric.endswith("_total") or re.fullmatch(r"\w+_seconds_total", raw.header)):
        raise counter_error(metric or raw.header, "ends in _total")
    if labels.get("mode") == "idle" or header_key(name) in ("idle", "cpuidle", "usageidle"):
        raise InputError(
            f"{quoted(name)} is the idle time, but the busy time is needed. Export 100% less the idle share, "
            'as in 1 - avg by (instance) (rate(node_cpu_seconds_total{mode="idle"}[30s])).'
        )
    known = ~np.isnan(raw.values)
    if 1 < known.sum() < len(known):
        reading.note(
            f"Left out {plural((~known).sum(), 'blank sample')} of the utilization of {quoted(name)}."
        )
    times, codes, repeats = np.unique(raw.times[known], return_inverse=True, return_counts=True)
    if repeats.max(initial=1) > 1:
        reading.note(f"Averaged the samples of {quoted(name)} that share a time stamp.")
    values = np.bincount(codes, raw.values[known]) / repeats
    is_container = bool({"container", "pod"} & labels.keys()) or "container" in metric
    return Readings(name, times, values, units[0] if units else None, "cores" in units, is_container)
