"""Registers the Ops with PyTensor's Numba back end, and with its JAX back end on demand."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numba
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import GraphRewriter

from pmqn.core.jit import Late, package_digest
from pmqn.tensor.base import KernelOp, PythonOp
from pmqn.tensor.compat import numba_funcify, numba_njit, optdb, register_funcify_default_op_cache_key

JAX_DISPATCH = "pmqn.tensor.jax_dispatch"


def _funcify(op: KernelOp, node: Apply, **_: object) -> tuple[Callable[..., Any], int]:
    # PyTensor's cache outlives an upgrade, and a callback in it refers to Python code anywhere in pmqn.
    version = int(package_digest()[:15], 16)
    if not op.native:
        return _call_back(op, node), version
    if not isinstance(op.run, numba.core.dispatcher.Dispatcher):
        return numba_njit(op.run, fastmath=False), version
    result_type = _result_type(node)
    kernel = Late(op.run, lambda *_: result_type)

    @numba_njit
    def call_kernel(*inputs: Any) -> Any:
        return kernel(*inputs)

    return call_kernel, version


def _result_type(node: Apply) -> numba.types.Type:
    types = [numba.types.Array(numba.from_dtype(out.type.numpy_dtype), out.ndim, "C") for out in node.outputs]
    return types[0] if len(types) == 1 else numba.types.Tuple(types)


def _call_back(op: PythonOp, node: Apply, **_: object) -> Callable[..., Any]:
    result_type = _result_type(node)

    def in_python(inputs: tuple) -> Any:
        return op.run(*inputs)

    @numba_njit
    def call_back(*inputs: Any) -> Any:
        with numba.objmode(result=result_type):
            result = in_python(inputs)
        return result

    return call_back


class _LoadJaxDispatch(GraphRewriter):
    """Registers the Ops with JAX when a graph is first compiled for it, so that others never import it."""

    def apply(self, fgraph: object) -> None:
        import_module(JAX_DISPATCH)


class _BackEnds:
    """Pickled with each Op. A process that unpickles a compiled function runs no rewrite, and needs this."""

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[bool]]:
        return _restore_back_ends, (JAX_DISPATCH in sys.modules,)


def _restore_back_ends(with_jax: bool) -> _BackEnds:
    if with_jax:
        import_module(JAX_DISPATCH)
    return _BackEnds()


PythonOp.pickled_with = _BackEnds()
# Without these, PyTensor runs the Ops in Numba's object mode.
if numba_njit and register_funcify_default_op_cache_key:
    register_funcify_default_op_cache_key(KernelOp)(_funcify)
if numba_njit and numba_funcify:
    numba_funcify.register(PythonOp)(_call_back)
if optdb is None:
    _restore_back_ends("jax" in sys.modules)
else:
    optdb.register("pmqn_load_jax_dispatch", _LoadJaxDispatch(), "jax", position=100)
