"""Throughput, response time, utilization and queue length as tensors."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pytensor.tensor as pt

from pmqn.algorithms.budget import Calls
from pmqn.algorithms.method import Method, MethodLike, as_method
from pmqn.algorithms.selection import affordable_exact, approximation
from pmqn.core.errors import ApproximationWarning, InputError, warn
from pmqn.core.servers import Servers
from pmqn.core.types import GradientOptions, Tensor, TensorLike, TensorServerList
from pmqn.solving.performance import refuse_no_constant
from pmqn.tensor.api import as_tensors, distinct_populations, is_data, log_g_and_grad
from pmqn.tensor.servers import TensorServers, split_servers


@dataclass(frozen=True, eq=False)
class TensorPerformance:
    """A network's steady-state means as tensors, with the meanings that they have in `pmqn.Performance`.

    Attributes
    ----------
    throughput, response_time : TensorVariable, (..., classes)
    queue_length, class_utilization : TensorVariable, (..., stations, classes)
    utilization : TensorVariable, (..., stations)
    """

    throughput: Tensor
    queue_length: Tensor
    utilization: Tensor
    class_utilization: Tensor
    response_time: Tensor


def solve(
    demands: TensorLike,
    population: TensorLike,
    servers: TensorServerList | None = None,
    *,
    method: MethodLike = "auto",
    **options: Unpack[GradientOptions],
) -> TensorPerformance:
    """The steady-state means of a closed network, differentiable in `demands` and any tensors in `servers`.

    All of them come from one call for log G and its gradient. Where the network is not valid, they are NaN.

    Parameters
    ----------
    demands : tensor_like, (..., stations, classes)
        Service time per cycle, in any one unit of time.
    population : tensor_like, (..., classes)
        Its leading axes broadcast against those of `demands`, so that one call serves several loads.
    servers : sequence, (stations,), optional
        As for `pmqn.tensor.log_g`.
    method : str or Method
        ``"auto"`` is exact where a call takes up to 20 ms, and wherever the population may change or a
        tensor is in `servers`. Otherwise it is LE or SPA, with an `ApproximationWarning`.
    **options
        The method's options.

    Returns
    -------
    TensorPerformance
        In the time unit of `demands`.

    Examples
    --------
    >>> cores = pt.dscalar("cores")
    >>> throughput = solve([[1.0], [1.0]], [[1], [50]], [cores, np.inf]).throughput
    >>> throughput.eval({cores: 2.5}, mode="FAST_COMPILE").round(3).tolist()
    [[0.5], [2.5]]
    """
    fixed, tensors = split_servers(servers)
    theta, jobs, stations = as_tensors(demands, population, fixed)
    if stations is None:
        raise InputError("The shape of demands does not say how many stations there are. Give servers.")
    chosen, probed = as_method(method, options), stations.with_delay
    refuse_no_constant(chosen)
    if chosen.name == "auto" and not tensors:
        chosen = _automatic(probed, jobs)
    padded = pt.concatenate([theta, pt.zeros_like(theta[..., :1, :])], axis=-2) if probed.probe else theta
    gradient = log_g_and_grad(padded, jobs, probed, chosen, tensors)[1]
    throughput = gradient[..., int(np.argmax(probed.is_delay)), :]
    queue_length = theta * gradient[..., : len(stations), :]
    by_class = theta * throughput[..., None, :] / TensorServers(stations, tensors).peak_speeds()[:, None]
    waiting = (queue_length * ~stations.is_think[:, None]).sum(axis=-2)
    response_time = waiting / pt.switch(pt.eq(throughput, 0), 1, throughput)
    return TensorPerformance(throughput, queue_length, by_class.sum(axis=-1), by_class, response_time)


def _automatic(servers: Servers, population: Tensor) -> Method:
    populations = None if is_data(population) else distinct_populations(population)
    if populations is None:
        return Method("ca")  # exact at any size, or an error past its budget
    if exact := affordable_exact(servers, populations, Calls.UNCALIBRATED_SAMPLER):
        return exact
    plain = approximation(servers)
    warn(
        f"This network is too large for an exact method in a sampler. Plain {plain.name!r} is used, whose "
        "means can be 1–2% off. Pass method=pmqn.calibrate(...), or name the plain method.",
        ApproximationWarning,
    )
    return plain
