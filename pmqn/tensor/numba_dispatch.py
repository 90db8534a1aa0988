"""The Ops on PyTensor's Numba back end."""

import hashlib
import inspect
from pathlib import Path
from typing import Any

import numba
from pytensor.link.numba.dispatch import basic

from pmqn.tensor.base import KernelOp


@basic.register_funcify_default_op_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Any, **_: Any) -> tuple[Any, int]:
    sources = [
        Path(inspect.getfile(type(op))).read_bytes(),
        *(kernel.digest.encode() for kernel in op.kernels()),
    ]
    version = int(hashlib.sha256(b"".join(sources)).hexdigest()[:15], 16)
    if op.native:
        function = op.run
        return function if hasattr(function, "digest") else basic.numba_njit(
            function, fastmath=False
        ), version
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
