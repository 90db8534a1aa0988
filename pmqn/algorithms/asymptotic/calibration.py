"""LE or SPA plus a correction that makes its value and gradient right at one point.

The correction is a constant plus Σ w_kr p_kr, with p each class's demands as shares of their total. Like
G's own shape it does not depend on a class's scale, and it stays finite where a demand is zero.

A table is LE's ε, then one row per population: the population, the constant and the weights w.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmqn.algorithms.asymptotic.logistic import kernel as plain_logistic
from pmqn.algorithms.asymptotic.saddle_point import kernel as plain_saddle_point
from pmqn.algorithms.kernel import NOT_CALIBRATED, OK, Kernel, Outcome, failure, late_kernel
from pmqn.algorithms.solver import Solver
from pmqn.core.jit import compiled
from pmqn.core.types import Array

logistic_kernel = late_kernel(plain_logistic)
saddle_kernel = late_kernel(plain_saddle_point)


def corrected(
    base: Solver, demands: Array, populations: Array, values: Sequence[float | None], gradients: Array
) -> Solver:
    """`base`, made to give these `values`, where known, and `gradients` at `demands`."""
    rows = [base.require_gradient()[1] if base.name == "le" else np.zeros(1)]
    for jobs, value, gradient in zip(populations, values, gradients, strict=True):
        own_value, own_gradient = base.value_and_gradient(base.servers.pad(demands), jobs)
        weights = (gradient[: len(base.servers)] - own_gradient) * demands.sum(axis=0)
        rows += [jobs, np.array([0.0 if value is None else value - own_value]), weights.ravel()]
    return replace(base, name=f"calibrated-{base.name}", form=(kernel_for(base.name), np.concatenate(rows)))


def kernel_for(base: str) -> Kernel:
    return logistic if base == "le" else saddle_point


def table_length(n_stations: int, n_classes: int) -> int:
    """For one population."""
    return 2 + n_classes * (1 + n_stations)


def table_for(table: Array | None, population: Array, n_stations: int) -> Array:
    """The part of a table that serves one population. Without a table, one that corrects nothing."""
    length = table_length(n_stations, len(population))
    n_classes = len(population)
    if table is None:
        return np.concatenate([[0], population, np.zeros(length - 1 - n_classes)])
    rows = table[1:].reshape(-1, length - 1)
    return np.append(table[0], rows[(rows[:, :n_classes] == population).all(axis=1).argmax()])


@compiled
def _correct(outcome: Outcome, demands: Array, population: Array, table: Array) -> Outcome:
    status, value, gradient = outcome
    if status != OK:
        return outcome
    M, R = demands.shape
    for start in range(1, len(table), R + 1 + M * R):
        row = table[start : start + R + 1 + M * R]
        r = 0
        while r < R and row[r] == population[r]:
            r += 1
        if r < R:
            continue
        weights = row[R + 1 :].reshape(M, R)
        inverse, mean = np.zeros(R, demands.dtype), np.zeros(R, demands.dtype)
        for k in range(M):
            for r in range(R):
                inverse[r] += demands[k, r]
                mean[r] += demands[k, r] * weights[k, r]
        value += float(row[R])
        for r in range(R):
            inverse[r] = 1 / inverse[r] if population[r] > 0 else 0.0
            mean[r] *= inverse[r]
            value += mean[r]
        for k in range(M):
            for r in range(R):
                gradient[k, r] += (weights[k, r] - mean[r]) * inverse[r]
        return OK, value, gradient
    return failure(NOT_CALIBRATED, demands)


@compiled
def logistic(demands: Array, population: Array, rates: Array, table: Array) -> Outcome:
    return _correct(logistic_kernel(demands, population, rates, table), demands, population, table)


@compiled
def saddle_point(demands: Array, population: Array, rates: Array, table: Array) -> Outcome:
    return _correct(saddle_kernel(demands, population, rates, table), demands, population, table)
