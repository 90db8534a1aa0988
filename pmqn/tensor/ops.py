"""The Ops behind `pmqn.tensor.log_g`. Each takes a flat batch of networks.

Their `tables` have one row for the whole batch, or one for each network.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from pmqn.algorithms.kernel import Kernel
from pmqn.algorithms.method import Method
from pmqn.algorithms.selection import choose
from pmqn.core.numbers import check_population
from pmqn.core.servers import Servers, check_servers
from pmqn.core.types import Array, TensorLike
from pmqn.tensor.base import CurvatureOp, ValueAndGradientOp
from pmqn.tensor.batches import curvature_for, solver_for


class Rule(NamedTuple):
    """A quadrature rule whose table waits for the population or the number of stations, at run time."""

    name: str
    options: tuple[tuple[str, object], ...]
    servers: Servers | None

    def around(self, run: Callable[..., Any]) -> Callable[..., Any]:
        """An Op's function, with the table made for each call."""

        def with_table(demands: Array, populations: Array, rates: Array, _: Array, *rest: Array) -> Any:
            servers = check_servers(self.servers, demands.shape[1])
            jobs = check_population(populations)
            table = choose(Method(self.name, **dict(self.options)), servers, jobs).require_gradient()[1]
            return run(demands, populations, rates, table[None], *rest)

        return with_table


class LogG(ValueAndGradientOp):
    """log G and its gradient. Both are NaN for a network that is not valid, or that the method fails on."""

    __props__ = ("kernel", "rule")
    gufunc_signature = "(b,m,r),(b,r),(m,d),(n,t)->(b),(b,m,r)"

    def __init__(self, kernel: Kernel, rule: Rule | None = None) -> None:
        self.kernel = kernel
        self.rule = rule
        self.native = rule is None

    def make_node(self, *inputs: TensorLike) -> Apply:
        demands, *others = (pt.as_tensor(array).astype("float64") for array in inputs)
        values = pt.tensor(dtype="float64", shape=demands.type.shape[:1])
        return Apply(self, [demands, *others], [values, demands.type()])

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [tuple(shapes[0][:1]), shapes[0]]

    def curvature(self) -> CurvatureOp:
        return LogGCurvature(self.kernel, self.rule)

    def build(self) -> Callable[..., tuple[Array, Array]]:
        solve = solver_for(self.kernel)

        def log_g(demands: Array, populations: Array, rates: Array, tables: Array) -> tuple[Array, Array]:
            # Copies have one layout, and so need one compilation of the kernel.
            return solve(demands.copy(), populations.copy(), rates.copy(), tables.copy())

        return log_g if self.rule is None else self.rule.around(log_g)


class LogGCurvature(CurvatureOp):
    __props__ = ("kernel", "rule")
    gufunc_signature = "(b,m,r),(b,r),(m,d),(n,t),(b,m,r)->(b,m,r)"

    def __init__(self, kernel: Kernel, rule: Rule | None) -> None:
        self.kernel = kernel
        self.rule = rule
        self.native = rule is None

    def build(self) -> Callable[..., Array]:
        curve = curvature_for(self.kernel)

        def curvature(
            demands: Array, populations: Array, rates: Array, tables: Array, directions: Array
        ) -> Array:
            return curve(demands.copy(), populations.copy(), rates.copy(), tables.copy(), directions.copy())

        return curvature if self.rule is None else self.rule.around(curvature)
