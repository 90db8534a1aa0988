"""The peak of the integrand of G, by Newton's method.

With S_r = σ_r + Σ_k θ_kr y_k and P_kr = θ_kr y_k / S_r, the peak maximises the concave function
f(y) = Σ_k (c log y_k − y_k) + Σ_r N_r log S_r, and so solves y = c + P N. There the Hessian in log y
is −A, with A = c I + W Wᵀ and W = P diag(√N). Where there are fewer classes than stations, A is
handled through c I + Wᵀ W, by the identities of Woodbury and Sylvester.
"""

import numpy as np

from pmqn.algorithms.numerics.cholesky import factorise, solve_in_place
from pmqn.algorithms.numerics.products import dot
from pmqn.core.jit import compiled
from pmqn.core.types import Array

MAX_STEPS = 400
REACHES = np.array([1, 8, 1, 8, 1, 16, 1, 4, 1, 32, 1, 2, 8, 1, 4, 1, 32, 1, 2, 8, 1, 1.0])
"""How far each opening sweep goes, in fixed-point steps. Long ones move what is slow; plain ones settle."""


@compiled
def residual(
    theta: Array, sigma: Array, population: Array, c: float, y: Array, S: Array, X: Array, out: Array
) -> None:
    """Fill S, the throughputs X = N / S, and `out` with c + P N − y."""
    K, R = theta.shape
    for r in range(R):
        S[r] = sigma[r]
    in_fours = K - K % 4  # four rows share each load and store of S and X
    for k in range(0, in_fours, 4):
        a, b, d, e = y[k], y[k + 1], y[k + 2], y[k + 3]
        for r in range(R):
            S[r] += theta[k, r] * a + theta[k + 1, r] * b + theta[k + 2, r] * d + theta[k + 3, r] * e
    for k in range(in_fours, K):
        weight = y[k]
        for r in range(R):
            S[r] += theta[k, r] * weight
    for r in range(R):
        X[r] = population[r] / S[r]
    for k in range(0, in_fours, 4):
        a = b = d = e = 0 * X[0]
        for r in range(R):
            a += theta[k, r] * X[r]
            b += theta[k + 1, r] * X[r]
            d += theta[k + 2, r] * X[r]
            e += theta[k + 3, r] * X[r]
        out[k], out[k + 1] = c + y[k] * (a - 1), c + y[k + 1] * (b - 1)
        out[k + 2], out[k + 3] = c + y[k + 2] * (d - 1), c + y[k + 3] * (e - 1)
    for k in range(in_fours, K):
        load = theta[k, 0] * 0
        for r in range(R):
            load += theta[k, r] * X[r]
        out[k] = c + y[k] * (load - 1)


@compiled
def curvature(theta: Array, population: Array, c: float, y: Array, S: Array, W: Array, lower: Array) -> bool:
    """Fill W, and `lower` with the Cholesky factor of the smaller of c I + W Wᵀ and c I + Wᵀ W."""
    K, R = theta.shape
    column = np.empty_like(S)
    for r in range(R):
        column[r] = np.sqrt(population[r]) / S[r]
    for k in range(K):
        weight = y[k]
        for r in range(R):
            W[k, r] = theta[k, r] * weight * column[r]
    if K <= R:
        np.dot(W, W.T, lower)
    else:
        np.dot(W.T, W, lower)
    for i in range(len(lower)):
        lower[i, i] += c
    return factorise(lower)


@compiled
def apply_inverse(W: Array, lower: Array, c: float, vector: Array) -> None:
    """Overwrite `vector` with A⁻¹ vector."""
    K, R = W.shape
    if K <= R:
        solve_in_place(lower, vector)
        return
    inner = np.zeros(R, W.dtype)
    for k in range(K):
        for r in range(R):
            inner[r] += W[k, r] * vector[k]
    solve_in_place(lower, inner)
    for k in range(K):
        vector[k] = (vector[k] - dot(inner, W[k])) / c


@compiled
def height(population: Array, c: float, y: Array, S: Array) -> float:
    """f at y."""
    total = 0.0
    for k in range(len(y)):
        total += c * np.log(y[k]) - y[k]
    for r in range(len(S)):
        total += population[r] * np.log(S[r])
    return total


@compiled
def _moved(y: float, step: float, c: float) -> float:
    """y after a relative step. Dividing is exact for a station far from saturation, and keeps y positive."""
    return max(c, y * (1 + step) if step > 0 else y / (1 - step))


@compiled
def stationary_point(theta: Array, sigma: Array, population: Array, c: float) -> tuple[bool, Array]:
    """Solve y = c + P N for real θ (K, R), σ (R,) and N (R,). Returns whether it converged, and y."""
    K, R = theta.shape
    y, step, previous, direction = np.empty(K), np.empty(K), np.empty(K), np.empty(K)
    S, X = np.empty(R), np.empty(R)
    W, lower = np.empty((K, R)), np.empty((min(K, R), min(K, R)))
    jobs = population.sum()
    y[:] = c + jobs / K
    # A sweep costs far less than a factorisation, and these leave Newton's method only one or two.
    for reach in REACHES:
        residual(theta, sigma, population, c, y, S, X, step)
        for k in range(K):
            y[k] = y[k] + step[k] if reach == 1 else _moved(y[k], min(reach * step[k] / y[k], 1.0), c)
    residual(theta, sigma, population, c, y, S, X, step)
    # Rounding in c + P N − y grows with the population, and sets a floor under the step.
    tolerance = 1e-12 + 2e-15 * jobs
    size, stale = np.inf, True
    for _ in range(MAX_STEPS):
        if stale and not curvature(theta, population, c, y, S, W, lower):
            break
        apply_inverse(W, lower, c, step)
        last_size = size
        size = np.sqrt(dot(step, step))
        if not size < np.inf:
            break
        cautious = size > 0.05
        floor = height(population, c, y, S) - 1e-13 * jobs if cautious else 0.0
        for k in range(K):
            previous[k], direction[k] = y[k], step[k]
            y[k] = _moved(y[k], step[k], c)
        residual(theta, sigma, population, c, y, S, X, step)
        length = 1.0
        while cautious and length > 1e-12 and not height(population, c, y, S) >= floor:
            # Tied bottlenecks make a narrow ridge, which only a straight step follows.
            length = min(length, 0.9 / max(-direction.min(), 0.9))
            for k in range(K):
                y[k] = previous[k] * (1 + length * direction[k])
            residual(theta, sigma, population, c, y, S, X, step)
            length *= 0.5
        if size < tolerance or (stale and size * size < 0.01 * tolerance):
            return True, y
        # An old factor serves for as long as its steps keep shrinking fast.
        stale = size > 0.3 or (not stale and size > 0.25 * last_size)
    return False, y
