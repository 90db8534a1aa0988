"""GJ, a tensor Gauss–Jacobi rule on the simplex: exact, with positive weights and a gradient.

It integrates the same form of G as CUB (Casale 2017, Theorem 3.1), with another rule.

Stick-breaking makes a uniform point of the simplex from K − 1 independent Beta variables. The integrand
has degree N in each, so ⌊N/2⌋ + 1 nodes apiece are exact. The cost is linear in the number of classes.
"""

import math
from functools import lru_cache

import numpy as np

from pmqn.algorithms.budget import check_work
from pmqn.algorithms.exact import simplex
from pmqn.algorithms.exact.simplex import BLOCK, accumulate, conclude, new_sums
from pmqn.algorithms.kernel import INVALID, Kernel, Outcome, failure, is_valid
from pmqn.algorithms.numerics.gauss_rules import jacobi
from pmqn.algorithms.stations import split
from pmqn.core.jit import compiled
from pmqn.core.servers import Servers
from pmqn.core.types import Array


def work(servers: Servers, population: Array) -> float:
    n_nodes = int(population.sum()) // 2 + 1
    n_breaks = max(servers.n_queues - 1, 0)
    if servers.has_load_dependence or (n_breaks and n_nodes > simplex.MAX_NODES):
        return math.inf
    return simplex.rule_work(n_nodes**n_breaks, servers, population)


@lru_cache(maxsize=64)
def _table(n_radii: int, n_nodes: int, n_queues: int) -> Array:
    """The radial rule, then the nodes and the weights of each break."""
    parts = [simplex.radial_table(n_radii, n_queues)]
    for alpha in range(n_queues - 2, -1, -1):
        nodes, log_weights = jacobi(n_nodes, alpha)
        parts += [nodes, np.exp(log_weights)]
    return np.concatenate(parts)


def prepare(servers: Servers, population: Array) -> tuple[Kernel, Array]:
    jobs = int(population.sum())
    check_work("gj", work(servers, population))
    return kernel, _table(simplex.n_radial_nodes(servers, jobs), jobs // 2 + 1, servers.n_queues)


@compiled
def kernel(demands: Array, population: Array, rates: Array, table: Array) -> Outcome:
    if not is_valid(demands, population, rates):
        return failure(INVALID, demands)
    theta, sigma, queues, factor = split(demands, population, rates)
    K = len(queues)
    sums = new_sums(theta)
    if K == 1:
        accumulate(theta, sigma, population, table, np.ones((1, 1)), np.ones(1), 1, sums)
    elif K > 1:
        breaks = table[1 + 2 * int(table[0]) :].reshape(K - 1, 2, -1)
        n_nodes = breaks.shape[2]
        capacity = max(BLOCK, n_nodes)
        points, weights = np.empty((K, capacity)), np.empty(capacity)
        filled, n_rows = 0, n_nodes ** (K - 2)
        for row in range(n_rows):
            stick, weight, digits = 1.0, 1.0, row
            for k in range(K - 2):
                digits, i = divmod(digits, n_nodes)
                points[k, filled : filled + n_nodes] = stick * breaks[k, 0, i]
                stick, weight = stick * (1 - breaks[k, 0, i]), weight * breaks[k, 1, i]
            for b in range(n_nodes):
                points[K - 2, filled + b] = stick * breaks[K - 2, 0, b]
                points[K - 1, filled + b] = stick * (1 - breaks[K - 2, 0, b])
                weights[filled + b] = weight * breaks[K - 2, 1, b]
            filled += n_nodes
            if filled + n_nodes > capacity or row == n_rows - 1:
                accumulate(theta, sigma, population, table, points, weights, filled, sums)
                filled = 0
    return conclude(demands, population, rates, sigma, factor, sums)
