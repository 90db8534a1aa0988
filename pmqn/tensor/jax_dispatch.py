"""The Ops on PyTensor's JAX back end, as callbacks into the same kernels."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.custom_derivatives import CustomVJPPrimal, SymbolicZero
from pytensor.graph.basic import Apply

from pmqn.tensor.base import PythonOp, ValueAndGradientOp
from pmqn.tensor.compat import jax_funcify

Pair = tuple[jax.Array, jax.Array]
Saved = tuple[list[jax.Array], jax.Array]


def _callback(op: PythonOp, dtype: str = "float64") -> Callable[..., Any]:
    def on_host(*inputs: jax.Array) -> object:
        return op.run(*(np.array(array) for array in inputs))

    def call(*inputs: jax.Array) -> jax.Array | Pair:
        shapes = op.output_shapes(*(np.shape(array) for array in inputs))
        types = tuple(jax.ShapeDtypeStruct(shape, dtype) for shape in shapes)
        result = types if len(types) > 1 else types[0]
        return jax.pure_callback(on_host, result, *inputs, vmap_method="sequential")

    return call


@jax_funcify.register(PythonOp)
def _funcify(op: PythonOp, node: Apply, **_: object) -> Callable[..., Any]:
    return _callback(op, node.outputs[0].dtype)


@jax_funcify.register(ValueAndGradientOp)
def _funcify_value_and_gradient(op: ValueAndGradientOp, **_: object) -> Callable[..., Any]:
    call = _callback(op)

    def forward(*primals: CustomVJPPrimal) -> tuple[Pair, Saved]:
        inputs = [primal.value for primal in primals]
        value, gradient = call(*inputs)
        return (value, gradient), (inputs, gradient)

    def backward(saved: Saved, cotangents: Pair) -> tuple[jax.Array | None, ...]:
        (inputs, gradient), (on_value, on_gradient) = saved, cotangents
        total = jax.numpy.zeros_like(gradient)
        if not isinstance(on_value, SymbolicZero):
            total += on_value.reshape(on_value.shape + (1,) * (gradient.ndim - on_value.ndim)) * gradient
        if not isinstance(on_gradient, SymbolicZero):
            total += _callback(op.curvature())(*inputs, on_gradient)
        return (total, *[None] * (len(inputs) - 1))

    differentiable = jax.custom_vjp(call)
    differentiable.defvjp(forward, backward, symbolic_zeros=True)
    return differentiable
