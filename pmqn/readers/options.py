"""The options of one call to a reader, and the notes that it gathers."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, Literal

from pmqn.core.errors import InputError
from pmqn.core.names import listing

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "d"]
Bound = float | str | datetime | None


def _option(text: str, choices: Iterable[object] = (), metavar: str | None = None) -> Any:
    return field(metadata={"help": text, "choices": tuple(choices), "metavar": metavar})


@dataclass
class Reading:
    """Checked options, as `read_states` describes them. The command line's flags are made from them."""

    population: Any = _option(
        "the number of users or connections per class, if the data do not list the idle (thinking) ones",
        metavar="CLASS=X,...",
    )
    columns: dict[str, str | None] = _option(
        "say which column holds what, as in time=ts,class=app", metavar="ROLE=NAME,..."
    )
    merge: dict[str, list[str]] = _option(
        "combine stations into one, as in lock=Lock,Timeout", metavar="NEW=OLD,..."
    )
    exclude: list[str] = _option("classes to leave out", metavar="CLASS,...")
    start: Bound = _option("leave out the data before this time", metavar="TIME")
    end: Bound = _option("leave out the data after this time", metavar="TIME")
    interval: float | None = _option("the time between snapshots", metavar="LENGTH")
    allow_missing: bool = _option("a blank count means that the station was not observed", (False, True))
    cycle: list[str] = _option(
        "in a log of several stations, those at which each visit counts as one request",
        metavar="STATION,...",
    )
    stamp: str | None = _option(
        "whether a time stamp marks the start or the end of a request", (None, "start", "end")
    )
    trim: bool = _option("keep a log's ramp-up and ramp-down", (True, False))  # its flag is --no-trim
    time_unit: str | None = _option("the unit of a log's numeric time stamps", (None, *SECONDS))
    duration_unit: str | None = _option("the unit of a log's durations", (None, *SECONDS))
    encoding: str | None = _option("the file's text encoding, if it is not UTF-8")
    decimal: str | None = _option("the decimal mark, a point or a comma", (None, ".", ","), "MARK")
    day_first: bool | None = _option(
        "whether dates put the day first, so that 01/02 is 1 February", (None, True, False)
    )
    sheet: str | None = _option("the sheet to read from an Excel workbook")
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for option, traits in READ_OPTIONS.items():
            value = getattr(self, option)
            allowed = traits["choices"]
            if allowed and (not isinstance(value, str | int | None) or value not in allowed):
                choices = listing(choice for choice in allowed if choice is not None)
                raise InputError(f"The {option} option is {value!r}, but must be one of {choices}.")
        is_positive = isinstance(self.interval, numbers.Real) and 0 < self.interval < math.inf
        if self.interval is not None and not is_positive:
            raise InputError(f"The interval option is {self.interval!r}, but must be a positive number.")
        self.columns = {
            role.strip().lower(): None if name is None or name == "" else str(name)
            for role, name in _pairs(self.columns, "columns", "{'time': 'ts'}")
        }
        merge = _pairs(self.merge, "merge", "{'lock': ['Lock', 'Timeout']}")
        self.merge = {new: _names(old) for new, old in merge}
        self.exclude, self.cycle = _names(self.exclude), _names(self.cycle)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def refuse(self, kind: str, *options: str) -> None:
        """Refuse options that would have no effect on this kind of file."""
        for option in options:
            if getattr(self, option):
                raise InputError(f"The {option} option does not apply to {kind}. Leave it out.")


READ_OPTIONS = {item.name: item.metadata for item in fields(Reading) if item.metadata}
"""Where there are choices, the first is the default."""


def _pairs(mapping: object, option: str, example: str) -> list[tuple[str, object]]:
    if mapping is not None and not isinstance(mapping, Mapping):
        raise InputError(f"The {option} option must be a dict, such as {example}.")
    return [(str(key), value) for key, value in (mapping or {}).items()]


def _names(value: object) -> list[str]:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [str(name) for name in value]
    return [] if value is None else [str(value)]
