"""Arguments with one value per class or per station, given in order or by name."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pmqn.core.errors import InputError, UnknownName
from pmqn.core.names import THINK, find_name, listing
from pmqn.core.numbers import as_numbers, shown
from pmqn.core.servers import Servers, ServerSpec, check_server, is_infer
from pmqn.core.types import Array, NamedServers, Numbers


def is_single(value: object) -> bool:
    """Whether it is one value, and not one per name."""
    return np.isscalar(value) or getattr(value, "ndim", None) == 0


def known_name(spelling: object, names: Sequence[str], argument: str, kind: str) -> str:
    name = find_name(str(spelling), names)
    if name not in names:
        raise UnknownName(
            f"{argument} names the unknown {kind} {name!r}. The data have: {listing(names, 20)}.",
            argument,
            name,
        )
    return name


def by_name(values: Any, names: Sequence[str], argument: str, kind: str) -> list[Any]:
    """One entry per name, or None where none is given. A single number stands for every name."""
    if hasattr(values, "iloc") and (
        values.index.dtype.kind not in "iu" or set(map(str, values.index)) <= set(names)
    ):
        # A pandas object, labelled with names.
        values = dict(values.iterrows() if values.ndim == 2 else values.items())
    if isinstance(values, Mapping):
        given = {}
        for spelling, value in values.items():
            name = known_name(spelling, names, argument, kind)
            if name in given:
                raise InputError(f"{argument} gives the {kind} {name!r} twice. Give it once.")
            given[name] = value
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
    values: Numbers | None, names: Sequence[str], argument: str, kind: str, *, zero: bool = False
) -> Array:
    """Positive numbers, or also `zero`, with NaN where none is given."""
    numbers = np.full(len(names), np.nan)
    for i, entry in enumerate(by_name(values, names, argument, kind)):
        if entry is not None:
            label = f"{argument} of {kind} {names[i]!r}"
            value = as_numbers(entry, label)
            if value.ndim or not (0 < value < np.inf or (zero and value == 0)):
                raise InputError(
                    f"{label} is {shown(entry)}, but must be a {'' if zero else 'positive '}finite "
                    f"number{' ≥ 0' * zero}."
                )
            numbers[i] = value
    return numbers


def servers_by_name(
    servers: NamedServers | None, stations: Sequence[str], default: Sequence[ServerSpec] | None = None
) -> Servers:
    """By default a station is a single server, or a delay if it is named ``think``.

    An entry may be ``"infer"``, except as a change to the known stations of a `default`.
    """
    may_infer = default is None
    if default is None:
        default = [math.inf if name.lower() == THINK else 1.0 for name in stations]
    if is_single(servers):
        queue = next((name for name in stations if name.lower() != THINK), THINK)
        raise InputError(f"servers must say which station has how many, such as servers={{{queue!r}: 4}}.")
    entries = by_name(servers, stations, "servers", "station")
    inferred = tuple(k for k, entry in enumerate(entries) if may_infer and is_infer(entry))
    entries = [1 if k in inferred else entry for k, entry in enumerate(entries)]
    spec = (
        usual if entry is None else check_server(entry, f"servers of station {name!r}")
        for name, entry, usual in zip(stations, entries, default, strict=True)
    )
    return Servers(tuple(spec), names=tuple(stations), inferred=inferred)
