"""Dumps of PostgreSQL's pg_stat_activity: one row for each connection at each tick."""

import math

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import THINK, listing, name_key, plural
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.readers.cells.column import Column, Source, Table, keep_rows
from pmqn.readers.cells.header import ROLES, find_roles, header_key, load_table, note_roles
from pmqn.readers.cells.labels import Labels, label, label_column
from pmqn.readers.cells.numbers import MISSING, parse_counts
from pmqn.readers.options import Reading
from pmqn.readers.timelines.state_tables import Ticks, cell_index, find_ticks, refuse_repeated_jobs, to_states

_ROLES = {
    "time": ROLES["time"] + " statementtimestamp currenttimestamp",
    "sample": ROLES["sample"],
    "class": "class applicationname usename datname",
    "count": ROLES["count"] + " cnt sessions connections backends",
    "client": "pid",
    "state": "state",
    "wait": "waiteventtype",
    "backend": "backendtype",
    "query": "query",
}
_IDLE = {"idle", "idle in transaction", "idle in transaction (aborted)"}
_STATES = {"active", "fastpath function call", "starting", *_IDLE}
_WAITS = "activity buffer bufferpin client extension injectionpoint io ipc lock lwlock timeout"


def is_postgres(names: list[str], reading: Reading) -> bool:
    keys = set(map(header_key, names))
    return "waiteventtype" in keys and "station" not in keys


def read_postgres(source: Source, reading: Reading) -> States:
    roles = find_roles(source.names, _ROLES | {"station": ""}, reading)
    roles["wait"] = roles.pop("station", roles.get("wait", 0))
    if "time" not in roles and "sample" not in roles:
        raise InputError(
            "This pg_stat_activity dump has no time column. Record it with SELECT now() AS sample_time, "
            "or name the column with --columns time=NAME."
        )
    if "count" not in roles and "client" not in roles:  # one of the others may be a count
        note_roles(source.names, roles, reading)
    table = _without_stray_thinkers(load_table(source, roles, reading), reading)
    ticks = find_ticks(table, reading)
    keep = _client_rows(table, reading)
    table, ticks = keep_rows(table, keep), ticks._replace(codes=ticks.codes[keep])
    _check_ticks(table, ticks)
    stations = _stations(table, reading)
    _skip_absent_waits(stations.names, reading)
    reading.note(
        "Read as pg_stat_activity: not active is 'think', active without a wait is 'cpu', and other "
        "stations are named for their wait."
        + (f" Classes come from column {table['class'].name!r}." if "class" in table else "")
    )
    classes = label_column(table, "class", reading, blank="unnamed")
    index, shape = cell_index(ticks, stations, classes)
    jobs = parse_counts(table["count"], reading) if "count" in table else None
    counts = np.bincount(index, jobs, math.prod(shape)).astype(np.int64).reshape(shape)
    return to_states(counts, ticks, stations.names, classes.names, reading)


def _without_stray_thinkers(table: Table, reading: Reading) -> Table:
    """A dump of ``state <> 'idle'`` lists only the few thinkers that hold a transaction open."""
    if reading.population is None or "state" not in table:
        return table
    states = set(map(name_key, table["state"].texts))
    if "idle" in states or "active" not in states:
        return table
    return keep_rows(table, ~_note_transactions(table["state"], reading))


def _note_transactions(state: Column, reading: Reading) -> Array:
    held = state.where(lambda text: "transaction" in name_key(text))
    if n_held := held.sum():
        reading.note(f"Counted {plural(n_held, 'row')} idle in a transaction as 'think', locks held or not.")
    return held


def _client_rows(table: Table, reading: Reading) -> Array:
    """Leave out the server's own processes, and the connection that took the samples."""
    tests = {
        "backend": ("of background processes", lambda text: name_key(text) != "client backend"),
        "query": ("of the monitor itself", lambda text: "pg_stat_activity" in text.casefold()),
        "state": (
            "without a state: background processes, or sessions hidden from a user without pg_monitor",
            lambda text: text.casefold() in MISSING,
        ),
    }
    keep = np.ones(len(table["wait"]), dtype=bool)
    for role, (reason, test) in tests.items():
        if role in table and (gone := keep & table[role].where(test)).any():
            reading.note(f"Left out {plural(gone.sum(), 'row')} {reason}.")
            keep &= ~gone
    if not keep.any():
        raise InputError(
            "No row shows the state of a client connection. Record while the clients run, "
            "as a user with the pg_monitor role."
        )
    return keep


def _stations(table: Table, reading: Reading) -> Labels:
    wait, active = table["wait"], _active(table, reading)
    names = ["cpu" if text.casefold() in MISSING else text for text in wait.texts]
    # PostgreSQL reads the state and the wait at different moments, so a query that is just starting
    # or ending can show the idle connection's wait.
    n_client = (active & wait.where(lambda text: name_key(text) == "client")).sum()
    is_asked_for = any(name_key(name) == "client" for old in reading.merge.values() for name in old)
    if 0 < n_client < active.sum() / 1000 and not is_asked_for:
        names = ["cpu" if name_key(name) == "client" else name for name in names]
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
        "but must be a state such as 'active' or 'idle'. Mend the row, or turn track_activities on.",
    )
    _note_transactions(state, reading)
    return state.where(lambda text: name_key(text) == "active")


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
