"""An Op whose work is one function, which every back end runs."""

from collections.abc import Callable, Sequence
from functools import cached_property
from importlib import import_module
from typing import Any

from pytensor.compile import optdb
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import GraphRewriter


class KernelOp(Op):
    """`build` returns a kernel, or plain Python that calls kernels, which the Numba back end compiles."""

    native = True
    """False where Numba must call back into Python."""

    def build(self) -> Callable[..., Any]:
        raise NotImplementedError

    @cached_property
    def run(self) -> Callable[..., Any]:
        return self.build()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "run"}

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        raise NotImplementedError

    def infer_shape(self, *args: Any) -> list[tuple]:  # PyTensor 2 passes the graph first, and 3 does not
        return self.output_shapes(*args[-1])

    def perform(self, node: Any, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        if len(outputs) == 1:
            outputs[0][0] = self.run(*inputs)
        else:
            outputs[0][0], outputs[1][0] = self.run(*inputs)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        raise NotImplementedError(f"{self} has no derivative.")

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.L_op = cls.pullback  # PyTensor 2's name for it


class _LoadJaxDispatch(GraphRewriter):
    """Registers the Ops with JAX when a graph is first compiled for it, so that others never import it."""

    def apply(self, fgraph: Any) -> None:
        import_module("pmqn.tensor.jax_dispatch")


optdb.register("pmqn_load_jax_dispatch", _LoadJaxDispatch(), "jax", position=100)
import_module("pmqn.tensor.numba_dispatch")
