"""An Op whose work is one function, which every back end runs."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from pmqn.core.types import Array, Tensor


class KernelOp(Op):
    """`build` returns a kernel, or plain Python that calls kernels, which the Numba back end compiles."""

    native = True
    """False where Numba must call back into Python."""

    def build(self) -> Callable[..., Any]:
        raise NotImplementedError

    @cached_property
    def run(self) -> Callable[..., Any]:
        return self.build()

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "run"}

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

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        raise NotImplementedError(f"{self} has no derivative.")

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.L_op = cls.pullback  # PyTensor 2's name for it


class ValueAndGradientOp(KernelOp):
    """A function of the first input, and its gradient, as two outputs of one kernel call."""

    def curvature(self) -> KernelOp:
        """The Op for the Hessian times a direction."""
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
        return [sum(terms[1:], terms[0]), *(DisconnectedType()() for _ in inputs[1:])]
