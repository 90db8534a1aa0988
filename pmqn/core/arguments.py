"""Arguments with one value a class or a station, given in order or by name."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.network import Array, Servers, ServerSpec, as_numbers, check_server
from pmqn.core.states import THINK, name_key


def is_single(value: Any) -> bool:
    """Whether it is one value, and not one a name."""
    return np.isscalar(value) or getattr(value, "ndim", None) == 0


def find_name(spelling: str, names: Sequence[str]) -> str:
    """The one of `names` that `spelling` means, whatever its letter case, or else `spelling` itself."""
    if spelling in names:
        return spelling
    alike = [name for name in names if name_key(name) == name_key(spelling)]
    return alike[0] if len(alike) == 1 else spelling


def by_name(values: Any, names: Sequence[str], argument: str, kind: str) -> list[Any]:
    """One entry a name, or None where none is given. A single number stands for every name."""
    if hasattr(values, "iloc") and (
        values.index.dtype.kind not in "iu" or set(map(str, values.index)) <= set(names)
    ):
        # A pandas object, labelled with names.
        values = dict(values.iterrows() if values.ndim == 2 else values.items())
    if isinstance(values, Mapping):
        given = {}
        for spelling, value in values.items():
            name = find_name(str(spelling), names)
            if name in given:
                raise InputError(f"{argument} gives the {kind} {name!r} twice. Give it once.")
            given[name] = value
            if name not in names:
                shown = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
                raise InputError(f"{argument} names the unknown {kind} {name!r}. The data have: {shown}.")
        return [given.get(name) for name in names]
    # As a list, time spans would lose their unit.
    if hasattr(values, "tolist") and np.asarray(values).dtype.kind not in "mM":
        values = values.tolist()
    if isinstance(values, str) or not isinstance(values, Sequence):
        return [values] * len(names)
    if len(values) != len(names):
        raise InputError(
            f"{argument} has {len(values)} values, but needs one for each {kind}: {len(names)} of them. "
            "A dict by name works too."
        )
    return list(values)


def numbers_by_name(
    values: Any, names: Sequence[str], argument: str, kind: str, *, zero: bool = False
) -> Array:
    """Positive numbers, or also `zero`, with NaN where none is given."""
    numbers = np.full(len(names), np.nan)
    for i, entry in enumerate(by_name(values, names, argument, kind)):
        if entry is not None:
            label = f"{argument} of {kind} {names[i]!r}"
            value = as_numbers(entry, label)
            if value.ndim or not (0 < value < np.inf or (zero and value == 0)):
                raise InputError(
                    f"{label} is {entry!r}, but must be a {'' if zero else 'positive '}finite "
                    f"number{' ≥ 0' * zero}."
                )
            numbers[i] = value
    return numbers


def servers_by_name(
    servers: Any, stations: Sequence[str], default: Sequence[ServerSpec] | None = None
) -> Servers:
    """By default a station is a single server, or a delay if it is named ``think``."""
    if default is None:
        default = [math.inf if name.lower() == THINK else 1.0 for name in stations]
    if is_single(servers):
        raise InputError(
            "servers must say which station has how many, such as {'cpu': 4}, or list one entry a station."
        )
    entries = by_name(servers, stations, "servers", "station")
    return Servers(
        tuple(
            usual if entry is None else check_server(entry, f"servers of station {name!r}")
            for name, entry, usual in zip(stations, entries, default, strict=True)
        )
    )


def think_stations(stations: Sequence[str], servers: Servers) -> Array:
    """Where think time is spent: the delay station named ``think``, or else all the delay stations."""
    named = servers.is_delay & np.array([name.lower() == THINK for name in stations])
    return named if named.any() else servers.is_delay


def check_probability(probability: Any, argument: str = "probability") -> float:
    value = as_numbers(probability, argument)
    if value.ndim or not 0 < value < 1:
        raise InputError(f"{argument} is {probability!r}, but must lie between 0 and 1, such as 0.95.")
    return float(value)
