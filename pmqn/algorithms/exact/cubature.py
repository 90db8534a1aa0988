"""CUB, the Grundmann–Möller rule of degree 2S + 1 (Casale 2017, Section 3.4), with its gradient.

It is exact from S = ⌊N/2⌋. Its weights alternate, so the sum is watched for cancellation.
"""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from pmqn.algorithms.alternatives import instead
from pmqn.algorithms.budget import check_work
from pmqn.algorithms.exact import simplex
from pmqn.algorithms.exact.simplex import BLOCK, accumulate, conclude, new_sums
from pmqn.algorithms.kernel import INVALID, Kernel, Outcome, failure, is_valid
from pmqn.algorithms.stations import split
from pmqn.core.errors import NumericalError
from pmqn.core.jit import compiled
from pmqn.core.numbers import check_count
from pmqn.core.servers import Servers
from pmqn.core.types import Array

MAX_DEGREE = 200


@lru_cache(maxsize=64)
def _table(n_radii: int, S: int, K: int) -> Array:
    """The radial rule, then the weights, scaled to sum to 1 over all points and rounded only once."""
    weights = [
        Fraction(
            (-1) ** i * (2 * S + K - 2 * i) ** (2 * S + 1) * math.factorial(K - 1),
            4**S * math.factorial(i) * math.factorial(2 * S + K - i),
        )
        for i in range(S + 1)
    ]
    return np.concatenate([simplex.radial_table(n_radii, K), [float(weight) for weight in weights]])


def prepare(servers: Servers, population: Array, *, degree: int | None = None) -> tuple[Kernel, Array]:
    """`degree` is the paper's S. By default it is the smallest that is exact."""
    degree = None if degree is None else check_count(degree, "degree")
    jobs = int(population.sum())
    K = max(servers.n_queues, 1)
    S = 0 if K == 1 else jobs // 2 if degree is None else degree
    check_work("cub", simplex.rule_work(math.comb(K + S, K), servers, population), "a lower degree")
    if S > MAX_DEGREE:
        raise NumericalError(
            f"method='cub' of degree {S} would lose every digit to cancellation. "
            f"{instead(servers, population)} Or use a lower degree."
        )
    return kernel, _table(simplex.n_radial_nodes(servers, jobs), S, K)


@compiled
def _advance(parts: Array) -> bool:
    """Step to the next way of splitting a number into `parts`. False after the last."""
    for k in range(len(parts) - 1):
        if parts[k] > 0:
            rest = parts[k] - 1
            parts[k] = 0
            parts[k + 1] += 1
            parts[0] = rest
            return True
    return False


@compiled
def kernel(demands: Array, population: Array, rates: Array, table: Array) -> Outcome:
    if not is_valid(demands, population, rates):
        return failure(INVALID, demands)
    theta, sigma, queues, factor = split(demands, population, rates)
    K = len(queues)
    sums = new_sums(theta)
    levels = table[1 + 2 * int(table[0]) :]
    S = len(levels) - 1
    points = np.empty((K, BLOCK))
    weights = np.empty(BLOCK)
    filled = 0
    for i in range(S + 1 if K else 0):
        parts = np.zeros(K, np.int64)
        parts[0] = S - i
        more = True
        while more:
            for k in range(K):
                points[k, filled] = (2 * parts[k] + 1) / (2 * S + K - 2 * i)
            weights[filled] = levels[i]
            filled += 1
            more = _advance(parts)
            if filled == BLOCK or (i == S and not more):
                accumulate(theta, sigma, population, table, points, weights, filled, sums)
                filled = 0
    return conclude(demands, population, rates, sigma, factor, sums)
