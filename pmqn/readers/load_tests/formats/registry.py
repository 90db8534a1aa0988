"""The table of load tests' formats. The first that recognises a table reads it."""

from collections.abc import Callable
from typing import NamedTuple

from pmqn.core.errors import InputError
from pmqn.core.load_test import SYSTEM, LoadTest
from pmqn.core.names import listing
from pmqn.readers.cells.column import Source
from pmqn.readers.cells.header import LOOSE_ROLES, find_roles
from pmqn.readers.formats.jmeter import is_jmeter
from pmqn.readers.formats.postgres import is_postgres
from pmqn.readers.formats.request_log import is_request_log
from pmqn.readers.load_tests.formats.k6 import is_k6, read_k6
from pmqn.readers.load_tests.formats.locust import is_locust, read_locust
from pmqn.readers.load_tests.formats.logs import read_jmeter, read_request_log
from pmqn.readers.load_tests.formats.summaries import advice_on_columns
from pmqn.readers.load_tests.formats.table import holds_a_population, read_levels
from pmqn.readers.load_tests.formats.table_header import is_levels
from pmqn.readers.load_tests.timeline import Timeline
from pmqn.readers.options import Reading


class Format(NamedTuple):
    name: str  # as a message calls it
    recognises: Callable[[list[str], Reading], bool]
    read: Callable[[Source, Reading], Timeline | LoadTest]
    options: tuple[str, ...] = ()  # those that not every format takes
    has_snapshots: bool = False  # whether `read_states` reads it too


_OF_LOGS = ("population", "stamp", "time_unit", "duration_unit")
FORMATS = [
    Format("JMeter results", is_jmeter, read_jmeter, _OF_LOGS, has_snapshots=True),
    Format("k6 output", is_k6, read_k6),
    Format("Locust's history", is_locust, read_locust),
    Format("a table of load levels", is_levels, read_levels, ("duration_unit",)),
    Format("a log of requests", is_request_log, read_request_log, _OF_LOGS, has_snapshots=True),
]


def find_format(source: Source, reading: Reading) -> Format | None:
    if is_postgres(source.names, reading):
        return None
    found = next((entry for entry in FORMATS if entry.recognises(source.names, reading)), None)
    return None if found and found.read is read_levels and holds_a_population(source, reading) else found


def has_stations(source: Source, reading: Reading) -> bool:
    """Whether a log names a station other than ``system``."""
    aliases = "" if is_jmeter(source.names, reading) else LOOSE_ROLES["station"]
    position = find_roles(source.names, {"station": aliases}, reading).get("station")
    if position is None:
        return False
    (column,) = source.load([position])
    return bool(set(column.texts) - {SYSTEM, "", column.name})


def read_part(source: Source, reading: Reading) -> Timeline | LoadTest:
    found = find_format(source, reading)
    if found is None:
        raise InputError(
            advice_on_columns(source.names)
            or f"The columns {listing(source.names)} are not those of JMeter, k6, Locust, a request log or a "
            "table of levels. A table needs users and throughput, which the columns option can name, as in "
            "--columns users=NAME,throughput=NAME. For snapshots, use pmqn.read_states. A monitor's record "
            "goes in the utilization option."
        )
    reading.refuse(found.name, *(option for option in _OF_LOGS if option not in found.options))
    return found.read(source, reading)
