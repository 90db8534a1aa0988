"""A network as kernels want it: queues apart from delays, and each class at unit scale."""

import math

import numpy as np

from pmqn.algorithms.kernel import OK, OUT_OF_RANGE, Outcome, failure
from pmqn.core.jit import compiled
from pmqn.core.types import Array


@compiled
def split(demands: Array, population: Array, rates: Array) -> tuple[Array, Array, Array, Array]:
    """Return the queues' demands θ, the think times σ, the queues' row numbers, and each class's factor.

    G is homogeneous in each class, so each is multiplied by a factor that brings its largest demand
    to 1. An empty class gets a think time of 1, which changes nothing and keeps its sums positive.
    """
    n_stations, n_classes = demands.shape
    factor, sigma = np.empty(n_classes), np.empty(n_classes, demands.dtype)
    for r in range(n_classes):
        factor[r] = sigma[r] = 0.0
    queues = np.empty(n_stations, np.int64)
    n_queues = 0
    for k in range(n_stations):
        for r in range(n_classes):
            factor[r] = max(factor[r], demands[k, r].real)
        if rates[k, 0] < np.inf:
            queues[n_queues] = k
            n_queues += 1
    for r in range(n_classes):
        if population[r] > 0:
            factor[r] = 1 / max(factor[r], 1e-307)
        else:
            factor[r], sigma[r] = 0.0, 1.0
    theta = np.empty((n_queues, n_classes), demands.dtype)
    row = 0
    for k in range(n_stations):
        if rates[k, 0] < np.inf:
            for r in range(n_classes):
                theta[row, r] = demands[k, r] * factor[r]
            row += 1
        else:
            for r in range(n_classes):
                sigma[r] += demands[k, r] * factor[r]
    return theta, sigma, queues[:n_queues], factor


@compiled
def join(
    value: float, by_theta: Array, by_sigma: Array, population: Array, rates: Array, factor: Array
) -> Outcome:
    """Undo `split` on log G and its gradient. It fails unless all of it is finite."""
    n_classes = len(factor)
    gradient = np.empty((len(rates), n_classes), by_theta.dtype)
    row = 0
    total = 0.0
    for k in range(len(rates)):
        is_queue = rates[k, 0] < np.inf
        for r in range(n_classes):
            gradient[k, r] = (by_theta[row, r] if is_queue else by_sigma[r]) * factor[r]
            total += abs(gradient[k, r].real)
        row += is_queue
    for r in range(n_classes):
        if population[r] > 0:
            value -= population[r] * np.log(factor[r])
    return (OK, value, gradient) if total + abs(value.real) < np.inf else failure(OUT_OF_RANGE, gradient)


@compiled
def log_factorials(population: Array) -> float:
    """Σ log N_r!"""
    total = 0.0
    for jobs in population:
        total += math.lgamma(jobs + 1)
    return total


@compiled
def delays_alone(sigma: Array, population: Array) -> tuple[float, Array]:
    """log G = Σ log(σ^N / N!) for a network with no queue, and its gradient."""
    value = 0 * sigma[0] - log_factorials(population)
    gradient = np.empty_like(sigma)
    for r in range(len(sigma)):
        value += population[r] * np.log(sigma[r])
        gradient[r] = population[r] / sigma[r]
    return value, gradient


@compiled
def stirling_remainder(x: float) -> float:
    """log Γ(x) less Stirling's formula. It is also log x! less the formula for x!."""
    if x > 30:
        return (1 / 12 - (1 / 360 - 1 / (1260 * x * x)) / (x * x)) / x
    return math.lgamma(x) - (x - 0.5) * np.log(x) + x - 0.5 * np.log(2 * np.pi)
