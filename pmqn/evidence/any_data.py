"""Telling a load test from snapshots, and gathering either as evidence."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pmqn.core.arguments import by_name, is_single
from pmqn.core.errors import InputError
from pmqn.core.load_test import SYSTEM, LoadTest
from pmqn.core.names import name_key
from pmqn.core.servers import INFER
from pmqn.core.states import States
from pmqn.core.types import FilePath, NamedServers, Numbers, SupportsColumns
from pmqn.evidence.load_levels import Levels, gather_levels, think_time_agrees
from pmqn.evidence.observations import Data, Observations, gather
from pmqn.evidence.utilization import UtilizationLike

AnyData: TypeAlias = Data | LoadTest | list[FilePath | SupportsColumns | LoadTest]
Gathered: TypeAlias = Observations | Levels


class DataOptions(NamedTuple):
    """The arguments of a fit that describe its data."""

    servers: NamedServers | None = None
    think_time: Numbers | None = None
    total_demand: Numbers | None = None
    throughput: Numbers | None = None
    n_samples: float | None = None
    utilization: UtilizationLike | None = None


def _is_source(data: object) -> bool:
    return isinstance(data, str | os.PathLike) or hasattr(data, "columns")


def read_any(data: Any, given: DataOptions, prior: object, read: Mapping[str, Any] | None = None) -> Any:
    """States or a LoadTest from a file or a table. Arrays and mean queue lengths stay as they are.

    A log is both. It is taken as snapshots where an argument has a meaning only for those.
    """
    is_list = isinstance(data, list | tuple) and len(data) > 0
    is_list = is_list and all(_is_source(one) or isinstance(one, LoadTest) for one in data)
    found = data
    if is_list or (_is_source(data) and given.n_samples is None):
        from pmqn.readers.load_tests.api import read_data  # pyarrow is slow to import

        found = read_data(data, **read or {})
    if isinstance(found, States):
        return _as_levels_if_a_log(found, given, prior)
    if not isinstance(found, LoadTest) or (argument := _for_snapshots_only(found, given, prior)) is None:
        return found
    from pmqn.readers.api import read_states

    try:
        states = read_states(data, **read or {})
    except InputError:
        if argument == "think_time":
            return found  # `gather_levels` says what was measured
        raise InputError(f"A fit to a load test does not take {argument}. Leave it out.") from None
    return _noted(states, argument)


def _noted(states: States, argument: str) -> States:
    note = f"The log was fitted as snapshots, not as a load test, because of {argument}."
    return replace(states, notes=(*states.notes, note))


def _as_levels_if_a_log(states: States, given: DataOptions, prior: object) -> States | LoadTest:
    """Snapshots of a log stay snapshots where the user says how its ``system`` serves."""
    if SYSTEM not in states.stations or isinstance(given.utilization, Mapping) or is_single(given.servers):
        return states
    named = given.servers if isinstance(given.servers, Mapping) else {SYSTEM: given.servers}
    if any(name_key(str(name)) == SYSTEM and entry is not None for name, entry in named.items()):
        return states
    from pmqn.readers.load_tests.from_states import levels_of

    if (test := levels_of(states)) is None:
        return states
    return test if (argument := _for_snapshots_only(test, given, prior)) is None else _noted(states, argument)


def _for_snapshots_only(test: LoadTest, given: DataOptions, prior: object) -> str | None:
    entries = given.servers.values() if isinstance(given.servers, Mapping) else given.servers
    has_speeds = not (entries is None or is_single(entries)) and any(np.ndim(one) for one in entries)  # type: ignore[union-attr, arg-type]
    found = {
        "total_demand": given.total_demand is not None,
        "throughput": given.throughput is not None,
        "n_samples": given.n_samples is not None,
        "a prior of your own": not (isinstance(prior, str) and prior in ("weak", "flat")),
        "a list of speeds": has_speeds,
        "think_time": not think_time_agrees(test, given.think_time),
    }
    return next((argument for argument, is_given in found.items() if is_given), None)


def gather_any(data: Any, given: DataOptions) -> Gathered:
    """Check what `read_any` returned, with its arguments, and reduce it."""
    if isinstance(data, LoadTest):
        if given.utilization is not None:
            from pmqn.readers.load_tests.api import with_utilization

            data = with_utilization(data, given.utilization)  # type: ignore[arg-type]
        return gather_levels(data, given.servers, given.think_time)
    if isinstance(data, States) and data.completion_rate is not None and SYSTEM in data.stations:
        given = given._replace(servers=_inferring_system(data, given.servers))
    return gather(data, *given)


def _inferring_system(states: States, servers: NamedServers | None) -> NamedServers | None:
    """A log's ``system`` is all that lies behind it, and there is no telling how much that serves at once."""
    if is_single(servers):
        return servers
    entries = by_name(servers, states.stations, "servers", "station")
    if entries[k := states.stations.index(SYSTEM)] is None:
        entries[k] = INFER
    return entries
