"""What can be known of a tensor before its graph runs."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.sharedvar import TensorSharedVariable

from pmqn.core.errors import InputError
from pmqn.core.types import Array, Tensor
from pmqn.tensor.base import KernelOp

QUICK = "FAST_COMPILE"
UNEVALUABLE = (NotImplementedError, ValueError, TypeError, IndexError, pytensor.graph.utils.MissingInputError)
AGAIN = "Build the model again for the new data."


def current_value(tensor: Tensor) -> Array | None:
    """The value now of a tensor that depends on constants and ``pm.Data`` alone."""
    if isinstance(tensor, Constant):
        return tensor.data
    if isinstance(tensor, TensorSharedVariable):
        return tensor.get_value()
    sources = [source for source in ancestors([tensor]) if source.owner is None]
    if all(isinstance(source, Constant | TensorSharedVariable) for source in sources):
        return np.asarray(tensor.eval(mode=QUICK))
    return None


def is_data(*tensors: object) -> bool:
    """Whether ``pm.set_data`` could change any of them."""
    sources = ancestors([tensor for tensor in tensors if isinstance(tensor, Variable)])
    return any(isinstance(source, TensorSharedVariable) for source in sources)


def _is_unknown(variable: Any) -> bool:
    if variable.owner is None:
        return not isinstance(variable, Constant | pytensor.compile.SharedVariable)
    return isinstance(variable.owner.op, RandomVariable | pm.SymbolicRandomVariable)


def find_networks(demands: Tensor) -> Array | None:
    """Which network each row of (..., stations, classes) `demands` is, numbered from 0, if that can be told.

    Rows are one network if they are equal whatever the unknowns are, as ``hosts[index]`` makes them.
    """
    if demands.ndim == 2:
        return np.zeros((), np.int64)
    unknowns = [variable for variable in ancestors([demands]) if _is_unknown(variable)]
    unknowns = [variable for variable in unknowns if isinstance(variable, pt.TensorVariable)]
    try:
        shape, *shapes = (_shape(variable) for variable in (demands, *unknowns))
    except UNEVALUABLE:
        return None
    apart = np.arange(np.prod(shape[:-2], dtype=int)).reshape(shape[:-2])
    if not all(variable.dtype.startswith("float") for variable in unknowns):
        return apart  # an unknown index may join any rows, or part them
    rng = np.random.default_rng(0)
    trials = []
    for spread in (0.3, 3):
        values = {v: rng.lognormal(-1, spread, size) for v, size in zip(unknowns, shapes, strict=True)}
        trial = {variable: pt.constant(value.astype(variable.dtype)) for variable, value in values.items()}
        try:
            with np.errstate(all="ignore"):
                trials.append(graph_replace(demands, trial, strict=False).eval(mode=QUICK))
        except UNEVALUABLE:
            return apart
    rows = np.concatenate(trials, axis=-1).reshape(apart.size, -1)
    if not np.isfinite(trials[0]).all():
        return apart
    _, first, position = np.unique(np.nan_to_num(rows), axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[position.ravel()].reshape(apart.shape)


def _shape(variable: Tensor) -> tuple[int, ...]:
    if None not in variable.type.shape:
        return variable.type.shape
    return tuple(variable.shape.eval(mode=pytensor.compile.mode.Mode("py", "fast_run")).tolist())


def has_repeats(networks: Array) -> bool:
    return networks.max() + 1 < networks.size


def first_rows(networks: Array) -> Array:
    """(networks,) where each first comes in the flat batch."""
    return np.unique(networks, return_index=True)[1]


def checked_against(demands: Tensor, networks: Array) -> Tensor:
    """`demands`, in a graph that stops if they are no longer the `networks` that they were."""
    if not networks.ndim:
        return demands
    same = pt.all(pt.eq(demands.shape[:-2], networks.shape))
    demands = demands * require(
        same, f"The demands have another shape than the model was built with. {AGAIN}"
    )
    if not has_repeats(networks):
        return demands
    rows = demands.reshape((-1, demands.shape[-2] * demands.shape[-1]))
    firsts = rows[first_rows(networks)[networks.ravel()] % rows.shape[0]][: rows.shape[0]]
    same = ~pt.any(abs(rows[: firsts.shape[0]] - firsts) > 1e-9 * abs(firsts))
    return demands * require(same, f"Rows that shared their demands no longer do. {AGAIN}")


def require(condition: Tensor, message: str) -> Tensor:
    """1, or an `InputError` when the graph runs. PyTensor's own assertion is dropped by some back ends."""
    return Require(message)(condition)


class Require(KernelOp):
    __props__ = ("message",)

    def __init__(self, message: str) -> None:
        self.message = message

    def make_node(self, condition: Tensor) -> Apply:
        return Apply(self, [pt.as_tensor(condition)], [pt.dscalar()])

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [()]

    def do_constant_folding(self, fgraph: object, node: Apply) -> bool:
        # An error while folding would be logged as PyTensor's own. PyMC 5 asks even of a variable input.
        (condition,) = node.inputs
        return isinstance(condition, Constant) and bool(condition.data)

    def build(self) -> Callable[..., Array]:
        message = self.message

        def one(condition: Array) -> Array:
            if not condition.item():
                raise InputError(message)
            return np.array(1.0)

        return one
