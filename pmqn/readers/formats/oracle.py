"""Oracle's Active Session History, and samples of v$session: one row for each session at each tick."""

import re
from dataclasses import replace

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import THINK, listing, name_key, plural
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.readers.cells import header
from pmqn.readers.cells.column import Source, Table, from_texts, keep_rows
from pmqn.readers.cells.labels import exclude_rows, label_column
from pmqn.readers.cells.numbers import looks_numeric
from pmqn.readers.formats.long import count_jobs, long_roles
from pmqn.readers.formats.sessions import client_rows, ids_of, is_merged, is_null, with_named_classes
from pmqn.readers.options import Reading
from pmqn.readers.timelines.state_tables import Ticks, find_ticks

# SQL*Plus cuts a heading to the width of its column.
_ROLES = {
    "kind": "sessiontype sessionty type",
    "state": "sessionstate session state",
    "status": "status",
    "program": "program",
    "instance": "instid instancenumber",
    "coordinator": "qcsessionid qcsid",
}
_SERVER_PROCESS = re.compile(r"(?i)oracle\b.*\((\w{4})\)")
_ONE_INSTANCE = "Each has its own CPUs and clock, so fit one at a time: export WHERE inst_id = 1"


def is_oracle(names: list[str], reading: Reading) -> bool:
    keys = set(map(header.header_key, names))
    station = header.find_roles(names, {"station": header.ROLES["station"]}, reading).get("station")
    if station is None:
        return keys >= {"sampleid", "sessionstate"} or keys >= {"sampletime", "sessionstate"}
    return header.header_key(names[station]) == "waitclass" or bool(keys & {"sessionstate", "sessiontype"})


def read_oracle(source: Source, reading: Reading) -> States:
    if "station" not in header.find_roles(source.names, {"station": header.LOOSE_ROLES["station"]}, reading):
        raise InputError(
            "This session history has no WAIT_CLASS column, so it does not say where a session waits. "
            "Export that column too, or name another with --columns station=NAME."
        )
    roles = long_roles(source.names, reading)
    # These columns keep their meaning when the user also takes one as the class.
    roles |= header.find_roles(source.names, _ROLES, replace(reading, columns={}))
    header.note_roles(source.names, roles, reading)
    table = _one_instance(header.load_table(source, roles, reading), reading)
    ticks = find_ticks(table, reading)
    keep = client_rows(_other_rows(table, ticks, reading), len(ticks.codes), reading)
    if not keep.any():
        raise InputError("No row is of a client's session. Export a time at which the clients ran.")
    # A tick at which only the server was busy does not show that the ticks with nobody busy are listed.
    ticks = ticks._replace(codes=ticks.codes[keep], may_list_idle=bool(keep.all()))
    table = with_named_classes(_with_stations(keep_rows(table, keep), reading))
    unused = [name for i, name in enumerate(source.names) if i not in roles.values()]
    return count_jobs(table, ticks, unused, reading)


def _one_instance(table: Table, reading: Reading) -> Table:
    if "instance" not in table:
        _refuse_unlabelled_instances(table, reading)
        return table
    column = table["instance"]
    if "class" in table and table["class"].name == column.name:
        # Not left to the end, where the other instances' ticks would stay as idle ones.
        table, _ = exclude_rows(table, label_column(table, "class", reading), reading)
        reading.exclude = []
    instances = sorted(set(table["instance"].texts))
    if len(instances) > 1:
        raise InputError(
            f"Column {column.name!r} shows that the samples are of the RAC instances {listing(instances)}. "
            f"{_ONE_INSTANCE}, or pass --columns class={column.name} --exclude {','.join(instances[1:])}."
        )
    return table


def _refuse_unlabelled_instances(table: Table, reading: Reading) -> None:
    """Each instance numbers its own samples. A restart sets the numbers back only once."""
    if "sample" in table and "time" in table:
        ids, times = (find_ticks({role: table[role]}, reading).codes for role in ("sample", "time"))
        steps = np.diff(ids[np.lexsort((ids, times))])
        if (steps < 0).sum() > max(2, np.count_nonzero(steps) / 10):
            raise InputError(
                f"Column {table['sample'].name!r} keeps jumping back, as when the samples are of several "
                f"RAC instances. {_ONE_INSTANCE}."
            )


def _other_rows(table: Table, ticks: Ticks, reading: Reading) -> dict[str, Array]:
    def process(text: str) -> str:
        match = _SERVER_PROCESS.fullmatch(text)
        return match[1].upper() if match else ""

    others = {}
    if "kind" in table:
        is_background = table["kind"].where(lambda text: name_key(text) in ("background", "recursive"))
        others["of background sessions"] = is_background
    elif "program" in table:  # jobs, shared servers and parallel servers work for clients
        is_background = table["program"].where(lambda text: re.match(r"(?![JS]\d{3}|P[\dP]).", process(text)))
        others["of background sessions"] = is_background
    if "coordinator" in table and "count" not in table:
        others["of parallel servers, so that each query is one job"] = _spare_servers(table, ticks)
    elif "program" in table:
        reason = "of parallel servers. To count each of their queries as one job, export QC_SESSION_ID"
        others[reason] = table["program"].where(lambda text: re.match(r"P[\dP]", process(text)))
    return others


def _spare_servers(table: Table, ticks: Ticks) -> Array:
    """A coordinator that waits for its servers counts as idle and has no row, so one server stands in."""
    coordinator = table["coordinator"]
    is_parallel = coordinator.where(lambda text: looks_numeric(text) and text.strip("0.,"))
    if not is_parallel.any():
        return is_parallel
    owners = ids_of(coordinator)
    is_server = is_parallel
    if "client" in table:
        own = ids_of(table["client"])
        is_server = is_parallel & (owners != own)
        owners = np.where(is_parallel, owners, own)
    names, owner = np.unique(owners, return_inverse=True)
    query = ticks.codes.astype(np.int64) * len(names) + owner
    rows = np.flatnonzero(is_server & ~np.isin(query, query[~is_server]))
    rows = rows[np.argsort(query[rows], kind="stable")]
    _, first, sizes = np.unique(query[rows], return_index=True, return_counts=True)
    # The servers take turns, since the first may always do one kind of work.
    turns: Array = first + ticks.codes[rows[first]] % sizes
    is_server[rows[turns]] = False
    return is_server


def _with_stations(table: Table, reading: Reading) -> Table:
    """A session on the CPU has no wait in ASH, and its last wait in v$session."""
    wait = table["station"]
    if not re.fullmatch(r"waitclass|event", header.header_key(wait.name)):
        return table
    on_cpu = wait.where(is_null)
    if "state" in table:
        on_cpu |= table["state"].where(lambda text: re.match(r"on cpu|waited ", name_key(text)))
    idle = ~on_cpu & wait.where(lambda text: name_key(text) == "idle")
    if "status" in table:
        idle |= table["status"].where(lambda text: name_key(text) == "inactive")
    if is_merged("idle", reading):
        idle[:] = False
    if (on_cpu & ~idle).any():
        reading.note(f"Rows with no {wait.name!r} were put at 'cpu'.")
    if idle.any():
        reading.note(f"Put {plural(idle.sum(), 'row')} of idle sessions at 'think'.")
    names = [*wait.texts, "cpu", THINK]
    codes = np.select([idle, on_cpu], [len(names) - 1, len(names) - 2], wait.codes)
    stations = replace(wait, cells=from_texts(names), codes=codes)
    return table | {"station": stations.take(np.arange(len(codes)))}
