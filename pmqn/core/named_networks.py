"""The forms in which users give and get a `Network`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmqn.core.arguments import numbers_by_name, servers_by_name
from pmqn.core.errors import InputError
from pmqn.core.names import THINK, check_names, listing
from pmqn.core.network import Network, check_network
from pmqn.core.numbers import as_numbers, refuse_negative
from pmqn.core.servers import ServerSpec
from pmqn.core.types import Array, NamedServers, Numbers, ServerList

DRAW_DIMS = ("chain", "draw", "sample")


@dataclass(frozen=True, init=False, eq=False)
class _NamedNetwork:
    demands: Array
    population: Array
    servers: Sequence[ServerSpec]
    stations: tuple[str, ...]
    classes: tuple[str, ...]

    def _show(self, network: Network, servers: Sequence[ServerSpec]) -> None:
        shown = network.demands, network.population, servers, network.stations, network.classes
        self.__dict__.update(zip(self.__dataclass_fields__, shown, strict=True))


class NetworkModel(_NamedNetwork):
    """A closed network with names for its stations and classes.

    Parameters
    ----------
    demands : array_like, (stations, classes)
        Service time for one cycle, in any unit of time, with one job at the station.
    population : array_like, (classes,)
        The number of jobs in each class.
    servers : sequence, (stations,), optional
        For each station: a number of servers, ``math.inf`` for a delay, or a tuple of relative speeds
        with 1, 2, ... jobs, the last of which applies to any more. By default each has one server.
    stations, classes : sequence of str, optional
        Names. By default ``station0``, ``station1``, ... and ``class0``, ``class1``, ...
    reference_stations : dict, optional
        By class, the station at which one visit is one cycle, as in JMVA. It says what the demands and
        throughputs count, and does not rescale them.
    """

    reference_stations: dict[str, str]

    def __init__(
        self,
        demands: ArrayLike,
        population: ArrayLike,
        servers: ServerList | None = None,
        stations: Iterable[str] | None = None,
        classes: Iterable[str] | None = None,
        *,
        reference_stations: Mapping[str, str] | None = None,
    ) -> None:
        network = check_network(demands, population, servers, stations, classes)
        if not isinstance(reference_stations, Mapping | None):
            raise InputError("reference_stations must be a dict by class, such as {'browse': 'think'}.")
        references = dict(reference_stations or {})
        for job_class, station in references.items():
            if job_class not in network.classes or station not in network.stations:
                raise InputError(
                    f"reference_stations gives {station!r} for {job_class!r}, but the classes are "
                    f"{listing(network.classes)} and the stations are {listing(network.stations)}."
                )
        self.__dict__["reference_stations"] = references
        entries = network.servers.spec
        self._show(network, [int(n) if isinstance(n, float) and n.is_integer() else n for n in entries])


class NetworkDraws(_NamedNetwork):
    """A network whose demands are draws from any posterior. `summary` and the forecasts take it.

    Parameters
    ----------
    demands : array_like or xarray.DataArray, (draws, stations, classes) or (chain, draw, stations, classes)
        Service time per cycle, in any one unit of time. A DataArray, such as ``posterior["demands"]``, also
        gives the names.
    population : sequence or dict by class
        The number of jobs that predictions start from.
    servers : sequence or dict by station, optional
        As for `fit`.
    stations, classes : sequence of str, optional
        Names. By default the DataArray's, or ``station0``, ``station1``, ... and ``class0``, ``class1``, ...
    think_time : sequence or dict by class, optional
        The known demand at one more station, ``think``, which `demands` and `stations` leave out.
    """

    def __init__(
        self,
        demands: ArrayLike,
        population: Numbers,
        servers: NamedServers | None = None,
        stations: Iterable[str] | None = None,
        classes: Iterable[str] | None = None,
        *,
        think_time: Numbers | None = None,
    ) -> None:
        draws, labels = _ordered(demands)
        refuse_negative(draws, "demands", "a demand")
        draws = draws.reshape(-1, *draws.shape[-2:])
        stations = check_names(labels[0] if stations is None else stations, draws.shape[1], "station")
        classes = check_names(labels[1] if classes is None else classes, draws.shape[2], "class")
        jobs = _for_every_class(population, classes, "population")
        if think_time is not None:
            if isinstance(servers, list | tuple) and len(servers) == len(stations):
                servers = [*servers, None]
            row = np.broadcast_to(_for_every_class(think_time, classes, "think_time"), draws[:, :1].shape)
            draws = np.concatenate([draws, row], axis=1)
            stations = check_names([*stations, THINK], draws.shape[1], "station")
        network = check_network(draws.mean(axis=0), jobs, servers_by_name(servers, stations), None, classes)
        self._show(replace(network, demands=draws), network.servers.spec)

    def __repr__(self) -> str:
        return "<NetworkDraws: {:,} draws, {} stations, {} classes>".format(*self.demands.shape)


def as_network(form: NetworkModel | NetworkDraws) -> Network:
    return Network(form.demands, form.population, servers_by_name(form.servers, form.stations), form.classes)


def _for_every_class(values: Numbers, classes: tuple[str, ...], argument: str) -> Array:
    numbers = numbers_by_name(values, classes, argument, "class", zero=True)
    if np.isnan(numbers).any():
        raise InputError(f"{argument} has no number for class {classes[np.isnan(numbers).argmax()]!r}.")
    return numbers


def _ordered(demands: Any) -> tuple[Array, list[Iterable[str] | None]]:
    """The draws with stations and classes last, and the labels that they have on those two axes."""
    labels: list[Iterable[str] | None] = [None, None]
    if hasattr(demands, "dims"):
        cells = [dim for dim in demands.dims if dim not in DRAW_DIMS]
        cells.sort(key=lambda dim: (dim != "station", dim == "job_class"))
        if len(cells) != 2:
            raise InputError(
                f"demands has the dims {demands.dims}, but needs one of stations and one of classes beside "
                "chain and draw. Select one network, with .sel()."
            )
        demands = demands.transpose(..., *cells)
        labels = [demands[dim].values if demands[dim].dtype.kind in "OUT" else None for dim in cells]
    draws = as_numbers(demands, "demands")
    if draws.ndim not in (3, 4) or draws.size < 2 * np.prod(draws.shape[-2:]) or not draws.size:
        raise InputError(
            f"demands has shape {draws.shape}, but must be (draws, stations, classes), with two draws or "
            "more. For known demands, use solve."
        )
    return draws, labels
