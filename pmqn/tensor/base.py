"""An Op whose work is one function, which every back end runs, and the derivatives of such Ops."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from pmqn.core.types import Array, Tensor

STEP = 1e-5
"""Of a difference, relative to each entry. Truncation and rounding then cost about 1e-10 each."""


class PythonOp(Op):
    """`build` returns any Python function, into which compiled graphs call back."""

    pickled_with: ClassVar[object] = None

    def build(self) -> Callable[..., Any]:
        raise NotImplementedError

    @cached_property
    def run(self) -> Callable[..., Any]:
        return self.build()

    def __getstate__(self) -> dict[str, object]:
        state = {key: value for key, value in vars(self).items() if key != "run"}
        return state | {"pickled_with": type(self).pickled_with}

    def __str__(self) -> str:
        return type(self).__name__  # a kernel prints as its address

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        raise NotImplementedError

    def infer_shape(self, *args: Any) -> list[tuple]:  # PyTensor 2 passes the graph first, and 3 does not
        return self.output_shapes(*args[-1])

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list[list[Array | None]]) -> None:
        if len(outputs) == 1:
            outputs[0][0] = self.run(*inputs)
        else:
            outputs[0][0], outputs[1][0] = self.run(*inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False] * len(node.outputs) for _ in node.inputs]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return disconnected(inputs)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.L_op = cls.pullback  # PyTensor 2's name for it


class KernelOp(PythonOp):
    """Its ``__props__`` say all that it does, so a graph that has it can be cached on disk.

    `build` returns a kernel, or plain Python that calls kernels, which the Numba back end compiles.
    """

    native = True
    """False where Numba must call back into Python."""


def disconnected(inputs: Sequence[Tensor]) -> list[Tensor]:
    return [DisconnectedType()() for _ in inputs]


class ValueAndGradientOp(KernelOp):
    """A function of the first input, and its gradient, as two outputs of one kernel call."""

    def curvature(self) -> "CurvatureOp":
        raise NotImplementedError(f"{self} has no second derivative.")

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i == 0] * 2 for i in range(len(node.inputs))]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        on_value, on_gradient = cotangents
        gradient = outputs[1]
        terms = []
        if not isinstance(on_value.type, DisconnectedType):
            terms.append(pt.shape_padright(on_value, gradient.ndim - on_value.ndim) * gradient)
        if not isinstance(on_gradient.type, DisconnectedType):
            terms.append(self.curvature()(*inputs, on_gradient))
        return [sum(terms[1:], terms[0]), *disconnected(inputs[1:])]


class _AlongDirections(KernelOp):
    """Its inputs are those of a `ValueAndGradientOp` on a batch, and then directions in the first."""

    def make_node(self, *inputs: Tensor) -> Apply:
        arrays = [pt.as_tensor(array) for array in inputs]
        arrays[-1] = arrays[-1].astype("float64")
        return Apply(self, arrays, [arrays[0].type()])

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [shapes[0]]


class CurvatureOp(_AlongDirections):
    """The Hessian times a direction."""

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i in (0, len(node.inputs) - 1)] for i in range(len(node.inputs))]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        by_point = ThirdDerivative(self)(*inputs, *cotangents)
        by_direction = self(*inputs[:-1], *cotangents)
        return [by_point, *disconnected(inputs[1:-1]), by_direction]


class ThirdDerivative(_AlongDirections):
    """The change of a `CurvatureOp` along one more direction, by differences of second order.

    They only ever step upwards, since a demand may be 0 and a number of servers may be 1 or at a kink.
    """

    __props__ = ("curvature",)
    native = False

    def __init__(self, curvature: CurvatureOp) -> None:
        self.curvature = curvature

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i in (0, len(node.inputs) - 2, len(node.inputs) - 1)] for i in range(len(node.inputs))]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        raise NotImplementedError("log G has three derivatives, and so a network's means have two.")

    def build(self) -> Callable[..., Array]:
        curvature = self.curvature.run

        def change(points: Array, *inputs: Array) -> Array:
            *others, along = inputs
            axes = tuple(range(1, points.ndim))
            here = curvature(points, *others)
            sizes = np.where(points > 0, points, points.mean(axis=axes, keepdims=True) + 1e-300)
            total = np.zeros(points.shape)
            for sign in (1, -1):
                rise = np.maximum(sign * along, 0)
                if rise.any():
                    reach = (rise / sizes).max(axis=axes, keepdims=True)
                    step = STEP / np.where(reach > 0, reach, 1)
                    near, far = (curvature(points + n * step * rise, *others) for n in (1, 2))
                    total += sign * (4 * (near - here) - (far - here)) / (2 * step)
            return total + 0 * here  # NaN where the network is not valid

        return change
