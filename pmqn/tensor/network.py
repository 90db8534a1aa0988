"""A network of tensors, from arguments that are given in order or by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors

from pmqn.core.arguments import by_name
from pmqn.core.errors import InputError
from pmqn.core.names import THINK, check_names, find_name, listing, name_key
from pmqn.core.numbers import as_numbers, check_population, refuse_negative
from pmqn.core.servers import Servers, check_servers
from pmqn.core.types import Array, Tensor, TensorLike
from pmqn.evidence.snapshots.statistics import group_rows
from pmqn.tensor.servers import has_tensors, split_servers
from pmqn.tensor.values import current_value

Labels = tuple[str, ...] | None
NO_NAMES = (
    "{argument} is a dict, but nothing names the {kind}. Give data that have names, or dims to the demands. "
    "Or give a list."
)


class Names(NamedTuple):
    """Either is None where it is not known."""

    stations: Labels = None
    classes: Labels = None


@dataclass(frozen=True, eq=False)
class TensorNetwork:
    demands: Tensor  # (..., stations, classes)
    population: Tensor  # (..., classes)
    servers: Servers | None  # None where the number of stations is not known until the graph runs
    tensors: Mapping[int, Tensor] = field(default_factory=dict)  # each replaces a single server

    def distinct_populations(self) -> Array | None:
        """The different rows of the population's `current_value`, if it has one."""
        jobs = current_value(self.population)
        return None if jobs is None else group_rows(check_population(jobs).reshape(-1, jobs.shape[-1]))[0]


def as_labels(values: Any) -> Labels:
    """Coordinates that are text. Numbers, and the names that pmqn makes up, name nothing."""
    labels = tuple(values) if values is not None else ()
    if not labels or not all(isinstance(label, str) for label in labels):
        return None
    is_made_up = any(labels == check_names(None, len(labels), kind) for kind in ("station", "class"))
    return None if is_made_up else tuple(map(str, labels))


def model_in_context() -> pm.Model | None:
    try:
        return pm.Model.get_context(error_if_none=False)
    except RuntimeError:  # inside the function of a CustomDist
        return None


def coordinates(dim: str | None) -> Labels:
    model = model_in_context()
    return None if model is None else as_labels(model.coords.get(dim))


def dims_of(tensor: object) -> tuple[str | None, ...]:
    """Those of a variable of the model in context."""
    model = model_in_context()
    name = getattr(tensor, "name", None)
    if model is None or not isinstance(tensor, Variable) or model.named_vars.get(name) is not tensor:
        return ()
    return tuple(model.named_vars_to_dims.get(name, ()))


def names_in(dims: Sequence[str | None] | str | None) -> Names:
    return (
        Names()
        if dims is None or isinstance(dims, str)
        else Names(*map(coordinates, (None, None, *dims)[-2:]))
    )


def positions(wanted: Labels, given: Labels, kind: str, source: str = "The data") -> Array | slice:
    """Where each of the model's names is among those `given`."""
    if wanted is None or given is None:
        return slice(None)
    found = [find_name(name, given) for name in wanted]
    if sorted(found) != sorted(given):
        raise InputError(
            f"{source} have the {kind} {listing(given)}, but the model has {listing(wanted)}. Make them the "
            "same names, in any order."
        )
    return np.array([given.index(name) for name in found])


def find_names(demands: object, data: Names, declared: Names, has_think_time: bool) -> Names:
    """The model's order of names: as `declared` by dims, or as the demands have it, or else the data's."""
    own = names_in(dims_of(demands))
    if isinstance(demands, Mapping):
        own = Names(None if declared.stations or data.stations else tuple(map(str, demands)))
    if has_think_time and own.stations:
        listed = declared.stations or data.stations or (THINK,)
        others = [name for name in listed if find_name(name, own.stations) not in own.stations]
        place = listed.index(others[0]) if others and declared.stations else len(own.stations)
        own = own._replace(stations=(*own.stations[:place], *(others or [THINK])[:1], *own.stations[place:]))
    found = []
    for kind, first, second, last in zip(("stations", "classes"), declared, own, data, strict=True):
        if first and second and list(map(name_key, first)) != list(map(name_key, second)):
            raise InputError(
                f"dims gives the {kind} as {listing(first)}, but the demands have {listing(second)}. Give "
                "both the same coords."
            )
        is_by_key = kind == "stations" and isinstance(demands, Mapping)
        if last and not (first or second or is_by_key):
            _refuse_other_order(demands, last, kind)
        found.append(first or second or last)
    return Names(*found)


def _refuse_other_order(demands: object, names: tuple[str, ...], kind: str) -> None:
    """Demands that are computed from labelled variables most likely keep their order, but may not."""
    for variable in ancestors(_tensors_in(demands)):
        for dim in dims_of(variable):
            labels = [find_name(label, names) for label in coordinates(dim) or ()]
            if set(labels) <= set(names) and labels != sorted(labels, key=names.index):
                raise InputError(
                    f"The data have the {kind} in the order {listing(names)}, but the demands are made from "
                    f"{variable.name!r}, whose dim {dim!r} has {listing(labels)}. Say which order the "
                    "demands have, by passing them as a pm.Deterministic with dims. Or use the data's "
                    "order as coords."
                )


def _tensors_in(item: object) -> list[Tensor]:
    if isinstance(item, list | tuple | Mapping):
        parts = item.values() if isinstance(item, Mapping) else item
        return [tensor for part in parts for tensor in _tensors_in(part)]
    return [item] if isinstance(item, Variable) else []


def as_network(
    demands: Any, population: Any, servers: Any, think_time: Any = None, names: Names | None = None
) -> TensorNetwork:
    """Check what can be before the graph runs."""
    stations, classes = names or find_names(demands, Names(), Names(), think_time is not None)
    jobs = _by_class(population, classes, "population")
    if isinstance(jobs, Constant):
        jobs = pt.as_tensor(np.atleast_1d(check_population(jobs.data)))
    if isinstance(servers, Mapping) and stations is None:
        raise InputError(NO_NAMES.format(argument="servers", kind="stations"))
    think = None if think_time is None else _think_station(demands, servers, stations)
    if isinstance(demands, Mapping) and stations:
        given = [name for k, name in enumerate(stations) if k != think]
        theta = _stacked([_by_class(row, classes, "demands") for row in _complete(demands, given)], jobs)
    else:
        theta = _as_tensor(demands, "demands")
    if theta.ndim < 2 or jobs.ndim < 1:
        raise InputError(
            "demands must be (..., stations, classes) and population (..., classes), even for one class."
        )
    n_stations, n_classes = theta.type.shape[-2:]
    if None not in (n_classes, jobs.type.shape[-1]) and n_classes != jobs.type.shape[-1]:
        raise InputError(
            f"demands has {n_classes} classes on its last axis, but population has {jobs.type.shape[-1]}. "
            "Stations are the rows of demands."
        )
    if think is not None:
        n_others = len(stations) - 1 if stations else _n_stations(theta)
        if n_stations not in (None, n_others):
            raise InputError(
                f"With think_time, demands needs a row for each of the other {n_others} stations, but it has "
                f"{n_stations}."
            )
        theta = _with_think_time(theta, _by_class(think_time, classes, "think_time"), think)
        servers = _with_delay(servers, stations, think, n_others)
        n_stations = n_others + 1
    fixed, tensors = split_servers(servers, stations)
    return TensorNetwork(
        theta,
        jobs,
        None if fixed is None and n_stations is None else check_servers(fixed, n_stations),
        tensors,
    )


def _as_tensor(values: TensorLike, name: str) -> Tensor:
    """A tensor as it is, nested lists with tensors stacked, and anything else as a checked constant."""
    return pt.stacklists(values) if has_tensors(values) else pt.as_tensor(as_numbers(values, name))


def _complete(values: Any, names: Sequence[str], argument: str = "demands", kind: str = "station") -> list:
    entries = by_name(values, names, argument, kind)
    if missing := [name for name, entry in zip(names, entries, strict=True) if entry is None]:
        raise InputError(f"{argument} has nothing for the {kind} {listing(missing)}.")
    return entries


def _by_class(values: Any, classes: Labels, argument: str) -> Tensor:
    is_labelled = hasattr(values, "iloc") and values.ndim == 1 and as_labels(values.index) is not None
    if isinstance(values, Mapping) or (is_labelled and classes):
        if classes is None:
            raise InputError(NO_NAMES.format(argument=argument, kind="classes"))
        entries = _complete(values, classes, argument, "class")
        if has_tensors(entries):
            return pt.stack(pt.broadcast_arrays(*(_as_tensor(entry, argument) for entry in entries)), axis=-1)
        values = np.stack(np.broadcast_arrays(*(as_numbers(entry, argument) for entry in entries)), axis=-1)
    elif classes and (own := names_in(dims_of(values)).classes) and sorted(own) == sorted(classes):
        values = values[..., positions(classes, own, "classes")] if own != classes else values
    return _as_tensor(values, argument)


def _stacked(rows: list[Tensor], jobs: Tensor) -> Tensor:
    """(..., stations, classes) from rows that broadcast. A single number serves every class."""
    each_class = pt.ones(jobs.type.shape[-1] or jobs.shape[-1])
    return pt.stack(pt.broadcast_arrays(*(row * each_class for row in rows)), axis=-2)


def _n_stations(theta: Tensor) -> int:
    try:
        return theta.type.shape[-2] or int(theta.shape[-2].eval(mode="FAST_COMPILE"))
    except (NotImplementedError, ValueError, TypeError):
        raise InputError(
            "The shape of demands does not say how many stations there are. Give it one, with "
            "pytensor.tensor.specify_shape."
        ) from None


def _think_station(demands: object, servers: object, stations: Labels) -> int:
    """The place of the station that the demands leave out. Without names it is the last."""
    if stations is None:
        return -1
    own = tuple(map(str, demands)) if isinstance(demands, Mapping) else names_in(dims_of(demands)).stations
    absent = [k for k, name in enumerate(stations) if own and find_name(name, own) not in own]
    named = [k for k, name in enumerate(stations) if name_key(name) == THINK]
    if len(absent) == 1 or named:
        return absent[0] if len(absent) == 1 else named[0]
    entries = by_name(servers, stations, "servers", "station") if isinstance(servers, Mapping) else []
    delays = [k for k, entry in enumerate(entries) if np.isscalar(entry) and entry == np.inf]
    if len(delays) != 1:
        raise InputError(
            f"think_time is for the station named 'think', but the stations are {listing(stations)}. Say "
            "which it is, as the one with inf in a dict of servers."
        )
    return delays[0]


def _with_think_time(theta: Tensor, times: Tensor, place: int) -> Tensor:
    if isinstance(times, Constant):
        refuse_negative(times.data, "think_time", "a time")
    n_classes, n_times = theta.type.shape[-1], (1, *times.type.shape)[-1]
    if n_classes and n_times not in (None, 1, n_classes):
        raise InputError(f"think_time has {n_times} values, but needs one for each of {n_classes} classes.")
    row = pt.atleast_1d(times)[..., None, :] + pt.zeros_like(theta.sum(axis=-2, keepdims=True))
    others = theta + pt.zeros_like(row.sum(axis=-2, keepdims=True)) if times.ndim > 1 else theta
    # Not a concatenation, whose gradient takes Numba seconds to compile.
    whole = row + pt.zeros((1 + (theta.type.shape[-2] or theta.shape[-2]), 1))
    if place in (-1, theta.type.shape[-2]):
        return whole[..., :-1, :].set(others)
    return whole[..., :place, :].set(others[..., :place, :])[..., place + 1 :, :].set(others[..., place:, :])


def _with_delay(servers: Any, stations: Labels, think: int, n_others: int) -> Any:
    """`servers` with the think station as a delay, whether they list it or not."""
    if isinstance(servers, Variable) or np.isscalar(servers):
        return servers  # for `split_servers` to refuse
    if stations and (isinstance(servers, Mapping) or hasattr(servers, "iloc")):
        servers = by_name(servers, stations, "servers", "station")
    entries = [None if stations else 1] * n_others if servers is None else list(servers)
    if len(entries) == n_others:
        entries.insert(think % (n_others + 1), np.inf)
    if len(entries) == n_others + 1:
        if not (entries[think] is None or (np.isscalar(entries[think]) and entries[think] == np.inf)):
            where = repr(stations[think]) if stations else "the last"
            raise InputError(f"think_time makes station {where} a delay, but its servers are not inf.")
        entries[think] = np.inf
    return entries


def with_stations(network: TensorNetwork, n_stations: int) -> TensorNetwork:
    """Once the data have shown how many there are."""
    return replace(network, servers=check_servers(network.servers, n_stations))
