"""Exact draws from the stationary distribution, backward through convolution tables.

Each entry of a table of `lattice.py` is a sum: one term leaves the station, and one a class
puts a job there. Choosing a term in proportion, from N down, draws a state.
"""

import numpy as np

from pmqn.algorithms.asymptotic.generating_function import depth_of
from pmqn.algorithms.exact.lattice import fill_with_delays, layers, layout, step, tilt
from pmqn.algorithms.stations import split
from pmqn.core.jit import compiled
from pmqn.core.types import Array


@compiled
def table_entries(population: Array, rates: Array) -> float:
    """How many numbers `draw` holds at once."""
    n_tables = 1
    for speeds in rates:
        n_tables += min(depth_of(speeds), int(population.sum())) if speeds[0] < np.inf else 0
    return n_tables * np.prod(population + 1)


@compiled
def draw(demands: Array, population: Array, rates: Array, rng: np.random.Generator, states: Array) -> bool:
    """Fill the queues' rows of `states` (size, stations, classes), zero so far. False if out of range."""
    loads, sigma, queues, _factor = split(demands, population, rates)
    K, R = loads.shape
    speeds = np.ascontiguousarray(rates[queues][:, : int(population.sum())])
    X = tilt(loads, sigma, population, speeds)
    extents, strides, size = layout(population)
    ends = np.zeros(K + 1, np.int64)  # station k's layers follow table ends[k], innermost first
    for k in range(K):
        ends[k + 1] = ends[k] + depth_of(speeds[k])
    tables, weights = np.empty((ends[K] + 1, size)), np.empty((ends[K] + 1, R))
    fill_with_delays(tables[0], sigma * X, extents)
    for k in range(K):
        keep, weight, _ = layers((loads[k] * X).sum(), speeds[k])
        for layer in range(len(keep)):
            t = ends[k] + 1 + layer
            for r in range(R):
                weights[t, r] = loads[k, r] * X[r] * weight[layer]
            for i in range(size if layer else 0):
                tables[t, i] = tables[t - 1, i]
            step(tables[t], tables[ends[k]], keep[layer], weights[t], extents, strides, layer == 0)
    if not tables[-1, -1] > 1e-250:
        return False
    for state in states:
        place, left = size - 1, extents - 1
        for k in range(K - 1, -1, -1):
            t, placed = ends[k + 1], True
            while placed:
                inner = max(t - 1, ends[k] + 1)
                target, placed = rng.random() * tables[t, place], False
                for r in range(R):
                    if left[r] > 0:
                        target -= weights[t, r] * tables[inner, place - strides[r]]
                        if target < 0:
                            state[queues[k], r] += 1
                            left[r], place, t, placed = left[r] - 1, place - strides[r], inner, True
                            break
    return True
