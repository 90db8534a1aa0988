"""SPA, the saddle-point approximation, for any kind of station, with its gradient.

In the symbols of `generating_function.py`, log G ≈ φ − ½ log det(2πH), less the Stirling remainder of
each N_r!, which makes it exact for delay stations alone. With single servers it is LE plus a constant,
and its leading term is that of Knessl and Tier (1992).
"""

import numpy as np

from pmqn.algorithms.asymptotic import logistic
from pmqn.algorithms.asymptotic.generating_function import height, newton_step, saddle
from pmqn.algorithms.budget import check_matrix_work, refuse_thrashing
from pmqn.algorithms.kernel import (
    INVALID,
    NO_TABLE,
    NOT_CONVERGED,
    Kernel,
    Outcome,
    failure,
    is_valid,
    late_kernel,
)
from pmqn.algorithms.numerics.cholesky import half_log_det, invert, solve_in_place
from pmqn.algorithms.numerics.products import dot
from pmqn.algorithms.stations import delays_alone, join, split, stirling_remainder
from pmqn.core.jit import compiled
from pmqn.core.servers import Servers
from pmqn.core.types import Array

logistic_kernel = late_kernel(logistic.kernel)


def prepare(servers: Servers, population: Array | None) -> tuple[Kernel, Array]:
    refuse_thrashing(servers)
    if population is not None:
        limit = len(population) if servers.has_load_dependence else servers.n_queues
        check_matrix_work("spa", min(len(population), limit))
    return (kernel, NO_TABLE) if servers.has_load_dependence else (single_server_kernel, np.zeros(1))


@compiled
def _expand(theta: Array, sigma: Array, N: Array, speeds: Array) -> tuple[bool, float, Array, Array]:
    K, R = theta.shape
    converged, point = saddle(np.ascontiguousarray(theta.real), np.ascontiguousarray(sigma.real), N, speeds)
    X = point.astype(theta.dtype)
    psi = np.empty((K, 3), theta.dtype)
    if not converged:
        return False, X[0], theta, X
    if np.iscomplexobj(theta):  # one more step gives X its imaginary part
        height(theta, sigma, N, speeds, X, psi)
        X *= 1 + newton_step(theta, sigma, N, X, psi)[2]
    value = height(theta, sigma, N, speeds, X, psi)
    lower = newton_step(theta, sigma, N, X, psi)[1]
    value -= half_log_det(lower)
    for jobs in N:
        if jobs > 0:
            value -= 0.5 * np.log(2 * np.pi) + stirling_remainder(jobs)

    # T is the determinant term's gradient in the loads θX, and the adjoint carries it through X.
    loads = np.empty_like(theta)
    for k in range(K):
        for r in range(R):
            loads[k, r] = theta[k, r] * X[r]
    T = np.dot(loads, invert(lower))
    adjoint = np.zeros_like(X)
    for k in range(K):
        leverage = dot(T[k], loads[k])
        for r in range(R):
            T[k, r] = -psi[k, 1] * T[k, r] - 0.5 * psi[k, 2] * leverage
            adjoint[r] += T[k, r] * loads[k, r]
    solve_in_place(lower, adjoint)
    for k in range(K):
        pull = dot(loads[k], adjoint)
        for r in range(R):
            T[k, r] = X[r] * (T[k, r] + psi[k, 0] * (1 - adjoint[r]) - psi[k, 1] * pull)
    return True, value, T, X * (1 - adjoint)


@compiled
def kernel(demands: Array, population: Array, rates: Array, table: Array) -> Outcome:
    if not is_valid(demands, population, rates):
        return failure(INVALID, demands)
    theta, sigma, queues, factor = split(demands, population, rates)
    if len(queues) == 0 or population.sum() == 0:
        value, by_sigma = delays_alone(sigma, population)
        by_theta = theta
    else:
        converged, value, by_theta, by_sigma = _expand(theta, sigma, population, rates[queues])
        if not converged:
            return failure(NOT_CONVERGED, demands)
    return join(value, by_theta, by_sigma, population, rates, factor)


@compiled
def single_server_kernel(demands: Array, population: Array, rates: Array, table: Array) -> Outcome:
    """The same numbers from LE's kernel at ε = 0, which is faster and works in the smaller of K and R."""
    status, value, gradient = logistic_kernel(demands, population, rates, table)
    n_queues = np.count_nonzero(rates[:, 0] < np.inf)
    jobs = population.sum()
    if jobs > 0:
        value += n_queues * (1 - 0.5 * np.log(2 * np.pi))
        if n_queues == len(rates):
            value -= stirling_remainder(jobs + n_queues)
    return status, value, gradient
