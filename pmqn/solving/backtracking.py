"""Exact draws from the stationary distribution, backward through convolution tables.

Each entry of a table of `lattice.py` is a sum: one term leaves the station, and one per class
puts a job there. Choosing a term in proportion, from N down, draws a state.
"""

import numpy as np

from pmqn.algorithms.asymptotic.generating_function import depth_of
from pmqn.algorithms.exact.lattice import (
    apply_tilt,
    fill_with_delays,
    layers,
    layout,
    speeds_of_queues,
    step,
    tilt,
)
from pmqn.algorithms.numerics.products import total
from pmqn.algorithms.stations import split
from pmqn.core.jit import compiled
from pmqn.core.types import Array


def table_entries(population: Array, rates: Array) -> float:
    """How many numbers `draw` holds at once."""
    depths = (depth_of(speeds) for speeds in rates if speeds[0] < np.inf)
    return (1 + sum(min(depth, population.sum()) for depth in depths)) * np.prod(population + 1)


@compiled
def _tables(demands: Array, population: Array, rates: Array) -> tuple[Array, ...]:
    loads, sigma, queues, factor = split(demands, population, rates)
    K, R = loads.shape
    speeds = speeds_of_queues(rates, queues, int(total(population)))
    X = tilt(loads, sigma, population, population, speeds)
    extents, strides, size = layout(population)
    ends = np.empty(K + 1, np.int64)  # station k's layers follow table ends[k], innermost first
    ends[0] = 0
    for k in range(K):
        ends[k + 1] = ends[k] + depth_of(speeds[k])
    tables, weights = np.empty((ends[K] + 1, size)), np.empty((ends[K] + 1, R))
    fill_with_delays(tables[0], sigma, X, extents)
    total_load = apply_tilt(loads, factor, X)
    for k in range(K):
        keep, weight, _ = layers(total_load[k], speeds[k])
        for layer in range(len(keep)):
            t = ends[k] + 1 + layer
            for r in range(R):
                weights[t, r] = loads[k, r] * weight[layer]
            for i in range(size if layer else 0):
                tables[t, i] = tables[t - 1, i]
            step(
                tables[t], tables[ends[k]], keep[layer], loads[k], weight[layer], extents, strides, layer == 0
            )
    return tables, weights, ends, queues, strides


@compiled
def draw(demands: Array, population: Array, rates: Array, rng: np.random.Generator, states: Array) -> bool:
    """Fill the queues' rows of `states` (size, stations, classes), zero so far. False if out of range."""
    tables, weights, ends, queues, strides = _tables(demands, population, rates)
    if not tables[-1, -1] > 1e-250:
        return False
    left = np.empty(len(population))
    for row in range(len(states)):
        place = tables.shape[1] - 1
        for r in range(len(left)):
            left[r] = population[r]
        for k in range(len(queues) - 1, -1, -1):
            t, placed = ends[k + 1], True
            while placed:
                inner = max(t - 1, ends[k] + 1)
                target = rng.random() * tables[t, place]
                placed = False
                for r in range(len(left)):
                    if left[r] > 0:
                        target -= weights[t, r] * tables[inner, place - strides[r]]
                        if target < 0:
                            states[row, queues[k], r] += 1
                            left[r], place, t, placed = left[r] - 1, place - strides[r], inner, True
                            break
    return True
