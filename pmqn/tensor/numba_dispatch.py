"""The Ops on PyTensor's Numba back end."""

from typing import Any

import numba
from pytensor.link.numba.dispatch import basic

from pmqn.core.jit import package_digest
from pmqn.tensor.base import KernelOp


@basic.register_funcify_default_op_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Any, **_: Any) -> tuple[Any, int]:
    # PyTensor's cache outlives an upgrade, and a callback in it refers to Python code anywhere in pmqn.
    version = int(package_digest()[:15], 16)
    if op.native:
        is_compiled = isinstance(op.run, numba.core.dispatcher.Dispatcher)
        return op.run if is_compiled else basic.numba_njit(op.run, fastmath=False), version
    (output,) = node.outputs
    result_type = numba.types.Array(numba.from_dtype(output.type.numpy_dtype), output.ndim, "C")

    def in_python(inputs: tuple) -> Any:
        return op.run(*inputs)

    @basic.numba_njit
    def call_back(*inputs: Any) -> Any:
        with numba.objmode(result=result_type):
            result = in_python(inputs)
        return result

    return call_back, version
