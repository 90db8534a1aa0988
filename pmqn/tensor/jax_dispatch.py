"""The Ops on PyTensor's JAX back end, as callbacks into the same kernels."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify

from pmqn.tensor.base import KernelOp, ValueAndGradientOp
from pmqn.tensor.ops import LogGCurvature


def _callback(op: KernelOp) -> Callable[..., Any]:
    def on_host(*inputs: jax.Array) -> Any:
        return op.run(*(np.array(array) for array in inputs))

    def call(*inputs: jax.Array) -> Any:
        shapes = op.output_shapes(*(np.shape(array) for array in inputs))
        types = tuple(jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes)
        return jax.pure_callback(
            on_host, types if len(types) > 1 else types[0], *inputs, vmap_method="sequential"
        )

    return call


@jax_funcify.register(LogGCurvature)
def _funcify_curvature(op: LogGCurvature, **_: object) -> Callable[..., Any]:
    return _callback(op)


@jax_funcify.register(ValueAndGradientOp)
def _funcify_value_and_gradient(op: ValueAndGradientOp, **_: object) -> Callable[..., Any]:
    call = _callback(op)

    def forward(*primals: Any) -> tuple[Any, Any]:
        inputs = [primal.value for primal in primals]
        value, gradient = call(*inputs)
        return (value, gradient), (inputs, gradient)

    def backward(saved: Any, cotangents: Any) -> tuple[Any, ...]:
        (inputs, gradient), (on_value, on_gradient) = saved, cotangents
        total = jax.numpy.zeros_like(gradient)
        if not isinstance(on_value, jax.custom_derivatives.SymbolicZero):
            total += on_value.reshape(on_value.shape + (1,) * (gradient.ndim - on_value.ndim)) * gradient
        if not isinstance(on_gradient, jax.custom_derivatives.SymbolicZero):
            total += _callback(op.curvature())(*inputs, on_gradient)
        return (total, *[None] * (len(inputs) - 1))

    differentiable = jax.custom_vjp(call)
    differentiable.defvjp(forward, backward, symbolic_zeros=True)
    return differentiable
