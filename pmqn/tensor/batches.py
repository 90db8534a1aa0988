"""A kernel over a batch of networks, of which equal ones are solved once."""

from functools import cache

import numpy as np
from numba import types

from pmqn.algorithms.baselines.no_constant import kernel as log_g
from pmqn.algorithms.kernel import NOT_CALIBRATED, TOO_LARGE, Kernel, late_kernel
from pmqn.algorithms.numerics.complex_step import complex_step
from pmqn.core.errors import BudgetError, InputError, MethodError
from pmqn.core.jit import Compiled, Late, compiled, specialised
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


_late_first_equal = Late(first_equal, lambda *_: types.int64[::1])


@compiled
def _check_status(status: int) -> None:
    """Raise only for what no step of a sampler can cause. Other failures are NaN."""
    if status == TOO_LARGE:
        raise BudgetError(
            "The exact method is over its budget at this population. Build the model again with this "
            "population, so that 'auto' can choose a method for it."
        )
    if status == NOT_CALIBRATED:
        raise MethodError("The method was not calibrated for this population. Call pmqn.calibrate again.")


def _solve(demands: Array, populations: Array, rates: Array, tables: Array) -> tuple[Array, Array]:
    """log G and its gradient. `solver_for` puts the method's kernel in place of `log_g`."""
    size, n_stations, n_classes = demands.shape
    if n_stations != len(rates) or n_classes != populations.shape[1]:
        raise InputError(
            "demands must be (..., stations, classes), with as many of each as servers and population."
        )
    first = _late_first_equal(demands, populations) if size > 1 else np.zeros(size, np.int64)
    values, gradients = np.empty(size), np.empty(demands.shape)
    for b in range(size):
        is_new = first[b] == b
        for i in range(tables.shape[1] if len(tables) > 1 else 0):
            is_new |= tables[b, i] != tables[first[b], i]
        if is_new:
            status, values[b], gradient = log_g(demands[b], populations[b], rates, tables[b % len(tables)])
            _check_status(status)
        else:
            values[b], gradient = values[first[b]], gradients[first[b]]
        for k in range(n_stations):
            for r in range(n_classes):
                gradients[b, k, r] = gradient[k, r]
    return values, gradients


def _curve(demands: Array, populations: Array, rates: Array, tables: Array, directions: Array) -> Array:
    """The Hessian of log G times each direction."""
    products = np.empty(demands.shape)
    for b in range(len(demands)):
        point, step = complex_step(demands[b], directions[b])
        status, _, gradient = log_g(point, populations[b], rates, tables[b % len(tables)])
        _check_status(status)
        for k in range(demands.shape[1]):
            for r in range(demands.shape[2]):  # a failure's NaN is in the real part
                products[b, k, r] = gradient[k, r].imag / step + 0 * gradient[k, r].real
    return products


@cache
def _for_kernel(is_curvature: bool, kernel: Kernel) -> Compiled:
    recipe = _for_kernel, (is_curvature, kernel)
    return specialised(_curve if is_curvature else _solve, recipe, log_g=late_kernel(kernel))


@cache
def solver_for(kernel: Kernel) -> Late:
    return Late(_for_kernel(False, kernel), lambda points, *_: types.Tuple([types.float64[::1], points]))


@cache
def curvature_for(kernel: Kernel) -> Late:
    return Late(_for_kernel(True, kernel), lambda points, *_: points)
