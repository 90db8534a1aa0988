"""Dumps of PostgreSQL's pg_stat_activity: one row for each connection at each tick."""

import math
import re
from collections.abc import Mapping

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import THINK, listing, name_key, plural
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.readers.cells.column import Column, Source, Table, keep_rows
from pmqn.readers.cells.header import ROLES, deciding_roles, find_roles, header_key, load_table, note_roles
from pmqn.readers.cells.labels import Labels, label, label_column
from pmqn.readers.cells.numbers import parse_counts
from pmqn.readers.formats.sessions import client_rows, ids_of, is_merged, is_null, with_named_classes
from pmqn.readers.options import Reading
from pmqn.readers.timelines.state_tables import Ticks, cell_index, find_ticks, refuse_repeated_jobs, to_states

_ROLES = {
    "time": ROLES["time"] + " statementtimestamp currenttimestamp",
    "sample": ROLES["sample"],
    "class": "class applicationname usename datname",
    "count": ROLES["count"] + " cnt sessions connections backends",
    "client": "pid",
    "state": "state",
    "wait": "waiteventtype waitevent",
    "leader": "leaderpid",
    "backend": "backendtype",
    "query": "query",
}
_IDLE = {"idle", "idle in transaction", "idle in transaction (aborted)"}
_ACTIVE = {"active", "fastpath function call"}
_STATES = {"starting", *_ACTIVE, *_IDLE}
_SERVER_QUERY = re.compile(r"autovacuum: |START_REPLICATION |BASE_BACKUP ")
# The wait type Activity, and its events.
_SERVER_WAIT = re.compile(r"Activity|\w+Main|BgWriterHibernate")
_CLIENT_WAITS = ("client", "clientread")
_WAITS = "activity buffer bufferpin client extension injectionpoint io ipc lock lwlock timeout"


def is_postgres(names: list[str], reading: Reading) -> bool:
    keys = set(map(header_key, names))
    if "station" in keys:
        return False
    if "waiteventtype" in keys or keys >= {"waitevent", "state"}:
        return True
    return keys >= {"pid", "state", "applicationname"} and not deciding_roles(names, reading)


def read_postgres(source: Source, reading: Reading) -> States:
    roles = find_roles(source.names, _ROLES | {"station": ""}, reading)
    if "station" in roles:
        roles["wait"] = roles.pop("station")
    if "wait" not in roles:
        raise InputError(
            "This pg_stat_activity dump has no wait_event_type column, so it does not say where a query is. "
            "Record that column too, or take the states as stations with --columns station=state."
        )
    if header_key(source.names[roles["wait"]]) == "waitevent":
        reading.note("There is no wait_event_type column, so each wait_event is a station of its own.")
    if "time" not in roles and "sample" not in roles:
        raise InputError(
            "This pg_stat_activity dump has no time column. Record it with SELECT now() AS sample_time, "
            "or name the column with --columns time=NAME."
        )
    if "count" not in roles and "client" not in roles:  # one of the others may be a count
        note_roles(source.names, roles, reading)
    table = _without_stray_thinkers(load_table(source, roles, reading), reading)
    ticks = find_ticks(table, reading)
    keep = client_rows(_other_rows(table, ticks, reading), len(ticks.codes), reading)
    if not keep.any():
        raise InputError(
            "No row shows the state of a client connection. Record while the clients run, "
            "as a user with the pg_monitor role."
        )
    clients = keep_rows(table, keep)
    _skip_gone_classes(table, clients, reading)
    # A process that is always listed shows every tick. One that comes and goes does not.
    may_list_idle = len(np.unique(ticks.codes[~keep])) in (0, len(ticks.times))
    table = clients
    ticks = ticks._replace(codes=ticks.codes[keep], may_list_idle=may_list_idle)
    _check_ticks(table, ticks)
    stations = _stations(table, reading)
    _skip_absent_waits(stations.names, reading)
    reading.note(
        "Read as pg_stat_activity: not active is 'think', active without a wait is 'cpu', and other "
        "stations are named for their wait."
        + (f" Classes come from column {table['class'].name!r}." if "class" in table else "")
    )
    classes = label_column(with_named_classes(table), "class", reading)
    index, shape = cell_index(ticks, stations, classes)
    jobs = parse_counts(table["count"], reading) if "count" in table else None
    counts = np.bincount(index, jobs, math.prod(shape)).astype(np.int64).reshape(shape)
    return to_states(counts, ticks, stations.names, classes.names, reading)


def _without_stray_thinkers(table: Table, reading: Reading) -> Table:
    """A dump of ``state <> 'idle'`` lists only the few thinkers that hold a transaction open."""
    if reading.population is None or "state" not in table:
        return table
    states = set(map(name_key, table["state"].texts))
    if "idle" in states or not states & _ACTIVE:
        return table
    return keep_rows(table, ~_note_transactions(table["state"], reading))


def _note_transactions(state: Column, reading: Reading) -> Array:
    held = state.where(lambda text: "transaction" in name_key(text))
    if n_held := held.sum():
        reading.note(f"Counted {plural(n_held, 'row')} idle in a transaction as 'think', locks held or not.")
    return held


def _other_rows(table: Table, ticks: Ticks, reading: Reading) -> dict[str, Array]:
    """The server's own processes, and the connection that took the samples."""
    others = {}
    if "backend" in table:
        others["of background processes"] = table["backend"].where(
            lambda text: name_key(text) != "client backend"
        )
    if "leader" in table:
        others["of parallel workers, whose leader is the client"] = _workers(table)
    if "query" in table:
        others["of the monitor itself"] = table["query"].where(
            lambda text: "pg_stat_activity" in text.casefold()
        )
        others["of autovacuum and replication"] = table["query"].where(_SERVER_QUERY.match)
    if "state" in table:
        reason = "without a state: background processes, or sessions hidden from a user without pg_monitor"
        others[reason] = table["state"].where(is_null)
    if "backend" not in table:
        is_server = table["wait"].where(_SERVER_WAIT.fullmatch)
        others["that wait as only background processes do"] = is_server
    if "query" not in table and "count" not in table:
        others["of psql, which runs at every tick, as the monitor itself does"] = _monitor(
            table, ticks, reading
        )
    return others


def _workers(table: Table) -> Array:
    is_worker = ~table["leader"].where(is_null)
    if "client" in table:  # some monitors give a leader its own id
        is_worker &= ids_of(table["client"]) != ids_of(table["leader"])
    return is_worker


def _monitor(table: Table, ticks: Ticks, reading: Reading) -> Array:
    """The query that takes a sample sees itself running without a wait. So might a long report."""
    running = table["wait"].where(is_null)
    if "state" in table:
        running &= table["state"].where(lambda text: name_key(text) == "active")
    n_ticks = len(ticks.times)
    none = np.zeros(len(running), dtype=bool)
    is_psql = table["class"].where("psql".__eq__) if "class" in table else none
    if n_ticks < 3 or (isinstance(reading.population, Mapping) and "psql" in reading.population):
        return none
    # A loop in the shell makes a new connection for each tick.
    if not is_psql.all() and (np.bincount(ticks.codes[running & is_psql], minlength=n_ticks) == 1).all():
        return running & is_psql
    if "client" not in table or n_ticks < 20:
        return none
    clients = table["client"].numbered()
    always = np.flatnonzero(np.bincount(clients[running]) == n_ticks)
    rows = np.isin(clients, always)
    if len(always) == 1 and is_psql[rows].all() and not rows.all():
        return rows
    if len(always) == 1:
        reading.note(
            f"Connection {table['client'].text(rows.argmax())} is at 'cpu' in every snapshot, as the monitor "
            "itself is. If it is the monitor, record with WHERE pid <> pg_backend_pid()."
        )
    return none


def _skip_gone_classes(before: Table, after: Table, reading: Reading) -> None:
    """A class whose rows are all left out already is no mistake in `exclude`."""
    if "class" in before:
        gone = set(map(name_key, before["class"].texts)) - set(map(name_key, after["class"].texts))
        reading.exclude = [name for name in reading.exclude if name_key(name) not in gone]


def _stations(table: Table, reading: Reading) -> Labels:
    wait = table["wait"]
    active = _active(table, reading)
    names = ["cpu" if is_null(text) else text for text in wait.texts]
    # PostgreSQL reads the state and the wait at different moments, so a query that is just starting
    # or ending can show the idle connection's wait.
    n_client = (active & wait.where(lambda text: name_key(text) in _CLIENT_WAITS)).sum()
    is_asked_for = any(is_merged(name, reading) for name in _CLIENT_WAITS)
    if 0 < n_client < active.sum() / 1000 and not is_asked_for:
        names = ["cpu" if name_key(name) in _CLIENT_WAITS else name for name in names]
        reading.note(
            f"Counted {plural(n_client, 'active row')} with a 'Client' wait as 'cpu': a query "
            "shows that wait for a moment as it starts or ends."
        )
    names.append(THINK)
    used, codes = np.unique(np.where(active, wait.codes, len(names) - 1), return_inverse=True)
    return label([names[i] for i in used], codes, "station", reading)


def _skip_absent_waits(stations: list[str], reading: Reading) -> None:
    """A real wait type that did not occur is no mistake in `merge`: one command must serve a quiet hour."""
    absent = set(_WAITS.split()) - set(map(name_key, stations))
    for new, old in list(reading.merge.items()):
        if skipped := [name for name in old if name_key(name) in absent]:
            reading.note(f"No row waits for {listing(skipped)}.")
            reading.merge[new] = [name for name in old if name not in skipped]
            if not reading.merge[new]:
                del reading.merge[new]


def _active(table: Table, reading: Reading) -> Array:
    if "state" not in table:
        reading.note("There is no state column, so every row was taken as active.")
        return np.ones(len(table["wait"]), dtype=bool)
    state = table["state"]
    state.refuse(
        [name_key(text) not in _STATES for text in state.texts],
        "but must be a state such as 'active' or 'idle'. Fix the row, or turn track_activities on.",
    )
    _note_transactions(state, reading)
    return state.where(lambda text: name_key(text) in _ACTIVE)


def _check_ticks(table: Table, ticks: Ticks) -> None:
    """Refuse stamps that split one tick into many, or join many into one."""
    n_rows = len(ticks.codes)
    if n_rows > 20 and len(ticks.times) > 0.5 * n_rows and np.median(np.diff(ticks.times)) < 2e-4:
        raise InputError(
            "The rows of one tick have different times, as clock_timestamp() gives. "
            "Record with now(), or add a sample column."
        )
    if "client" in table:
        refuse_repeated_jobs(table["client"], ticks.codes, "Inside one transaction, now() stands still.")
