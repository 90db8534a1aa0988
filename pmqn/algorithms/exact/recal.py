"""RECAL, the recursion by chain (Conway and Georganas 1986): exact, at a cost of the order of N^K.

Give each job a class of its own, and add the jobs one at a time. With v_k extra copies of queue k, and
the nth job of class r,

    G_n(v) = σ_r G_{n−1}(v) + Σ_k (1 + v_k) θ_kr G_{n−1}(v + e_k),    G_0 = 1,    G = G_N(0) / Π_r N_r!

The delay stations count as one more coordinate of v, so that step n needs the v that sum to N − n.
"""

import math

import numpy as np

from pmqn.algorithms.budget import MAX_TABLE_ENTRIES, check_work
from pmqn.algorithms.scaled import scale
from pmqn.core.jit import compiled
from pmqn.core.network import Network
from pmqn.core.types import Array


def evaluate(network: Network) -> float:
    scaled = scale(network)
    theta, sigma, _, offset = scaled
    if not len(theta):
        return scaled.log_g_of_delays()
    demands = np.vstack([theta, sigma]) if sigma.any() else theta
    n_stations = len(demands)
    n_jobs = int(network.population.sum())
    n_vectors = math.comb(n_jobs + n_stations - 1, n_stations - 1)
    fits = n_vectors + (n_jobs + 1) * (n_stations + 1) <= MAX_TABLE_ENTRIES
    check_work("recal", 12 * n_jobs * n_vectors if fits else math.inf)
    with np.errstate(divide="ignore"):
        log_demands = np.ascontiguousarray(np.log(demands).T)
    return offset + _recursion(log_demands, len(theta), network.population, n_vectors)


@compiled
def _recursion(log_demands: Array, n_queues: int, population: Array, n_vectors: int) -> float:
    """log G_N(0), from (classes, stations) log demands. Logarithms, as one step's G can span N^N.

    A v with partial sums s_j has the rank Σ_j C(s_j + j, j + 1), over all j but the last. No v + e_k
    ranks below v, so one table is updated in place.
    """
    last = log_demands.shape[1] - 1
    n_jobs = population.sum()
    binomial = np.ones((last + 1, n_jobs + 1), np.int64)  # C(s + j, j)
    for j in range(1, last + 1):
        binomial[j] = np.cumsum(binomial[j - 1])
    log_copies = np.log(np.arange(1.0, n_jobs + 1))
    table = np.zeros(n_vectors)
    terms = np.empty(last + 1)
    sums = np.zeros(last + 1, np.int64)
    left, level, top = n_jobs, 0.0, 0.0
    for r in range(len(population)):
        for _ in range(population[r]):
            left -= 1
            sums[:], sums[last] = 0, left
            shift, top = top, -np.inf
            level += shift
            for rank in range(binomial[last, left]):
                neighbour, largest = rank, -np.inf
                for k in range(last, -1, -1):
                    if k < last:
                        neighbour += binomial[k, sums[k]]
                    terms[k] = log_demands[r, k] + table[neighbour]
                    if k < n_queues:
                        terms[k] += log_copies[sums[k] - sums[k - 1] if k else sums[0]]
                    largest = max(largest, terms[k])
                total = 0.0
                for k in range(last + 1):
                    total += np.exp(terms[k] - largest)
                table[rank] = largest + np.log(total) - shift
                top = max(top, table[rank])
                j = 0
                while j < last and sums[j] == sums[j + 1]:
                    sums[j] = 0
                    j += 1
                sums[j] += 1
    return level + table[0]
