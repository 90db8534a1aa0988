"""LE, the logistic expansion (Casale 2017, Theorem 4.1 and Section 4.4.1), with its gradient.

Laplace's method at the peak y of `stationary.py`, whose symbols this file shares, gives

    log G ≈ f(y) + (K/2) log 2π − ½ log det A − Σ_r log N_r! − K log Γ(c),    c = 1 + εN.

With no delay station the paper integrates the radius exactly, which adds the Stirling remainder of
Γ(N + Kc). One adjoint solve carries the determinant's dependence on y into the gradient.
"""

import math

import numpy as np

from pmqn.algorithms.asymptotic.stationary import apply_inverse, curvature, height, residual, stationary_point
from pmqn.algorithms.budget import check_matrix_work
from pmqn.algorithms.kernel import INVALID, NOT_CONVERGED, Kernel, Outcome, failure, is_valid
from pmqn.algorithms.numerics.cholesky import half_log_det, invert
from pmqn.algorithms.stations import delays_alone, join, log_factorials, split, stirling_remainder
from pmqn.core.errors import InputError
from pmqn.core.jit import compiled
from pmqn.core.servers import Servers
from pmqn.core.types import Array


def prepare(servers: Servers, population: Array | None, *, epsilon: float = 1e-10) -> tuple[Kernel, Array]:
    """`epsilon` is the paper's ε: each queue gains εN jobs that never leave it."""
    if population is not None:
        check_matrix_work("le", min(servers.n_queues, len(population)))
    if not 0 <= epsilon <= 1e6:
        raise InputError(f"epsilon is {epsilon}, but must be from 0 to 1e6. The paper uses 1e-10.")
    return kernel, np.array([epsilon], dtype=np.float64)


@compiled
def _expand(theta: Array, sigma: Array, N: Array, c: float) -> tuple[bool, float, Array, Array]:
    K, R = theta.shape
    converged, peak = stationary_point(
        np.ascontiguousarray(theta.real), np.ascontiguousarray(sigma.real), N, c
    )
    y = peak.astype(theta.dtype)
    S = np.empty_like(sigma)
    X = np.empty_like(sigma)
    adjoint, W = np.empty_like(y), np.empty_like(theta)
    lower = np.empty((min(K, R), min(K, R)), theta.dtype)
    residual(theta, sigma, N, c, y, S, X, adjoint)
    if not (converged and curvature(theta, N, c, y, S, W, lower)):
        return False, S[0], W, S
    if np.iscomplexobj(theta):  # one more step gives y its imaginary part
        apply_inverse(W, lower, c, adjoint)
        for k in range(K):
            y[k] *= 1 + adjoint[k]
        residual(theta, sigma, N, c, y, S, X, adjoint)
        curvature(theta, N, c, y, S, W, lower)

    value = 0.5 * K * np.log(2 * np.pi) - half_log_det(lower) - 0.5 * max(K - R, 0) * np.log(c)
    value += height(N, c, y, S) - log_factorials(N) - K * math.lgamma(c)

    # With Z = A⁻¹ W and h = colsum(W ∘ Z), the adjoint is λ = A⁻¹ (P h − rowsum(W ∘ Z)).
    Z = np.dot(invert(lower), W) if K <= R else np.dot(W, invert(lower))
    h = np.zeros_like(S)
    root = np.empty_like(S)
    for k in range(K):
        for r in range(R):
            h[r] += W[k, r] * Z[k, r]
    for r in range(R):
        root[r] = np.sqrt(N[r]) / S[r]
        h[r] /= S[r]
    by_sigma = np.zeros_like(S)
    for k in range(K):
        total = 0 * y[k]
        for r in range(R):
            total += theta[k, r] * y[k] * h[r] - W[k, r] * Z[k, r]
        adjoint[k] = total
    apply_inverse(W, lower, c, adjoint)
    for k in range(K):
        for r in range(R):
            by_sigma[r] += adjoint[k] * W[k, r]
    for r in range(R):
        by_sigma[r] = X[r] + h[r] - root[r] * by_sigma[r]
    for k in range(K):
        weight, shift = y[k], adjoint[k]
        for r in range(R):
            Z[k, r] = weight * (by_sigma[r] + X[r] * shift - root[r] * Z[k, r])
    return True, value, Z, by_sigma


@compiled
def kernel(demands: Array, population: Array, rates: Array, table: Array) -> Outcome:
    if not is_valid(demands, population, rates):
        return failure(INVALID, demands)
    theta, sigma, queues, factor = split(demands, population, rates)
    jobs = population.sum()
    c = 1 + table[0] * jobs
    if len(queues) == 0 or jobs == 0:
        value, by_sigma = delays_alone(sigma, population)
        by_theta = theta
    else:
        converged, value, by_theta, by_sigma = _expand(theta, sigma, population, c)
        if not converged:
            return failure(NOT_CONVERGED, demands)
        if len(queues) == len(demands):
            value += stirling_remainder(jobs + len(queues) * c)
    return join(value, by_theta, by_sigma, population, rates, factor)
