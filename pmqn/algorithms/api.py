"""log G and its gradient, for NumPy arrays."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from pmqn.algorithms.kernel import Kernel
from pmqn.algorithms.method import Method, MethodLike, as_method
from pmqn.algorithms.selection import choose
from pmqn.algorithms.solver import Solver
from pmqn.core.network import Network, check_network
from pmqn.core.servers import Servers, check_servers
from pmqn.core.types import Array, GradientOptions, MethodOptions, ServerList


class LogGOptions(MethodOptions, total=False):
    think_time: float | None  # of "te". In a fit this name is the anchor's


def log_g(
    demands: ArrayLike,
    population: ArrayLike,
    servers: ServerList | None = None,
    *,
    method: MethodLike = "auto",
    **options: Unpack[LogGOptions],
) -> float:
    """The log of the normalising constant of a closed product-form network.

    G makes the probabilities of all the network's states add up to 1::

        G = Σ_n Π_k [ n_k! / (μ_k(1) ... μ_k(n_k)) ] Π_r θ_kr^n_kr / n_kr!

    A state n has n_kr jobs of class r at station k, and n_k jobs there in all. θ is `demands`, and μ_k(i) is
    the speed of station k when it holds i jobs.

    Parameters
    ----------
    demands : array_like, (stations, classes)
        Service time per cycle, in any one unit of time.
    population : array_like, (classes,)
        The number of jobs of each class.
    servers : sequence, (stations,), optional
        For each station 1 (the default), a number of servers, ``inf`` for a delay station, or a list
        of its speeds with 1, 2, ... jobs, the last of which applies to any more. A number c ≥ 1 need not
        be whole: the speed with n jobs is min(n, c).
    method : str or Method
        ``"auto"`` is exact where that takes half a millisecond or less, and otherwise the saddle point,
        ``"spa"``. ``"exact"`` is the cheapest exact method. Any other name is an algorithm.
    **options
        The algorithm's options, such as ``degree=`` for ``"cub"``.

    Returns
    -------
    float
        log G. From a random method it is an `Estimate`, which has a ``standard_error``.

    Raises
    ------
    InputError, MethodError, NumericalError
        For a bad network, one outside the method's domain or budget, or a result that cannot be trusted.

    Examples
    --------
    >>> import pmqn
    >>> round(pmqn.log_g([[1.0, 2.0], [3.0, 4.0]], [1, 1]), 6)  # G = 38
    3.637586

    References
    ----------
    G. Casale, "Accelerating Performance Inference over Closed Systems by Asymptotic Methods", POMACS, 2017.
    The manual's page on methods gives each algorithm's source.
    """
    if not options and (result := _try_kernel(demands, population, servers, method)):
        return result[0]
    network, solver = _ready(demands, population, servers, method, options)
    return solver.value(network.demands, network.population)


def log_g_and_grad(
    demands: ArrayLike,
    population: ArrayLike,
    servers: ServerList | None = None,
    *,
    method: MethodLike = "auto",
    **options: Unpack[GradientOptions],
) -> tuple[float, Array]:
    """log G and its analytic gradient. The arguments are those of `log_g`.

    Returns
    -------
    float
        log G.
    ndarray, (stations, classes)
        d log G / d demands. Multiplied by `demands`, it gives the mean queue lengths.

    Examples
    --------
    >>> import numpy as np, pmqn
    >>> demands = np.array([[1.0, 2.0], [3.0, 4.0]])
    >>> value, gradient = pmqn.log_g_and_grad(demands, [5, 2])
    >>> (demands * gradient).sum(axis=0).round(6)  # each class's queue lengths add up to its jobs
    array([5., 2.])
    """
    if not options and (result := _try_kernel(demands, population, servers, method)):
        return result
    network, solver = _ready(demands, population, servers, method, options)
    return solver.value_and_gradient(network.demands, network.population)


def _try_kernel(
    demands: ArrayLike, population: ArrayLike, servers: object, method: str | Method
) -> tuple[float, Array] | None:
    """The short way for a good call, since a kernel checks its own input. None where anything is amiss.

    The callers then take the long way, which finds the cause and words the error.
    """
    try:
        theta = np.array(demands, order="C", subok=True)
        jobs = np.asanyarray(population)
        if type(theta) is not np.ndarray or theta.dtype.char != "d" or not theta.dtype.isnative:
            return None
        stations = None if servers is None else check_servers(servers, len(theta))
        kernel, table, jobs, rates = _remembered(method, stations, theta.shape, tuple(jobs.tolist()))
    except (TypeError, ValueError):
        return None
    status, value, gradient = kernel(theta, jobs, rates, table)
    return None if status else (value, gradient)


def _ready(
    demands: ArrayLike,
    population: ArrayLike,
    servers: object,
    method: str | Method,
    options: Mapping[str, object],
) -> tuple[Network, Solver]:
    network = check_network(demands, population, servers)
    return network, choose(as_method(method, options), network.servers, network.population)


@lru_cache(maxsize=256)
def _remembered(
    method: str | Method, servers: Servers | None, shape: tuple[int, int], population: tuple[float, ...]
) -> tuple[Kernel, Array, Array, Array]:
    """The kernel and its other arguments. None of them depends on the demands."""
    network, solver = _ready(np.ones(shape), population, servers, method, {})
    return *solver.require_gradient(), network.population.astype(np.float64), network.servers.rates
