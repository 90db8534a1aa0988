"""Finding the equal networks in a batch, so that each is solved once."""

import numpy as np

from pmqn.algorithms.kernel import NOT_CALIBRATED, TOO_LARGE
from pmqn.core.errors import BudgetError, InputError, MethodError
from pmqn.core.jit import compiled
from pmqn.core.types import Array


@compiled
def first_equal(demands: Array, populations: Array) -> Array:
    """For each network of (batch, stations, classes) and (batch, classes), the first that equals it."""
    first = np.arange(len(demands))
    if len(demands) < 2:
        return first
    rows = demands.reshape(len(demands), -1).view(np.uint64), populations.view(np.uint64)
    slots = np.full(2 * len(demands) + 1, -1)  # an open-addressed hash table of rows
    for b in range(len(demands)):
        key = np.uint64(0)
        for part in rows:
            for word in part[b]:
                key = (key ^ word ^ (word >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        slot = np.int64((key >> np.uint64(20)) % np.uint64(len(slots)))
        while slots[slot] >= 0:
            n_different = 0
            for part in rows:
                for i in range(part.shape[1]):
                    n_different += part[b, i] != part[slots[slot], i]
            if n_different == 0:
                break
            slot = (slot + 1) % len(slots)
        if slots[slot] < 0:
            slots[slot] = b
        first[b] = slots[slot]
    return first


@compiled
def separate(first: Array, tables: Array) -> None:
    """Undo `first_equal` for the networks whose tables differ."""
    for b in range(len(first)):
        for i in range(tables.shape[1]):
            if tables[b, i] != tables[first[b], i]:
                first[b] = b


@compiled
def copy_repeats(first: Array, values: Array, gradients: Array) -> None:
    for b in range(len(first)):
        values[b] = values[first[b]]
        for k in range(gradients.shape[1]):
            for r in range(gradients.shape[2]):
                gradients[b, k, r] = gradients[first[b], k, r]


@compiled
def store(status: int, gradient: Array, out: Array) -> None:
    """Keep a kernel's gradient. Raise only for what no step of a sampler can cause; the rest are NaN."""
    if status == TOO_LARGE:
        raise BudgetError(
            "The exact method is over its budget at this population. Build the model again with this "
            "population, so that 'auto' can choose a method for it."
        )
    if status == NOT_CALIBRATED:
        raise MethodError("The method was not calibrated for this population. Call pmqn.calibrate again.")
    for k in range(out.shape[0]):
        for r in range(out.shape[1]):
            out[k, r] = gradient[k, r]


@compiled
def check_shapes(demands: Array, populations: Array, rates: Array) -> None:
    if demands.shape[1] != len(rates) or demands.shape[2] != populations.shape[1]:
        raise InputError(
            "demands must be (..., stations, classes), with as many of each as servers and population."
        )
