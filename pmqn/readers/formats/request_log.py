"""Request logs: one row for each visit to a station."""

import re
import shlex
from collections.abc import Mapping

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import listing
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.readers.cells import header, labels
from pmqn.readers.cells.column import Column, Source, Table
from pmqn.readers.cells.numbers import finite_numbers
from pmqn.readers.cells.units import check_seconds, read_durations, read_stamps, stated_unit
from pmqn.readers.options import SECONDS, Reading
from pmqn.readers.timelines.clients import detect_stamp, identify, successive, without_overlaps
from pmqn.readers.timelines.cycles import find_cycles
from pmqn.readers.timelines.seconds import confirm_seconds
from pmqn.readers.timelines.snapshots import sample_visits
from pmqn.readers.timelines.visits import Log, Visits

_ROLES = {role: names for role, names in header.LOOSE_ROLES.items() if role not in ("sample", "count")}
_OUTCOMES = {
    "success": "success succeeded ok",
    "failed": "failed failure error",
    "status": "status statuscode httpstatus responsecode",
}
_FALSE = ("false", "f", "0", "no", "n")


def is_request_log(names: list[str], reading: Reading) -> bool:
    roles = header.deciding_roles(names, reading)
    return "count" not in roles and bool(roles & {"start", "end", "duration"})


def read_request_log(source: Source, reading: Reading) -> States:
    visits, clock, table = parse_request_log(source, reading)
    completes = find_cycles(visits, table.get("request"), reading)
    return sample_visits(visits, completes, failed_requests(table, reading), clock, reading)


def failed_requests(table: Table, reading: Reading) -> Array:
    """(rows,) whether each request failed."""
    tests = {
        "success": lambda text: text.casefold() in (*_FALSE, "ko"),
        "failed": lambda text: text.casefold() not in (*_FALSE, "", "-", "none", "null", "nan", "na", "ok"),
        "status": lambda text: re.fullmatch(r"[45]\d\d|ko|error|fail(ed|ure)?|timeout", text.casefold()),
    }
    for role, test in tests.items():
        if role in table:
            reading.note(f"Took column {table[role].name!r} to show which requests failed.")
            return table[role].where(test)
    return np.zeros(len(next(iter(table.values()))), dtype=bool)


def parse_request_log(source: Source, reading: Reading) -> Log:
    roles = _choose_columns(source.names, {**_ROLES, **_OUTCOMES}, reading)
    table = header.load_table(source, roles, reading)
    classes = labels.label_column(table, "class", reading)
    if "class" not in table:
        reading.note(f"There is no class column, so all requests form one class, {labels.ONE_CLASS!r}.")
    table, classes = labels.exclude_rows(table, classes, reading)
    stations = labels.label_column(table, "station", reading)
    clients = _clients(table, classes, reading)
    n_jobs = None if clients is None else int(clients.max()) + 1
    if reading.population is not None:
        n_jobs = int(labels.given_population(classes.names, reading).sum())

    stamps = [role for role in ("start", "end", "time") if role in table]
    times, clock, unit = read_stamps([table[role] for role in stamps], reading)
    if len(stamps) == 2:
        reading.refuse("a log with starts and ends", "stamp", "duration_unit")
        start, end = times
        if "date" in map(header.header_key, source.names):  # one day a row, though a visit may pass midnight
            end = end + SECONDS["d"] * (end - start < -SECONDS["d"] / 2)
        if (early := end < start).any():
            raise table["end"].error(early.argmax(), "which is before the start. Fix or delete the row.")
        if unit is None and "duration" in table:
            check_seconds(end - start, table["duration"], reading)
    else:
        durations = read_durations(table["duration"], times[0], unit, n_jobs, reading)
        side = stamps[0] if stamps != ["time"] else _side(times[0], durations, clients, reading)
        if reading.stamp not in (None, side):
            raise InputError(f"The stamp option is {reading.stamp!r}, but the log has a {side} column.")
        if n_jobs and _taken_as_seconds(table["duration"], durations, reading):
            confirm_seconds(table["duration"].name, times[0], durations, clients, n_jobs, reading)
        start, end = (times[0], times[0] + durations) if side == "start" else (times[0] - durations, times[0])

    place = table[stamps[0]].place
    if clients is not None:
        end = without_overlaps(start, end, clients, place, reading)
        _refuse_class_switching(start, end, clients, table["client"], reading)
    visits = Visits(start, end, labels.merge_stations(stations, reading), classes, clients, place)
    return Log(visits, clock, table)


def _taken_as_seconds(column: Column, durations: Array, reading: Reading) -> bool:
    if stated_unit(column, reading.duration_unit) or ":" in column.text(0):
        return False
    return np.array_equal(durations, finite_numbers(column, reading)[column.codes])


def _choose_columns(names: list[str], aliases: Mapping[str, str], reading: Reading) -> dict[str, int]:
    """Time visits by two columns: those that the user named, then the least doubtful.

    A duration beside a start and an end is kept as a check on their unit.
    """
    roles = header.find_roles(names, aliases, reading)
    timing = [role for role in ("start", "end", "duration", "time") if role in roles]
    timing.sort(key=lambda role: role not in reading.columns)
    if "time" in timing[:2] and "duration" not in timing[:2]:
        timing.remove("time")
    if len(timing) < 2:
        raise InputError(
            f"A request log needs two of start, end and duration, but the columns are {listing(names)}. "
            "Name them with the columns option, such as --columns start=NAME,duration=NAME. If the rows "
            "are snapshots, give the column's role an empty name, such as --columns start=."
        )
    if set(timing[:2]) == {"start", "duration"} and "start" not in reading.columns:
        _refuse_two_starts(names, reading)
    roles = {role: i for role, i in roles.items() if role not in timing[2:] or role == "duration"}
    if "time" not in timing[:2]:
        roles.pop("time", None)
    header.note_roles(names, roles, reading)
    return roles


def _refuse_two_starts(names: list[str], reading: Reading) -> None:
    kinds = (header.ARRIVAL, header.START)
    found = [header.find_roles(names, {"start": aliases}, reading) for aliases in kinds]
    if all(found):
        arrival, start = (names[roles["start"]] for roles in found)
        raise InputError(
            f"The duration could count from {arrival!r} or from {start!r}. A visit includes its wait: if the "
            f"duration does too, pass --columns {shlex.quote(f'start={arrival}')}. If not, "
            "add a column of end times."
        )


def _clients(table: Table, classes: labels.Labels, reading: Reading) -> Array | None:
    if "client" not in table:
        return None
    clients = identify(table["client"], classes.codes)
    if clients.max() + 1 > max(20, len(clients) / 3) and "client" not in reading.columns:
        reading.note(
            f"Column {table['client'].name!r} was not used: too few rows share a value for a client."
        )
        return None
    return clients


def _side(stamps: Array, durations: Array, clients: Array | None, reading: Reading) -> str:
    side = reading.stamp or (None if clients is None else detect_stamp(stamps, durations, clients, reading))
    if side is None:
        raise InputError(
            "The log does not show whether a time stamp is the start or the end of a request. Say which "
            "with the stamp option: --stamp start or --stamp end. If the rows are snapshots and not "
            "requests, pass --columns duration= to ignore the durations."
        )
    return side


def _refuse_class_switching(start: Array, end: Array, clients: Array, ids: Column, reading: Reading) -> None:
    """Classes may number their clients alike. But then requests of the same number would overlap."""
    pooled = identify(ids)
    if reading.population is not None or pooled.max() == clients.max() or not np.ptp(start):
        return
    before, after = successive(pooled, start, end)
    switches = clients[before] != clients[after]
    overlaps = switches & (start[after] < end[before])
    busy_share = (end - start).sum() / np.ptp(start) / (clients.max() + 1)
    expected = switches.sum() * busy_share
    if expected > 10 and overlaps.sum() < expected / 10:
        raise ids.error(
            after[switches].min(),
            "a client that moves between classes. A closed class keeps its clients. Name a column that "
            "groups clients with --columns class=NAME, or pool them with --columns class=.",
        )
