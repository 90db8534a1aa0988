"""Names of stations and classes: comparing them, checking them, and quoting them in messages."""

import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from pmqn.core.errors import InputError

THINK = "think"


def name_key(name: str) -> str:
    """What two spellings of one name have in common."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def find_name(spelling: str, names: Sequence[str]) -> str:
    """The one of `names` that `spelling` means, whatever its letter case, or else `spelling` itself."""
    if spelling in names:
        return spelling
    alike = [name for name in names if name_key(name) == name_key(spelling)]
    return alike[0] if len(alike) == 1 else spelling


def check_names(names: Iterable[object] | None, count: int, kind: str) -> tuple[str, ...]:
    """Check `count` distinct names, or number them when none are given."""
    if names is None:
        return tuple(f"{kind}{i}" for i in range(count))
    checked = tuple(map(str, [names] if isinstance(names, str) else names))
    if len(checked) != count:
        raise InputError(f"There are {len(checked)} {kind} names, but the data have {count} on that axis.")
    if len(set(checked)) != count:
        repeated = next(name for name in checked if checked.count(name) > 1)
        raise InputError(f"The {kind} name {repeated!r} is used twice. Names must differ.")
    return checked


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote names for a message."""
    items = list(names)
    shown = ", ".join(quoted(name) for name in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def quoted(value: object) -> str:
    return repr(value[:57] + "..." if isinstance(value, str) and len(value) > 60 else value)


def plural(count: float | np.integer, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def jobs_word(is_load_test: bool) -> str:
    """What the output calls the jobs."""
    return "users" if is_load_test else "jobs"
