"""The table of formats. The first that recognises a table's columns reads it."""

from collections.abc import Callable
from typing import NamedTuple

from pmqn.core.errors import InputError
from pmqn.core.states import States
from pmqn.readers.cells.column import Source
from pmqn.readers.formats.jmeter import is_jmeter, read_jmeter
from pmqn.readers.formats.long import is_long, read_long
from pmqn.readers.formats.oracle import is_oracle, read_oracle
from pmqn.readers.formats.postgres import is_postgres, read_postgres
from pmqn.readers.formats.request_log import is_request_log, read_request_log
from pmqn.readers.formats.wide import read_wide
from pmqn.readers.options import Reading


class Format(NamedTuple):
    name: str  # as a message calls it
    recognises: Callable[[list[str], Reading], bool]
    read: Callable[[Source, Reading], States]
    options: tuple[str, ...] = ()  # those that not every format takes


TIMING = ("stamp", "time_unit", "duration_unit")
FORMATS = [
    Format("pg_stat_activity", is_postgres, read_postgres),
    Format("JMeter results", is_jmeter, read_jmeter, TIMING),
    Format("a log of requests", is_request_log, read_request_log, (*TIMING, "cycle")),
    Format("Oracle's sessions", is_oracle, read_oracle, ("allow_missing",)),
    Format("a table of states", is_long, read_long, ("allow_missing",)),
    Format("a table of states", lambda names, reading: True, read_wide, ("allow_missing",)),
]


def read_table(source: Source, reading: Reading) -> States:
    if not source.names:
        raise InputError("The table has no columns. It needs some, such as time, station, class and count.")
    found = next(entry for entry in FORMATS if entry.recognises(source.names, reading))
    foreign = [key for entry in FORMATS for key in entry.options if key not in found.options]
    reading.refuse(found.name, *foreign)
    return found.read(source, reading)
