"""The options of one call to `read_states`, and the notes that it gathers."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pmqn.core.errors import InputError

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_CHOICES: dict[str, tuple[Any, ...]] = {
    "allow_missing": (True, False),
    "trim": (True, False),
    "day_first": (None, True, False),
    "stamp": (None, "start", "end"),
    "time_unit": (None, *SECONDS),
    "duration_unit": (None, *SECONDS),
    "decimal": (None, ".", ","),
}


@dataclass
class Reading:
    """Checked options, as `read_states` describes them."""

    columns: Any
    merge: Any
    exclude: Any
    start: Any
    end: Any
    population: Any
    interval: float | None
    allow_missing: bool
    cycle: Any
    stamp: str | None
    trim: bool
    time_unit: str | None
    duration_unit: str | None
    encoding: str | None
    decimal: str | None
    day_first: bool | None
    sheet: str | None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for option, allowed in _CHOICES.items():
            value = getattr(self, option)
            if not isinstance(value, str | int | None) or value not in allowed:
                choices = listing(choice for choice in allowed if choice is not None)
                raise InputError(f"The {option} option is {value!r}, but must be one of {choices}.")
        if self.interval is not None and not (
            isinstance(self.interval, numbers.Real) and 0 < self.interval < math.inf
        ):
            raise InputError(f"The interval option is {self.interval!r}, but must be a positive number.")
        self.columns = {
            role.strip().lower(): None if name is None or name == "" else str(name)
            for role, name in _pairs(self.columns, "columns", "{'time': 'ts'}")
        }
        self.merge = {
            new: _names(old) for new, old in _pairs(self.merge, "merge", "{'lock': ['Lock', 'Timeout']}")
        }
        self.exclude, self.cycle = _names(self.exclude), _names(self.cycle)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def refuse(self, kind: str, *options: str) -> None:
        """Refuse options that would have no effect on this kind of file."""
        for option in options:
            if getattr(self, option):
                raise InputError(f"The {option} option does not apply to {kind}. Leave it out.")


def listing(names: Iterable[Any], most: int = 12) -> str:
    """Quote names for a message."""
    items = list(names)
    shown = ", ".join(quoted(name) for name in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def quoted(value: Any) -> str:
    return repr(value[:57] + "..." if isinstance(value, str) and len(value) > 60 else value)


def plural(count: Any, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def _pairs(mapping: Any, option: str, example: str) -> list[tuple[str, Any]]:
    if mapping is not None and not isinstance(mapping, Mapping):
        raise InputError(f"The {option} option must be a dict, such as {example}.")
    return [(str(key), value) for key, value in (mapping or {}).items()]


def _names(value: Any) -> list[str]:
    if value is None:
        return []
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return [str(name) for name in value] if several else [str(value)]
