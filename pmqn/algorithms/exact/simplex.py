"""Summing the integrand of G over a rule on the simplex (Casale 2017, Theorem 3.1 and Corollary 3.4).

    G Π_r N_r! = E Π_r (σ_r + v Σ_k θ_kr u_k)^N_r,    u uniform on the simplex, v ~ Gamma(K).

The radius v is integrated exactly: in closed form without delay stations, by Gauss–Laguerre with them.
A rule hands its points to `accumulate` a block at a time, and calls `conclude` at the end. Its table
opens with the radial rule: the number of nodes, the nodes, and the logs of their weights.
"""

import math

import numpy as np

from pmqn.algorithms.kernel import CANCELLED, NEGATIVE, OUT_OF_RANGE, Outcome, failure
from pmqn.algorithms.numerics.gauss_rules import laguerre
from pmqn.algorithms.numerics.products import dot
from pmqn.algorithms.stations import delays_alone, join, log_factorials
from pmqn.core.jit import compiled
from pmqn.core.servers import Servers
from pmqn.core.types import Array

BLOCK = 256
MAX_NODES = 2049
LOG_RANGE = 600.0
TOLERANCE = 1e-9
"""The largest relative rounding error that a result may carry."""


def n_radial_nodes(servers: Servers, jobs: int) -> int:
    return jobs // 2 + 1 if servers.has_delay and servers.n_queues and not servers.probe else 0


def rule_work(n_points: int, servers: Servers, population: Array) -> float:
    """The cost of a value and gradient by a rule with `n_points` on the simplex."""
    jobs = int(population.sum())
    K = max(servers.n_queues, 1)
    n_radii = n_radial_nodes(servers, jobs)
    if n_radii > MAX_NODES or n_points > 1e30:
        return math.inf
    each_class = 0.25 * K + (1.5 if jobs * math.log(K) < LOG_RANGE else 8)
    return K * n_points + max(n_radii, 1) * (n_points + 32.0) * len(population) * each_class


def radial_table(n_nodes: int, n_queues: int) -> Array:
    return np.concatenate([[n_nodes], *laguerre(n_nodes, n_queues - 1)]) if n_nodes else np.zeros(1)


@compiled
def new_sums(theta: Array) -> tuple[Array, Array, Array]:
    """Sums of the terms, of their gradient in θ and σ, and the log of their unit with the sum of moduli."""
    K, R = theta.shape
    return np.zeros(1, theta.dtype), np.zeros((K + 1, R), theta.dtype), np.array([-np.inf, 0.0])


@compiled
def _integrand(S: Array, N: Array, weights: Array, n: int, direct: bool, terms: Array, power: Array) -> float:
    """Fill `terms` with weights · Π S^N, and return the log of their unit."""
    if direct:  # no S exceeds 1, and the products that matter do not underflow
        for b in range(n):
            terms[b] = weights[b]
        for r in range(len(N)):
            exponent = int(N[r])
            base = S[r]
            while exponent:
                if exponent & 1:
                    for b in range(n):
                        terms[b] *= base[b]
                exponent >>= 1
                if exponent:
                    for b in range(n):
                        power[b] = base[b] * base[b]
                    base = power
        return 0.0
    unit = -np.inf
    for b in range(n):
        terms[b] = 0.0
        for r in range(len(N)):
            terms[b] += N[r] * np.log(S[r, b])
        unit = max(unit, terms[b].real)
    for b in range(n):
        terms[b] = weights[b] * np.exp(terms[b] - unit)
    return unit


@compiled
def accumulate(
    theta: Array, sigma: Array, N: Array, table: Array, points: Array, weights: Array, n: int, sums: tuple
) -> None:
    """Add the first `n` columns of `points` (K, BLOCK), at every radius."""
    K, R = theta.shape
    total, gradient, scale = sums
    n_radii = int(table[0])
    jobs = N.sum()
    S, largest = np.empty((R, n), theta.dtype), np.empty(R)
    terms, scratch = np.empty(n, theta.dtype), np.empty(n, theta.dtype)
    for i in range(max(n_radii, 1)):
        # Without think times any one radius is exact. This one is exact to first order in them too.
        v = max(jobs + K - 1, 1.0)
        unit = math.lgamma(jobs + K) - math.lgamma(K) - jobs * np.log(v)
        if n_radii:
            v, unit = table[1 + i], table[1 + n_radii + i]
        for r in range(R):
            largest[r] = 0.0
            for k in range(K):
                largest[r] = max(largest[r], (sigma[r] + v * theta[k, r]).real)
            unit += N[r] * np.log(largest[r])
            S[r] = 0.0
            for k in range(K):
                vertex = (sigma[r] + v * theta[k, r]) / largest[r]
                for b in range(n):
                    S[r, b] += vertex * points[k, b]
        unit += _integrand(S, N, weights, n, jobs * np.log(K) < LOG_RANGE, terms, scratch)
        if unit > scale[0]:
            shrink = np.exp(scale[0] - unit)
            total[0], scale[0], scale[1] = total[0] * shrink, unit, scale[1] * shrink
            gradient *= shrink
        weight = np.exp(unit - scale[0])
        block, moduli = 0 * total[0], 0.0
        for b in range(n):
            block += terms[b]
            moduli += abs(terms[b].real)
        total[0] += weight * block
        scale[1] += weight * moduli
        for r in range(R):
            for b in range(n):
                scratch[b] = terms[b] / S[r, b]
            for k in range(K):
                block = dot(scratch, points[k]) * weight * N[r] / largest[r]
                gradient[k, r] += v * block
                gradient[K, r] += block


@compiled
def conclude(demands: Array, N: Array, rates: Array, sigma: Array, factor: Array, sums: tuple) -> Outcome:
    """Turn the sums into log G and its gradient, unless cancellation has ruined them."""
    total, gradient, scale = sums
    if len(gradient) == 1 or N.sum() == 0:
        value, by_sigma = delays_alone(sigma, N)
    else:
        # A term's rounding error grows with the exponents; the terms' errors are independent.
        rounding = 1.2e-16 * (2 + np.sqrt(N.sum())) * scale[1]
        if not rounding < TOLERANCE * abs(total[0].real):
            return failure(CANCELLED if scale[1] > 0 else OUT_OF_RANGE, demands)
        if total[0].real < 0:
            return failure(NEGATIVE, demands)
        gradient /= total[0]
        value = np.log(total[0]) + scale[0] - log_factorials(N)
        by_sigma = gradient[-1]
    return join(value, gradient, by_sigma, N, rates, factor)
