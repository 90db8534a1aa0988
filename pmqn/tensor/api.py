"""Building the graph for log G from arrays or tensors of any batch shape."""

from collections.abc import Mapping
from typing import Unpack

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.sharedvar import TensorSharedVariable

from pmqn.algorithms.method import Method, MethodLike, as_method
from pmqn.algorithms.registry import ALGORITHMS, SIZED
from pmqn.algorithms.selection import choose
from pmqn.core.errors import InputError
from pmqn.core.numbers import as_numbers, check_population
from pmqn.core.servers import Servers, check_servers
from pmqn.core.types import Array, GradientOptions, Tensor, TensorLike, TensorServerList
from pmqn.evidence.snapshots.statistics import group_rows
from pmqn.tensor.ops import LogG, RuleTable
from pmqn.tensor.servers import TensorServers, has_tensors, split_servers
from pmqn.tensor.speed_ops import LogGWithSpeeds


def log_g(
    demands: TensorLike,
    population: TensorLike,
    servers: TensorServerList | None = None,
    *,
    method: MethodLike = "auto",
    **options: Unpack[GradientOptions],
) -> Tensor:
    """log G as a tensor, differentiable twice in `demands` and in any tensors in `servers`.

    Where the demands are not a valid network's, or the method fails, it is NaN, which a sampler rejects.
    Equal networks in a batch are solved once.

    Parameters
    ----------
    demands : tensor_like, (..., stations, classes)
    population : tensor_like, (..., classes)
        Its leading axes broadcast against those of `demands`.
    servers : sequence, (stations,), optional
        As for `pmqn.log_g`, and an entry may be a tensor: a scalar number of servers c ≥ 1, or a vector of
        speeds. That needs exact convolution. At a whole c, the derivative is the one from above.
    method : str or Method
        Any with an analytic gradient. ``"auto"`` is exact where that is cheap and otherwise plain
        SPA, whose gradient is a percent or two off. For a likelihood, use `pmqn.ClosedNetwork`,
        `pmqn.mean_logp`, or a method from `pmqn.calibrate`.
    **options
        The method's options.

    Returns
    -------
    TensorVariable, (...)
    """
    fixed, tensors = split_servers(servers)
    return log_g_and_grad(demands, population, fixed, as_method(method, options), tensors)[0]


def log_g_grad(
    demands: TensorLike,
    population: TensorLike,
    servers: TensorServerList | None = None,
    *,
    method: MethodLike = "auto",
    **options: Unpack[GradientOptions],
) -> Tensor:
    """The gradient of `log_g` in `demands`, as a tensor. A graph that has both calls the kernel once.

    Returns
    -------
    TensorVariable, (..., stations, classes)
    """
    fixed, tensors = split_servers(servers)
    return log_g_and_grad(demands, population, fixed, as_method(method, options), tensors)[1]


def as_tensors(
    demands: TensorLike, population: TensorLike, servers: object
) -> tuple[Tensor, Tensor, Servers | None]:
    """Check what can be before the graph runs. Servers are None if the number of stations is unknown."""
    theta, jobs = _as_tensor(demands, "demands"), _as_tensor(population, "population")
    if isinstance(jobs, Constant):
        jobs = pt.as_tensor(np.atleast_1d(check_population(jobs.data)))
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
    return theta, jobs, None if servers is None and n_stations is None else check_servers(servers, n_stations)


def _as_tensor(values: TensorLike, name: str) -> Tensor:
    """A tensor as it is, nested lists with tensors stacked, and anything else as a checked constant."""
    return pt.stacklists(values) if has_tensors(values) else pt.as_tensor(as_numbers(values, name))


def current_value(tensor: Tensor) -> Array | None:
    """The value now of a tensor that depends on constants and ``pm.Data`` alone."""
    if isinstance(tensor, Constant):
        return tensor.data
    sources = [source for source in ancestors([tensor]) if source.owner is None]
    if all(isinstance(source, Constant | TensorSharedVariable) for source in sources):
        return np.asarray(tensor.eval(mode="FAST_COMPILE"))
    return None


def is_data(values: object) -> bool:
    """Whether ``pm.set_data`` could change it."""
    sources = ancestors([values]) if isinstance(values, Variable) else ()
    return any(isinstance(source, TensorSharedVariable) for source in sources)


def distinct_populations(population: Tensor) -> Array | None:
    """The different rows of its `current_value`, if it has one."""
    jobs = current_value(population)
    return None if jobs is None else group_rows(check_population(jobs).reshape(-1, jobs.shape[-1]))[0]


def flatten_batch(theta: Tensor, jobs: Tensor) -> tuple[Tensor, Tensor, tuple[Tensor, ...] | None]:
    """(batch, stations, classes) and (batch, classes) from arrays that broadcast, and their batch shape."""
    if theta.ndim == 2 and jobs.ndim == 1:
        return theta[None], jobs[None], None
    batch = tuple(pt.broadcast_shape(theta[..., 0, 0], jobs[..., 0]))
    cells = (theta.shape[-2], theta.shape[-1])
    theta, jobs = pt.broadcast_to(theta, (*batch, *cells)), pt.broadcast_to(jobs, (*batch, jobs.shape[-1]))
    return theta.reshape((-1, *cells)), jobs.reshape((-1, jobs.shape[-1])), batch


def log_g_and_grad(
    demands: TensorLike,
    population: TensorLike,
    servers: object,
    method: Method,
    tensors: Mapping[int, Tensor] | None = None,
) -> tuple[Tensor, Tensor]:
    """`tensors` take the place of some stations' entries in `servers`."""
    theta, jobs, stations = as_tensors(demands, population, servers)
    populations = None if stations is None or is_data(jobs) else distinct_populations(jobs)
    flat_theta, flat_jobs, batch = flatten_batch(theta, jobs)
    if tensors and stations:
        varying = TensorServers(stations, tensors)
        varying.check_method(method, distinct_populations(jobs))
        n_classes = theta.type.shape[-1] or jobs.type.shape[-1] or theta.shape[-1]
        value, gradient = _with_tensor_servers(flat_theta, flat_jobs, varying, n_classes)
    else:
        value, gradient = _with_fixed_servers(flat_theta, flat_jobs, stations, populations, method)
    if batch is None:
        return value[0], gradient[0]
    return value.reshape(batch), gradient.reshape((*batch, theta.shape[-2], theta.shape[-1]))


def _with_tensor_servers(
    theta: Tensor, jobs: Tensor, servers: TensorServers, n_classes: int | Tensor
) -> tuple[Tensor, Tensor]:
    values, lengths = servers.packed()
    rows = pt.broadcast_to(values, (theta.shape[0], values.shape[0]))
    value, gradient = LogGWithSpeeds()(pt.concatenate([theta.flatten(2), rows], axis=1), jobs, lengths)
    return value, gradient[:, : len(servers.fixed) * n_classes].reshape(tuple(theta.shape))


def _with_fixed_servers(
    theta: Tensor, jobs: Tensor, stations: Servers | None, populations: Array | None, method: Method
) -> tuple[Tensor, Tensor]:
    is_sized = method.name in ALGORITHMS and SIZED in ALGORITHMS[method.name].traits
    table_comes_later = is_sized and populations is None
    assumed = stations or check_servers(None, method._n_stations)
    solver = choose(method, assumed, np.ones(1) if table_comes_later else populations)
    kernel, table = solver.require_gradient()
    if table_comes_later:
        table = RuleTable(method.name, tuple(method.options.items()), stations)(theta.shape[-2], jobs)
    rates = pt.ones((theta.shape[-2], 1)) if stations is None else stations.rates
    value, gradient = LogG(kernel)(theta, jobs, rates, table)
    return value, gradient
