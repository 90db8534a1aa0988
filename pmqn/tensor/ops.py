"""The Ops behind `pmqn.tensor.log_g`. Each takes a flat batch of networks."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from pmqn.algorithms.kernel import Kernel
from pmqn.algorithms.method import Method
from pmqn.algorithms.numerics.complex_step import complex_step
from pmqn.algorithms.selection import choose
from pmqn.core.numbers import check_population
from pmqn.core.servers import Servers, check_servers
from pmqn.core.types import Array, Tensor, TensorLike
from pmqn.tensor.base import KernelOp, ValueAndGradientOp
from pmqn.tensor.batches import check_shapes, copy_repeats, first_equal, store


class LogG(ValueAndGradientOp):
    """log G and its gradient. Both are NaN for a network that is not valid, or that the method fails on."""

    __props__ = ("kernel",)
    gufunc_signature = "(b,m,r),(b,r),(m,d),(t)->(b),(b,m,r)"

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def make_node(self, *inputs: TensorLike) -> Apply:
        demands, *others = (pt.as_tensor(array).astype("float64") for array in inputs)
        values = pt.tensor(dtype="float64", shape=demands.type.shape[:1])
        return Apply(self, [demands, *others], [values, demands.type()])

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [tuple(shapes[0][:1]), shapes[0]]

    def curvature(self) -> KernelOp:
        return LogGCurvature(self.kernel)

    def build(self) -> Callable[..., tuple[Array, Array]]:
        kernel = self.kernel

        def log_g(demands: Array, populations: Array, rates: Array, table: Array) -> tuple[Array, Array]:
            # Copies have one layout, and so need one compilation of the kernel.
            theta, jobs, speeds, options = demands.copy(), populations.copy(), rates.copy(), table.copy()
            check_shapes(theta, jobs, speeds)
            first = first_equal(theta, jobs)
            values, gradients = np.empty(len(theta)), np.empty(theta.shape)
            for b in np.flatnonzero(first == np.arange(len(theta))):
                status, values[b], gradient = kernel(theta[b], jobs[b], speeds, options)
                store(status, gradient, gradients[b])
            if len(theta) > 1:
                copy_repeats(first, values, gradients)
            return values, gradients

        return log_g


class LogGCurvature(KernelOp):
    """The Hessian of log G times a direction, which is the last input."""

    __props__ = ("kernel",)
    gufunc_signature = "(b,m,r),(b,r),(m,d),(t),(b,m,r)->(b,m,r)"

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def make_node(self, *inputs: TensorLike) -> Apply:
        arrays = [pt.as_tensor(array).astype("float64") for array in inputs]
        return Apply(self, arrays, [arrays[0].type()])

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [shapes[0]]

    def build(self) -> Callable[..., Array]:
        kernel = self.kernel

        def curvature(
            demands: Array, populations: Array, rates: Array, table: Array, directions: Array
        ) -> Array:
            speeds, options, products = rates.copy(), table.copy(), np.empty(demands.shape)
            for b in range(len(demands)):
                point, step = complex_step(demands[b].copy(), directions[b].copy())
                status, _, gradient = kernel(point, populations[b].copy(), speeds, options)
                # A failure's NaN is in the real part.
                store(status, gradient.imag / step + 0 * gradient.real, products[b])
            return products

        return curvature


class RuleTable(KernelOp):
    """A quadrature rule's table, where the population or the number of stations comes at run time."""

    __props__ = ("name", "options", "servers")
    native = False

    def __init__(self, name: str, options: tuple[tuple[str, object], ...], servers: Servers | None) -> None:
        self.name, self.options, self.servers = name, options, servers

    def make_node(self, n_stations: Tensor, populations: Tensor) -> Apply:
        return Apply(self, [pt.as_tensor(n_stations), pt.as_tensor(populations)], [pt.dvector()])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False], [False]]

    def build(self) -> Callable[..., Array]:
        def table(n_stations: Array, populations: Array) -> Array:
            servers, jobs = check_servers(self.servers, int(n_stations)), check_population(populations)
            solver = choose(Method(self.name, **dict(self.options)), servers, jobs)
            return np.array(solver.require_gradient()[1])

        return table
