"""Throughput, queue length, utilization and response time of a known network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from pmqn.algorithms.budget import Calls
from pmqn.algorithms.method import Method, MethodLike, as_method
from pmqn.algorithms.mva import bard_schweitzer, exact_mva
from pmqn.algorithms.selection import choose, resolve_auto
from pmqn.core.errors import InputError, MethodError
from pmqn.core.names import check_names
from pmqn.core.network import Network, check_network
from pmqn.core.tables import Layout, Printable, Table, number
from pmqn.core.types import Array, GradientOptions, ServerList

_MEAN_VALUE_ANALYSES = {"mva": exact_mva, "amva": bard_schweitzer}


@dataclass(frozen=True, eq=False, repr=False)
class Performance(Printable):
    """A network's steady-state means, in the time unit of its demands.

    Attributes
    ----------
    throughput : ndarray, (classes,)
        Cycles completed per unit of time.
    queue_length : ndarray, (stations, classes)
        The mean number of jobs, waiting or in service.
    utilization : ndarray, (stations,)
        The busy share of each server: 0 at a delay station, and the share of peak speed at a
        load-dependent one.
    class_utilization : ndarray, (stations, classes)
        Each class's part of that.
    response_time : ndarray, (classes,)
        Time per cycle outside the delay stations, which all count as thinking here. It is 0 for a class with
        no jobs.
    method : str
        The algorithm used.
    exact : bool
        False where these figures are approximate.
    """

    throughput: Array
    queue_length: Array
    utilization: Array
    class_utilization: Array
    response_time: Array
    method: str
    exact: bool

    def _layout(self, stations: Sequence[str] | None = None, classes: Sequence[str] | None = None) -> Layout:
        stations = check_names(stations, len(self.utilization), "station")
        classes = check_names(classes, len(self.throughput), "class")
        by_class = zip(classes, self.throughput, self.response_time, strict=True)
        by_station = zip(stations, self.utilization, self.queue_length, strict=True)
        tables = [
            Table(
                "By class",
                ["class", "throughput", "response time"],
                [[name, *map(number, figures)] for name, *figures in by_class],
            ),
            Table(
                "Utilization per server, and mean queue length by class",
                ["station", "utilization", *classes],
                [[name, number(busy), *map(number, jobs)] for name, busy, jobs in by_station],
            ),
        ]
        return Layout(tables, [f"Method: {self.method} ({'exact' if self.exact else 'approximate'})."])


def solve(
    demands: ArrayLike,
    population: ArrayLike,
    servers: ServerList | None = None,
    *,
    method: MethodLike | Literal["mva", "amva"] = "auto",
    **options: Unpack[GradientOptions],
) -> Performance:
    """The steady-state performance of a closed network.

    Parameters
    ----------
    demands, population, servers
        The network, as for `log_g`.
    method : str or Method
        ``"auto"`` is exact where that takes two seconds or less. Otherwise it is LE or SPA, and the
        result has ``exact=False``. Also ``"mva"`` (exact mean-value analysis), ``"amva"``
        (Bard–Schweitzer), or any method of `log_g_and_grad`.
    **options
        The method's options.

    Returns
    -------
    Performance

    Examples
    --------
    >>> import pmqn
    >>> pmqn.solve([[1.0, 2.0], [3.0, 4.0]], [1, 1]).throughput.round(4)
    array([0.1579, 0.1053])
    """
    return solve_network(check_network(demands, population, servers), method, options)


def solve_network(
    network: Network, method: str | Method, options: Mapping[str, object] | None = None
) -> Performance:
    """`solve` for a checked network. With an axis of draws, every array of the result has it too."""
    if isinstance(method, str) and method in _MEAN_VALUE_ANALYSES:
        if options:
            raise InputError(f"method={method!r} has no options.")
        return _measures(network, *_MEAN_VALUE_ANALYSES[method](network), method, method == "mva")
    chosen = as_method(method, options)
    stations = network.servers.with_delay
    refuse_no_constant(chosen)
    chosen = resolve_auto(chosen, stations, network.population[None], Calls.FEW)
    solver = choose(chosen, stations, network.population)
    means = solver.throughput_and_queue_length(network.demands, network.population)
    return _measures(network, *means, solver.name, solver.exact)


def refuse_no_constant(method: Method) -> None:
    if method.name == "nog":
        raise MethodError("method='nog' takes log G as 0, so it gives no performance. Use method='auto'.")


def _measures(
    network: Network, throughput: Array, queue_length: Array, method: str, exact: bool
) -> Performance:
    by_class = network.demands * throughput[..., None, :] / network.servers.peak_speeds[:, None]
    waiting = queue_length[..., ~network.servers.is_think, :].sum(axis=-2)
    response_time = np.divide(waiting, throughput, out=np.zeros_like(waiting), where=throughput > 0)
    utilization = by_class.sum(axis=-1)
    return Performance(throughput, queue_length, utilization, by_class, response_time, method, exact)
