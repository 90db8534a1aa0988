"""Mean-value analysis for single-server and delay stations: exact, and Bard–Schweitzer.

With θ the demands at the queues, σ the think times and A_kr the jobs that a class-r arrival finds at
queue k, both solve

    X_r = N_r / (σ_r + Σ_k θ_kr (1 + A_kr))        Q_kr = X_r θ_kr (1 + A_kr).

Reiser and Lavenberg (1980) take A from the network with one class-r job fewer. Bard and Schweitzer
(1979) put A_kr = Σ_s Q_ks − Q_kr / N_r.
"""

import math
from collections.abc import Callable

import numpy as np

from pmqn.core.errors import BudgetError, MethodError, NumericalError
from pmqn.core.jit import compiled
from pmqn.core.network import Network
from pmqn.core.types import Array
from pmqn.core.wording.figures import figure

MAX_WORK = 10**10  # populations × queues × classes
MAX_STORED = 10**8
MAX_ITERATIONS = 500

Analysis = Callable[[Array, Array, Array], tuple[Array, Array]]


def exact_mva(network: Network) -> tuple[Array, Array]:
    """Exact throughput (classes,) and mean queue lengths (stations, classes)."""
    return _solve(network, _within_budget)


def bard_schweitzer(network: Network) -> tuple[Array, Array]:
    """Approximate throughput (classes,) and mean queue lengths (stations, classes), at any population."""
    return _solve(network, approximate_means)


def approximate_means(theta: Array, sigma: Array, population: Array) -> tuple[Array, Array]:
    """Bard–Schweitzer X and Q, for demands of order one and a float population with no empty class."""
    converged, throughput, queue_length = schweitzer(theta, sigma, population)
    require_converged(converged)
    return throughput, queue_length


def require_converged(converged: bool) -> None:
    if not converged:
        raise NumericalError(
            f"Bard–Schweitzer mean-value analysis did not converge in {MAX_ITERATIONS} steps. "
            'Use method="auto".'
        )


def _solve(network: Network, analyse: Analysis) -> tuple[Array, Array]:
    demands, population, servers = network.demands, network.population, network.servers
    if servers.has_load_dependence:
        raise MethodError(
            'Mean-value analysis takes only single-server and delay stations. Use method="auto".'
        )
    throughput, queue_length = np.zeros(len(population)), np.zeros(demands.shape)
    # The largest class goes last, where the exact recursion keeps only two of its levels.
    classes = np.argsort(population, kind="stable")[np.count_nonzero(population == 0) :]
    if not classes.size:
        return throughput, queue_length
    scale = demands[:, classes].max(axis=0)
    scaled = demands[:, classes] / scale
    theta = np.ascontiguousarray(scaled[~servers.is_delay])
    rate, queued = analyse(theta, scaled[servers.is_delay].sum(axis=0), population[classes].astype(float))
    scaled *= rate
    scaled[~servers.is_delay] = queued
    with np.errstate(over="ignore"):
        throughput[classes], queue_length[:, classes] = rate / scale, scaled
    if not np.isfinite(throughput).all():
        raise NumericalError("The throughput overflows. Give the demands in a smaller unit of time.")
    return throughput, queue_length


def _within_budget(theta: Array, sigma: Array, population: Array) -> tuple[Array, Array]:
    if not len(theta):
        return population / sigma, theta
    sizes = [int(jobs) + 1 for jobs in population]
    if math.prod(sizes) * theta.size > MAX_WORK or math.prod(sizes[:-1]) * len(theta) > MAX_STORED:
        raise BudgetError(
            "Exact mean-value analysis visits every smaller population, which is over its budget of "
            f"{figure(MAX_WORK)} steps and {figure(MAX_STORED)} stored numbers. Use method='auto'."
        )
    return _recursion(np.ascontiguousarray(theta.T), sigma, population.astype(np.int64))


@compiled
def _recursion(by_class: Array, sigma: Array, population: Array) -> tuple[Array, Array]:
    """Visit every population up to N in mixed-radix order. `by_class` is θ transposed."""
    n_classes, n_queues = by_class.shape
    stride = np.ones(n_classes + 1, np.int64)
    for r in range(n_classes):
        stride[r + 1] = stride[r] * (population[r] + 1)
    ring = stride[n_classes - 1] + 1
    totals = np.zeros((ring, n_queues))
    jobs = np.zeros(n_classes, np.int64)
    throughput, queue_length = np.zeros(n_classes), np.zeros((n_queues, n_classes))
    here = 0
    for remaining in range(stride[n_classes] - 2, -1, -1):
        here = here + 1 if here + 1 < ring else 0
        r = 0
        while jobs[r] == population[r]:
            jobs[r] = 0
            r += 1
        jobs[r] += 1
        totals[here] = 0.0
        for r in range(n_classes):
            if jobs[r] == 0:
                continue
            fewer = here - stride[r] if here >= stride[r] else here - stride[r] + ring
            cycle = sigma[r]
            for k in range(n_queues):
                cycle += by_class[r, k] * (1 + totals[fewer, k])
            rate = jobs[r] / cycle
            for k in range(n_queues):
                totals[here, k] += rate * by_class[r, k] * (1 + totals[fewer, k])
            if remaining == 0:
                throughput[r] = rate
                for k in range(n_queues):
                    queue_length[k, r] = rate * by_class[r, k] * (1 + totals[fewer, k])
    return throughput, queue_length


@compiled
def _place_jobs(theta: Array, sigma: Array, population: Array, y: Array) -> tuple[Array, Array, Array]:
    """For given y, the X that places all N jobs, with Q and its derivative in log X."""
    n_queues, n_classes = theta.shape
    throughput = np.zeros(n_classes)
    queue_length = np.empty(theta.shape)
    slope = np.empty(theta.shape)
    placed, total_slope = np.empty(n_classes), np.empty(n_classes)
    per_job = 1 / population
    # The jobs placed are concave in X, so Newton's method climbs to the root from 0.
    for _ in range(MAX_ITERATIONS):
        for r in range(n_classes):
            placed[r], total_slope[r] = throughput[r] * sigma[r], sigma[r]
        for k in range(n_queues):
            for r in range(n_classes):
                others = 1 / (1 + throughput[r] * theta[k, r] * per_job[r])
                residence = y[k] * theta[k, r] * others
                queue_length[k, r] = throughput[r] * residence
                slope[k, r] = queue_length[k, r] * others
                placed[r] += queue_length[k, r]
                total_slope[r] += residence * others
        worst = 0.0
        for r in range(n_classes):
            worst = max(worst, 1 - placed[r] * per_job[r])
        if worst < 4e-15:
            break
        for r in range(n_classes):
            throughput[r] += (population[r] - placed[r]) / total_slope[r]
    return throughput, queue_length, slope


@compiled
def schweitzer(theta: Array, sigma: Array, population: Array) -> tuple[bool, Array, Array]:
    """Solve the Bard–Schweitzer equations, returning (converged, X, Q).

    With y = 1 + Σ_r Q_kr they read Q_kr = y_k X_r θ_kr / (1 + X_r θ_kr / N_r). Substitution takes of the
    order of N sweeps near balanced bottlenecks, so this takes Newton steps in y, to the same fixed point.
    """
    n_queues, n_classes = theta.shape
    n_jobs = population.sum()
    y = np.full(n_queues, 1 + n_jobs / max(n_queues, 1))
    converged = n_queues == 0
    for _ in range(MAX_ITERATIONS):
        throughput, queue_length, slope = _place_jobs(theta, sigma, population, y)
        if converged:
            return True, throughput, queue_length
        residual = 1 - y + queue_length.sum(axis=1)
        slope /= throughput * sigma + slope.sum(axis=0)
        if not abs(residual.sum() + slope.sum()) < np.inf:
            break
        if n_queues <= n_classes:
            step = np.linalg.solve(np.eye(n_queues) + slope @ queue_length.T, residual)
        else:  # Woodbury's identity
            inner = np.eye(n_classes) + queue_length.T @ slope
            step = residual - slope @ np.linalg.solve(inner, queue_length.T @ residual)
        # Rounding in the residual grows with N, and with N² once Woodbury's identity has cancelled.
        converged = np.abs(step).max() < 1e-9 + 1e-13 * n_jobs
        damping = 1 / max(1.0, -step.min() / 0.9, step.max() / 9)
        y = np.maximum(y * (1 + damping * step), 1 + 0.01 * (y - 1))
    return False, throughput, queue_length
