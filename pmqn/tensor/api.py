"""log G and its gradient as tensors."""

from typing import Unpack

from pmqn.algorithms.method import Method, MethodLike, as_method
from pmqn.core.types import GradientOptions, NamedTensors, Tensor, TensorServersLike
from pmqn.tensor.automatic import automatic
from pmqn.tensor.graph import log_g_and_grad
from pmqn.tensor.network import TensorNetwork, as_network


def log_g(
    demands: NamedTensors,
    population: NamedTensors,
    servers: TensorServersLike | None = None,
    *,
    method: MethodLike = "auto",
    **options: Unpack[GradientOptions],
) -> Tensor:
    """log G as a tensor, differentiable three times in `demands` and in any tensors in `servers`.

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
        Any with an analytic gradient. ``"auto"`` is as for `solve`, except where the population or the number
        of stations is unknown until the graph runs. There it is exact up to 0.5 ms per call, and otherwise
        plain SPA, whose gradient is a percent or two off.
    **options
        The method's options.

    Returns
    -------
    TensorVariable, (...)

    Examples
    --------
    >>> import pmqn
    >>> round(float(pmqn.tensor.log_g([[1.0, 2.0], [3.0, 4.0]], [1, 1]).eval()), 6)  # G = 38
    3.637586
    """
    return _both(as_network(demands, population, servers), as_method(method, options))[0]


def log_g_grad(
    demands: NamedTensors,
    population: NamedTensors,
    servers: TensorServersLike | None = None,
    *,
    method: MethodLike = "auto",
    **options: Unpack[GradientOptions],
) -> Tensor:
    """The gradient of `log_g` in `demands`, as a tensor. A graph that has both calls the kernel once.

    Returns
    -------
    TensorVariable, (..., stations, classes)

    Examples
    --------
    >>> import pmqn
    >>> (38 * pmqn.tensor.log_g_grad([[1.0, 2.0], [3.0, 4.0]], [1, 1]).eval()).round(6)  # G = 38
    array([[ 8.,  5.],
           [10.,  7.]])
    """
    return _both(as_network(demands, population, servers), as_method(method, options))[1]


def _both(network: TensorNetwork, method: Method) -> tuple[Tensor, Tensor]:
    return log_g_and_grad(network, automatic(network, method) or method)
