"""Registers the Ops with PyTensor's Numba back end, and with its JAX back end on demand."""

from collections.abc import Callable
from typing import Any

import numba
from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.link.numba.dispatch import basic

from pmqn.core.jit import package_digest
from pmqn.tensor.base import KernelOp


@basic.register_funcify_default_op_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Apply, **_: object) -> tuple[Callable[..., Any], int]:
    # PyTensor's cache outlives an upgrade, and a callback in it refers to Python code anywhere in pmqn.
    version = int(package_digest()[:15], 16)
    if op.native:
        is_compiled = isinstance(op.run, numba.core.dispatcher.Dispatcher)
        return op.run if is_compiled else basic.numba_njit(op.run, fastmath=False), version
    types = [numba.types.Array(numba.from_dtype(out.type.numpy_dtype), out.ndim, "C") for out in node.outputs]
    result_type = types[0] if len(types) == 1 else numba.types.Tuple(types)

    def in_python(inputs: tuple) -> Any:
        return op.run(*inputs)

    @basic.numba_njit
    def call_back(*inputs: Any) -> Any:
        with numba.objmode(result=result_type):
            result = in_python(inputs)
        return result

    return call_back, version


class _LoadJaxDispatch(GraphRewriter):
    """Registers the Ops with JAX when a graph is first compiled for it, so that others never import it."""

    def apply(self, fgraph: object) -> None:
        import pmqn.tensor.jax_dispatch  # noqa: F401


optdb.register("pmqn_load_jax_dispatch", _LoadJaxDispatch(), "jax", position=100)
