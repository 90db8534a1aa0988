"""CA, the exact convolution algorithm, for any kind of station, with its gradient.

In the symbols of `pmqn.algorithms.exact.lattice`, ∂G/∂θ_kr is the table with F_k' in place of F_k, read at
N − e_r. For a single server F' = F², so that table is the final one convolved with the station again.
A load-dependent station's is carried along from the moment it is added. Every term is positive.
"""

import numpy as np

from pmqn.algorithms.asymptotic.generating_function import depth_of
from pmqn.algorithms.budget import LIMIT, MAX_TABLE_ENTRIES, check_work
from pmqn.algorithms.exact.lattice import fill_with_delays, layers, layout, step, tilt
from pmqn.algorithms.kernel import (
    INVALID,
    NO_TABLE,
    OK,
    OUT_OF_RANGE,
    TOO_LARGE,
    Kernel,
    Outcome,
    failure,
    is_valid,
)
from pmqn.algorithms.stations import join, split
from pmqn.core.jit import compiled
from pmqn.core.servers import Servers
from pmqn.core.types import Array


@compiled
def table_work(population: Array, rates: Array) -> float:
    """The cost of a value and gradient, or infinity if the tables would not fit."""
    size, width, n_classes = 1.0, 1.0, 0
    for jobs in population:
        size, width, n_classes = size * (jobs + 1), max(width, jobs + 1), n_classes + (jobs > 0)
    n_steps, n_carried = 1.0, 0
    for speeds in rates:
        if speeds[0] < np.inf:
            depth = min(depth_of(speeds), population.sum())
            n_steps += depth * (2 + n_carried) if depth > 1 else 2
            n_carried += depth > 1
    if size * (n_carried + 2) > MAX_TABLE_ENTRIES:
        return np.inf
    return size * n_steps * (1 + n_classes * (0.15 + 4 / width))


def work(servers: Servers, population: Array) -> float:
    return table_work(population.astype(np.float64), servers.rates)


def prepare(servers: Servers, population: Array | None) -> tuple[Kernel, Array]:
    if population is not None:
        check_work("ca", work(servers, population))
    return kernel, NO_TABLE


@compiled
def _read(table: Array, populations: Array, places: Array, strides: Array, out: Array) -> None:
    """Fill `out` (populations, classes) with the table at N − e_r."""
    for j in range(len(places)):
        for r in range(len(strides)):
            out[j, r] = table[places[j] - strides[r]] if populations[j, r] > 0 else 0.0


@compiled
def convolve(demands: Array, populations: Array, rates: Array) -> tuple[int, Array, Array]:
    """The status, log G and its gradient at each row of `populations`, from one set of tables."""
    J, R = populations.shape
    values, gradients = np.zeros(J, demands.dtype), np.zeros((J, len(demands), R), demands.dtype)
    top, centre = np.zeros(R), np.zeros(R)
    for j in range(J):
        for r in range(R):
            top[r], centre[r] = max(top[r], populations[j, r]), centre[r] + populations[j, r] / J
    if not is_valid(demands, top, rates):
        return INVALID, values, gradients
    if top.sum() == 0:
        return OK, values, gradients
    if table_work(top, rates) > LIMIT:
        return TOO_LARGE, values, gradients
    loads, sigma, queues, factor = split(demands, top, rates)
    K = len(queues)
    speeds = np.ascontiguousarray(rates[queues][:, : int(top.sum())])
    X = tilt(loads, sigma, centre, speeds)
    total_load = np.zeros(K)
    for k in range(K):
        for r in range(R):
            loads[k, r] *= X[r]
            total_load[k] += loads[k, r].real

    extents, strides, size = layout(top)
    table, spare = np.empty(size, demands.dtype), np.empty(size, demands.dtype)
    fill_with_delays(table, sigma * X, extents)
    log_scale = (sigma.real * X).sum()
    varying = [k for k in range(K) if depth_of(speeds[k]) > 1]
    constant = [k for k in range(K) if depth_of(speeds[k]) == 1]
    for k in constant:
        keep, weight, log_f = layers(total_load[k], speeds[k])
        step(table, table, keep[0], loads[k] * weight[0], extents, strides, True)
        log_scale += log_f
    carried = np.empty((len(varying), size), demands.dtype)
    for slot, k in enumerate(varying):
        keep, weight, log_f = layers(total_load[k], speeds[k])
        log_scale += log_f
        for earlier in range(slot):
            for layer in range(len(keep)):
                weighted = loads[k] * weight[layer]
                step(spare, carried[earlier], keep[layer], weighted, extents, strides, layer == 0)
            for i in range(size):
                carried[earlier, i] = spare[i]
        for layer in range(len(keep)):
            weighted = loads[k] * weight[layer]
            if layer == 0:
                step(spare, table, keep[0], weighted, extents, strides, True)
            step(carried[slot], spare, weight[layer], weighted, extents, strides, layer == 0)
            if layer > 0:
                step(spare, table, keep[layer], weighted, extents, strides, False)
        table, spare = spare, table

    places = np.zeros(J, np.int64)
    for j in range(J):
        for r in range(R):
            places[j] += int(populations[j, r]) * strides[r]
    by_theta, by_sigma = np.empty((J, K, R), demands.dtype), np.empty((J, 1, R), demands.dtype)
    _read(table, populations, places, strides, by_sigma[:, 0])
    for slot, k in enumerate(varying):
        _read(carried[slot], populations, places, strides, by_theta[:, k])
    for k in constant:
        step(spare, table, 1 / speeds[k, 0], loads[k] * (1 / speeds[k, 0]), extents, strides, True)
        _read(spare, populations, places, strides, by_theta[:, k])
    for j in range(J):
        peak = table[places[j]]
        if not peak.real > 1e-250:
            return OUT_OF_RANGE, values, gradients
        status, values[j], gradient = join(
            np.log(peak) + log_scale, by_theta[j], by_sigma[j, 0], populations[j], rates, factor * X
        )
        if status != OK:
            return status, values, gradients
        for k in range(len(demands)):
            for r in range(R):
                gradients[j, k, r] = gradient[k, r] / peak
    return OK, values, gradients


@compiled
def kernel(demands: Array, population: Array, rates: Array, table: Array) -> Outcome:
    if not is_valid(demands, population, rates):
        return failure(INVALID, demands)
    status, values, gradients = convolve(demands, population.reshape(1, -1), rates)
    return (OK, values[0], gradients[0]) if status == OK else failure(status, demands)
