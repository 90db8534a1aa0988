"""The Ops for log G where the stations' speeds are tensors too.

Their first input has a row for each network: its flat demands, and then the values of its stations.
On the Numba back end they call back into Python, which costs little beside their convolution.
"""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from pmqn.algorithms.exact.speeds import solve_rows
from pmqn.algorithms.kernel import TOO_LARGE
from pmqn.algorithms.numerics.complex_step import complex_step
from pmqn.core.errors import BudgetError
from pmqn.core.jit import compiled
from pmqn.core.types import Array, Tensor
from pmqn.tensor.base import CurvatureOp, ValueAndGradientOp
from pmqn.tensor.batches import first_equal


class LogGWithSpeeds(ValueAndGradientOp):
    """log G and its gradient in both. They are NaN for a network that is not valid."""

    __props__ = ()
    gufunc_signature = "(b,p),(b,r),(m)->(b),(b,p)"
    native = False

    def make_node(self, points: Tensor, populations: Tensor, lengths: Tensor) -> Apply:
        inputs = [points.astype("float64"), populations.astype("float64"), lengths]
        return Apply(
            self, inputs, [pt.tensor(dtype="float64", shape=points.type.shape[:1]), inputs[0].type()]
        )

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [tuple(shapes[0][:1]), shapes[0]]

    def curvature(self) -> CurvatureOp:
        return SpeedCurvature()

    def build(self) -> Callable[..., tuple[Array, Array]]:
        def log_g(points: Array, populations: Array, lengths: Array) -> tuple[Array, Array]:
            # Copies have one layout, and so need one compilation of the kernel.
            rows = points.copy()
            jobs = populations.copy()
            return _solve(rows, jobs, lengths.copy(), first_equal(rows, jobs))

        return log_g


class SpeedCurvature(CurvatureOp):
    __props__ = ()
    gufunc_signature = "(b,p),(b,r),(m),(b,p)->(b,p)"
    native = False

    def build(self) -> Callable[..., Array]:
        def curvature(points: Array, populations: Array, lengths: Array, directions: Array) -> Array:
            n_cells = len(lengths) * populations.shape[1]
            stepped, steps = _complex_steps(points.copy(), directions.copy(), len(lengths), n_cells)
            gradients = _solve(stepped, populations.copy(), lengths.copy(), np.arange(len(points)))[1]
            return np.where(np.isnan(gradients), np.nan, gradients.imag / steps)

        return curvature


def _solve(points: Array, populations: Array, lengths: Array, first: Array) -> tuple[Array, Array]:
    status, values, gradients = solve_rows(points, populations, lengths, first)
    if status == TOO_LARGE:
        raise BudgetError(
            "A tensor in servers needs exact convolution, which is over its budget at this population. "
            "Merge classes, or give servers as numbers."
        )
    return values, gradients


@compiled
def _complex_steps(points: Array, directions: Array, n_stations: int, n_cells: int) -> tuple[Array, Array]:
    """`complex_step` for each row, with a step that is also small beside each speed."""
    stepped, steps = np.empty(points.shape, np.complex128), np.empty((len(points), 1))
    for b in range(len(points)):
        demands, along = points[b, :n_cells], directions[b, :n_cells]
        step = complex_step(demands.reshape(n_stations, -1), along.reshape(n_stations, -1))[1]
        for i in range(n_cells, points.shape[1]):
            if directions[b, i] != 0:
                step = min(step, 1e-11 * points[b, i] / abs(directions[b, i]))
        steps[b, 0] = step if step > 0 else 1.0
        for i in range(points.shape[1]):
            stepped[b, i] = complex(points[b, i], step * directions[b, i])
    return stepped, steps
