"""Throughput, queue length, utilization and response time of a known network."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmqn.algorithms import budget
from pmqn.algorithms.method import Method, Solver
from pmqn.algorithms.selection import affordable_exact, approximation, choose
from pmqn.core.errors import InputError, MethodError
from pmqn.core.network import Array, Network, check_network
from pmqn.core.printing import Printable

_MEAN_VALUE_ANALYSES = {"mva": "exact_mva", "amva": "bard_schweitzer"}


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
        Time per cycle outside the delay stations. It is 0 for a class with no jobs.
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


def solve(
    demands: ArrayLike,
    population: ArrayLike,
    servers: Any = None,
    *,
    method: str | Method = "auto",
    **options: Any,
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
    >>> solve([[1.0, 2.0], [3.0, 4.0]], [1, 1]).throughput.round(4)
    array([0.1579, 0.1053])
    """
    network = check_network(demands, population, servers)
    if method in _MEAN_VALUE_ANALYSES:
        if options:
            raise InputError(f"method={method!r} has no options.")
        analyse = getattr(import_module("pmqn.algorithms.mva"), _MEAN_VALUE_ANALYSES[str(method)])
        throughput, queue_length = analyse(network)
        return _measures(network, throughput, queue_length, str(method), method == "mva")
    if getattr(method, "name", method) == "nog":
        raise MethodError("method='nog' takes log G as 0, so it gives no performance. Use method='auto'.")
    stations = network.servers.with_delay
    if method == "auto":
        method = affordable_exact(stations, network.population[None], budget.REFERENCE) or approximation(
            stations
        )
    return solve_with(choose(method, stations, network.population, **options), network)


def solve_with(solver: Solver, network: Network) -> Performance:
    """`solve` by a solver made ready for the network's ``servers.with_delay``."""
    means = solver.throughput_and_queue_length(network.demands, network.population)
    return _measures(network, *means, solver.name, solver.exact)


def _measures(
    network: Network, throughput: Array, queue_length: Array, method: str, exact: bool
) -> Performance:
    by_class = network.demands * throughput / network.servers.rates.max(axis=1)[:, None]
    queued = queue_length[~network.servers.is_delay].sum(axis=0)
    response_time = np.divide(queued, throughput, out=np.zeros_like(queued), where=throughput > 0)
    return Performance(throughput, queue_length, by_class.sum(axis=1), by_class, response_time, method, exact)
