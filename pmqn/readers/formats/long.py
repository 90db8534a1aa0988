"""Long tables: one row for each count, or one for each job."""

import math

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import listing
from pmqn.core.states import States
from pmqn.readers.cells import header
from pmqn.readers.cells.column import Source
from pmqn.readers.cells.labels import ONE_CLASS, label_column
from pmqn.readers.cells.numbers import parse_counts
from pmqn.readers.options import Reading
from pmqn.readers.timelines import state_tables

_ROLES = {role: header.LOOSE_ROLES[role] for role in ("time", "sample", "station", "class", "count")}
_ROLES["count"] += " value"  # as metrics are exported
_JOB_IDS = "jobid pid tid threadid sessionid sid"


def is_long(names: list[str], reading: Reading) -> bool:
    return bool(header.deciding_roles(names, reading))


def read_long(source: Source, reading: Reading) -> States:
    roles = header.find_roles(source.names, _ROLES, reading)
    if "time" not in roles and "sample" not in roles:
        raise header.missing_column("time", source.names)
    if "station" not in roles:
        raise header.missing_column("station", source.names)
    if "count" not in roles:
        roles |= header.find_roles(source.names, {"client": _JOB_IDS}, reading)
    header.note_roles(source.names, roles, reading)
    table = header.load_table(source, roles, reading)
    ticks = state_tables.find_ticks(table, reading)
    # Oracle gives a session on the CPU no wait.
    is_ash = header.header_key(table["station"].name) == "waitclass"
    if is_ash and not all(table["station"].texts):
        reading.note(f"Rows with no {table['station'].name!r} were put at 'cpu'.")
    stations = label_column(table, "station", reading, blank="cpu" * is_ash)
    classes = label_column(table, "class", reading)
    if "class" not in table:
        reading.note(f"There is no class column, so all jobs form one class, {ONE_CLASS!r}.")
    index, shape = state_tables.cell_index(ticks, stations, classes)
    repeat = state_tables.first_repeat(index)
    if "count" not in table:
        if repeat is None:
            _refuse_hidden_count(source.names, roles, reading)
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
        raise state_tables.repeated_row(table["station"], repeat, "time, station and class", fix)
    return state_tables.to_states(counts.reshape(shape), ticks, stations.names, classes.names, reading)


def _refuse_hidden_count(names: list[str], roles: dict[str, int], reading: Reading) -> None:
    """Rows that never repeat look like counts whose column has an unknown name."""
    others = [name for i, name in enumerate(names) if i not in roles.values() and not header.is_index(name)]
    any_id = f"{header.LOOSE_ROLES['client']} job {_JOB_IDS}"
    has_job_id = header.find_roles(names, {"client": any_id}, reading)
    if others and not has_job_id and "count" not in reading.columns:
        raise InputError(
            f"There is no count column. If it is among {listing(others)}, name it with --columns "
            "count=NAME. If each row is one job, say so with an empty name: --columns count=."
        )
