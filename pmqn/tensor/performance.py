"""Throughput, response time, utilization and queue length as tensors."""

from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pytensor.tensor as pt

from pmqn.algorithms.method import Method, MethodLike, as_method
from pmqn.core.errors import InputError
from pmqn.core.types import GradientOptions, NamedTensors, Tensor, TensorServersLike
from pmqn.solving.performance import refuse_no_constant
from pmqn.tensor.automatic import automatic
from pmqn.tensor.graph import log_g_and_grad
from pmqn.tensor.network import as_network
from pmqn.tensor.servers import TensorServers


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
    demands: NamedTensors,
    population: NamedTensors,
    servers: TensorServersLike | None = None,
    *,
    think_time: NamedTensors | None = None,
    method: MethodLike = "auto",
    **options: Unpack[GradientOptions],
) -> TensorPerformance:
    """The steady-state means of a closed network, differentiable twice in `demands` and in `servers`.

    All of them come from one call for log G and its gradient. Where the network is not valid, they are NaN.

    Parameters
    ----------
    demands : tensor_like (..., stations, classes), or dict by station of tensor_like (..., classes)
        Service time per cycle, in any one unit of time.
    population : tensor_like (..., classes), or dict by class
        Its leading axes broadcast against those of `demands`, so that one call serves several loads.
    servers : sequence (stations,), or dict by station, optional
        As for `pmqn.tensor.log_g`. Names come from a dict of demands, or from the dims of a model's variable.
    think_time : tensor_like (..., classes), or dict by class, optional
        The demand at one more station, a delay, which comes last in the results.
    method : str or Method
        ``"auto"`` is exact where the batch takes up to 20 ms, and wherever the population may change or a
        tensor is in `servers`. Otherwise it is calibrated: at `demands` if they are known, or where a
        `pmqn.ClosedNetwork` or `pmqn.mean_logp` already in the model puts them, or at their prior's median.
        It gives an `ApproximationWarning` where a mean may be over 0.2% off. Away from a likelihood's
        estimate, that holds for throughput and utilization. The other means err by about a tenth of their
        posterior spread.
    **options
        The method's options.

    Returns
    -------
    TensorPerformance
        In the time unit of `demands`.

    Examples
    --------
    >>> import numpy as np, pytensor.tensor as pt, pmqn
    >>> cores = pt.dscalar("cores")
    >>> throughput = pmqn.tensor.solve([[1.0], [1.0]], [[1], [50]], [cores, np.inf]).throughput
    >>> throughput.eval({cores: 2.5}, mode="FAST_COMPILE").round(3).tolist()
    [[0.5], [2.5]]
    """
    network = as_network(demands, population, servers, think_time)
    theta, stations, tensors = network.demands, network.servers, network.tensors
    if stations is None:
        raise InputError("The shape of demands does not say how many stations there are. Give servers.")
    chosen = as_method(method, options)
    probed = stations.with_delay
    refuse_no_constant(chosen)
    padded = pt.concatenate([theta, pt.zeros_like(theta[..., :1, :])], axis=-2) if probed.probe else theta
    # Convolution is exact at any size, or gives an error past its budget.
    resolved = automatic(network, chosen, probed) or Method("ca")
    gradient = log_g_and_grad(replace(network, demands=padded, servers=probed), resolved)[1]
    throughput = gradient[..., int(np.argmax(probed.is_delay)), :]
    queue_length = theta * gradient[..., : len(stations), :]
    by_class = theta * throughput[..., None, :] / TensorServers(stations, tensors).peak_speeds()[:, None]
    waiting = (queue_length * ~stations.is_think[:, None]).sum(axis=-2)
    response_time = waiting / pt.switch(pt.eq(throughput, 0), 1, throughput)
    return TensorPerformance(throughput, queue_length, by_class.sum(axis=-1), by_class, response_time)
