"""Long tables: one row for each count, or one for each job."""

import math
from dataclasses import replace

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import THINK, listing
from pmqn.core.states import States
from pmqn.readers.cells import header
from pmqn.readers.cells.column import Source, Table
from pmqn.readers.cells.labels import ONE_CLASS, label_column
from pmqn.readers.cells.numbers import looks_numeric, parse_counts
from pmqn.readers.formats.wide import read_wide
from pmqn.readers.options import Reading
from pmqn.readers.timelines import state_tables

_ROLES = {role: header.LOOSE_ROLES[role] for role in ("time", "sample", "station", "class", "count")}
_ROLES["count"] += " value"  # as metrics are exported
_JOB_IDS = "jobid pid tid threadid sessionid sid"


def is_long(names: list[str], reading: Reading) -> bool:
    return bool(header.deciding_roles(names, reading))


def read_long(source: Source, reading: Reading) -> States:
    if _has_station_named_like_a_count(source, reading):
        return read_wide(source, reading)
    roles = long_roles(source.names, reading)
    header.note_roles(source.names, roles, reading)
    table = header.load_table(source, roles, reading)
    others = [name for i, name in enumerate(source.names) if i not in roles.values()]
    return count_jobs(table, state_tables.find_ticks(table, reading), others, reading)


def _has_station_named_like_a_count(source: Source, reading: Reading) -> bool:
    """In "time,web,queue,jobs", no column holds the names of stations, and each time has one row."""
    if header.deciding_roles(source.names, reading) != {"count"} or reading.columns.get("count"):
        return False
    roles = header.find_roles(source.names, _ROLES, reading)
    keys = {role: roles[role] for role in ("time", "sample", "class") if role in roles}
    others = {
        str(i): i
        for i, name in enumerate(source.names)
        if i not in keys.values() and not header.is_index(name) and header.header_key(name) != "date"
    }
    table = header.load_table(source, keys | others, replace(reading, notes=[]))
    if any(len(set(table[i].texts)) > 1 and not any(map(looks_numeric, table[i].texts)) for i in others):
        return False
    if "station" in roles and not any(map(looks_numeric, table[str(roles["station"])].texts)):
        return False
    if not keys.keys() & {"time", "sample"}:
        return "station" not in roles or THINK in map(header.header_key, source.names)
    rows = np.column_stack([table[role].numbered() for role in keys])
    return len(np.unique(rows, axis=0)) > 0.9 * len(rows)


def long_roles(names: list[str], reading: Reading) -> dict[str, int]:
    roles = header.find_roles(names, _ROLES, reading)
    if "time" not in roles and "sample" not in roles:
        raise header.missing_column("time", names)
    if "station" not in roles:
        raise header.missing_column("station", names)
    if "count" not in roles:
        roles |= header.find_roles(names, {"client": _JOB_IDS}, reading)
    return roles


def count_jobs(table: Table, ticks: state_tables.Ticks, unused: list[str], reading: Reading) -> States:
    """The states in a long table's columns. `unused` names the columns that have no role."""
    stations = label_column(table, "station", reading)
    classes = label_column(table, "class", reading)
    if "class" not in table:
        reading.note(f"There is no class column, so all jobs form one class, {ONE_CLASS!r}.")
    index, shape = state_tables.cell_index(ticks, stations, classes)
    repeat = state_tables.first_repeat(index)
    if "count" not in table:
        if repeat is None and "client" not in table:
            _refuse_hidden_count(unused, reading)
        if "client" in table and all(table["client"].texts):
            groups = ticks.codes.astype(np.int64) * shape[2] + classes.codes
            advice = "If jobs do share ids, pass --columns client=."
            state_tables.refuse_repeated_jobs(table["client"], groups, advice)
        reading.note("There is no count column, so each row was counted as one job.")
        counts = np.bincount(index, minlength=math.prod(shape))
    elif repeat is None:
        counts = np.zeros(math.prod(shape), dtype=np.int64)
        counts[index] = parse_counts(table["count"], reading)
    else:
        parse_counts(table["count"], reading)  # a bad count is the plainer fault, so it is reported first
        fix = "If another column holds the class, name it with --columns class=NAME."
        if "class" in table:
            fix = "Delete one, add them up, or use finer time stamps."
        if header.header_key(table["count"].name) == "n":
            fix += " If each row is one job, and 'n' only numbers them, pass --columns count=."
        raise state_tables.repeated_row(table["station"], repeat, "time, station and class", fix)
    return state_tables.to_states(counts.reshape(shape), ticks, stations.names, classes.names, reading)


def _refuse_hidden_count(unused: list[str], reading: Reading) -> None:
    """Rows that never repeat look like counts whose column has an unknown name."""
    others = [name for name in unused if not header.is_index(name)]
    any_id = f"{header.LOOSE_ROLES['client']} job {_JOB_IDS}"
    has_job_id = any(header.header_key(name) in any_id.split() for name in unused)
    if others and not has_job_id and "count" not in reading.columns:
        raise InputError(
            f"There is no count column. If it is among {listing(others)}, name it with --columns "
            "count=NAME. If each row is one job, say so with an empty name: --columns count=."
        )
