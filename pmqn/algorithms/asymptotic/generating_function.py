"""The open network whose mean population is N: the saddle point of G's generating function.

G is the coefficient of z^N in exp(σ·z) Π_k F_k(Σ_r θ_kr z_r), with F_k(x) = Σ_n xⁿ / Π_{i≤n} μ_k(i).
The saddle point z = X, a throughput, minimises φ = σ·X + Σ_k log F_k(θ_k·X) − N·log X, which is convex
in log X. H is its Hessian there.
"""

import numpy as np

from pmqn.algorithms.asymptotic.stationary import stationary_point
from pmqn.algorithms.numerics.cholesky import factorise, solve_in_place
from pmqn.algorithms.numerics.products import dot
from pmqn.core.jit import compiled
from pmqn.core.types import Array

MAX_STEPS = 500


@compiled
def depth_of(speeds: Array) -> int:
    """The number of jobs from which a station's speed no longer changes."""
    depth = len(speeds)
    while depth > 1 and speeds[depth - 2] == speeds[-1]:
        depth -= 1
    return depth


@compiled
def log_series(load: float, speeds: Array) -> tuple[float, float, float, float]:
    """log F and its first three derivatives at `load`, which must lie below the last speed.

    Horner's rule, F = 1 + x/μ(1) (1 + x/μ(2) (...)), kept as 1/F and ratios so that nothing overflows.
    """
    first = 1 / (speeds[-1] - load)
    second, third = 2 * first * first, 6 * first * first * first
    inverse = (speeds[-1] - load) / speeds[-1]
    value = -np.log(inverse)
    for j in range(depth_of(speeds) - 2, -1, -1):
        weight = 1 / (speeds[j] * inverse + load)
        third = weight * (load * third + 3 * second)
        second = weight * (load * second + 2 * first)
        first = weight * (load * first + 1)
        inverse *= weight * speeds[j]
        value -= np.log(weight * speeds[j])
    return value, first, second - first * first, third - 3 * first * second + 2 * first * first * first


@compiled
def height(theta: Array, sigma: Array, N: Array, speeds: Array, X: Array, psi: Array) -> float:
    """φ at X, or infinity if a station is overloaded. Fills `psi` (K, 3) with the derivatives of log F."""
    K, R = theta.shape
    value = 0 * sigma[0]
    for k in range(K):
        load = dot(X, theta[k])
        if not load.real < speeds[k, -1]:
            return value + np.inf
        term, psi[k, 0], psi[k, 1], psi[k, 2] = log_series(load, speeds[k])
        value += term
    for r in range(R):
        if N[r] > 0:
            value += sigma[r] * X[r] - N[r] * np.log(X[r])
    return value


@compiled
def newton_step(
    theta: Array, sigma: Array, N: Array, X: Array, psi: Array
) -> tuple[bool, Array, Array, float]:
    """The Cholesky factor of H, the step in log X, and the squared Newton decrement."""
    K, R = theta.shape
    loads = np.empty_like(theta)
    bent = np.empty_like(theta)
    jobs = sigma * X
    for k in range(K):
        for r in range(R):
            loads[k, r] = theta[k, r] * X[r]
            bent[k, r] = loads[k, r] * psi[k, 1]
            jobs[r] += loads[k, r] * psi[k, 0]
    lower = np.dot(loads.T, bent)
    for r in range(R):
        lower[r, r] += jobs[r] + (N[r] == 0)
    step = N - jobs
    if not factorise(lower):
        return False, lower, step, np.inf
    solve_in_place(lower, step)
    return True, lower, step, dot(step, N - jobs).real


@compiled
def saddle(theta: Array, sigma: Array, N: Array, speeds: Array) -> tuple[bool, Array]:
    """Find X for real θ (K, R), σ, N and speeds (K, depth). Returns whether it converged, and X."""
    K, R = theta.shape
    # Start from a single fast server plus a delay in place of each station. That never overloads one,
    # and for single servers it is the answer.
    fast = np.empty((K, R))
    delay = sigma.copy()
    for k in range(K):
        for r in range(R):
            fast[k, r] = theta[k, r] / speeds[k, -1]
            delay[r] += max(0.0, theta[k, r] / speeds[k, 0] - fast[k, r])
    _, y = stationary_point(fast, delay, N, 1.0)
    for k in range(K):
        for r in range(R):
            delay[r] += fast[k, r] * y[k]
    X = N / delay
    trial = np.empty(R)
    psi = np.empty((K, 3))
    value = height(theta, sigma, N, speeds, X, psi)
    jobs = N.sum()
    for _ in range(MAX_STEPS):
        definite, _lower, step, decrement = newton_step(theta, sigma, N, X, psi)
        if not (definite and value < np.inf):
            break
        if decrement < (1e-12 + 2e-14 * jobs) ** 2:
            return True, X
        length = 1.0
        for r in range(R):
            length = min(length, 2 / abs(step[r]))
        for _halving in range(60):
            for r in range(R):
                trial[r] = X[r] * np.exp(length * step[r])
            reached = height(theta, sigma, N, speeds, trial, psi)
            if reached <= value - 0.1 * length * decrement + 1e-14 * (abs(value) + 10 * jobs):
                break
            length *= 0.5
        X, trial, value = trial, X, reached
    return False, X
