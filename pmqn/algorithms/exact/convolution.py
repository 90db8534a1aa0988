"""CA, exact convolution (Reiser and Kobayashi 1975), for any kind of station, with its gradient.

In the symbols of `pmqn.algorithms.exact.lattice`, ∂G/∂θ_kr is the table with F_k' in place of F_k, read at
N − e_r. For a single server F' = F², so that table is the final one convolved with the station again.
A load-dependent station's is carried along from the moment it is added. Every term is positive.
"""

import numpy as np
from numba import types

from pmqn.algorithms.asymptotic.generating_function import depth_of
from pmqn.algorithms.budget import LIMIT, MAX_TABLE_ENTRIES, check_work
from pmqn.algorithms.exact.lattice import (
    apply_tilt,
    fill_with_delays,
    layers,
    layout,
    speeds_of_queues,
    step,
    tilt,
)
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
from pmqn.algorithms.numerics.products import total
from pmqn.algorithms.stations import join, split
from pmqn.core.jit import Late, compiled
from pmqn.core.servers import Servers
from pmqn.core.types import Array


@compiled
def table_work(population: Array, rates: Array) -> float:
    """The cost of a value and gradient, or infinity if the tables would not fit."""
    size, width, n_classes = 1.0, 1.0, 0
    for r in range(len(population)):
        jobs = population[r]
        size = size * (jobs + 1)
        width = max(width, jobs + 1)
        n_classes = n_classes + (jobs > 0)
    n_steps, n_carried = 1.0, 0
    for k in range(len(rates)):
        if rates[k, 0] < np.inf:
            depth = min(float(depth_of(rates[k])), total(population))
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
def _read(table: Array, populations: Array, places: Array, strides: Array, out: Array, k: int) -> None:
    """Fill row `k` of `out` (populations, rows, classes) with the table at N − e_r."""
    for j in range(len(places)):
        for r in range(len(strides)):
            out[j, k, r] = table[places[j] - strides[r]] if populations[j, r] > 0 else 0.0


@compiled
def convolve(demands: Array, populations: Array, rates: Array) -> tuple[int, Array, Array]:
    """The status, log G and its gradient at each row of `populations`, from one set of tables."""
    J, R = populations.shape
    values, gradients = np.empty(J, demands.dtype), np.empty((J, len(demands), R), demands.dtype)
    top, centre = np.empty(R), np.empty(R)
    for r in range(R):
        top[r] = centre[r] = 0.0
        for j in range(J):
            top[r], centre[r] = max(top[r], populations[j, r]), centre[r] + populations[j, r] / J
            values[j] = 0.0
            for k in range(len(demands)):
                gradients[j, k, r] = 0.0
    if not is_valid(demands, top, rates):
        return INVALID, values, gradients
    if total(top) == 0:
        return OK, values, gradients
    if table_work(top, rates) > LIMIT:
        return TOO_LARGE, values, gradients
    loads, sigma, queues, factor = split(demands, top, rates)
    K = len(queues)
    speeds = speeds_of_queues(rates, queues, int(total(top)))
    X = tilt(loads, sigma, centre, top, speeds)
    extents, strides, size = layout(top)
    table, spare = np.empty(size, demands.dtype), np.empty(size, demands.dtype)
    log_scale = fill_with_delays(table, sigma, X, extents)
    total_load = apply_tilt(loads, factor, X)
    varying = np.empty(K, np.int64)
    n_varying = 0

    for k in range(K):
        if depth_of(speeds[k]) > 1:
            varying[n_varying] = k
            n_varying += 1
        else:
            keep, weight, log_f = layers(total_load[k], speeds[k])
            step(table, table, keep[0], loads[k], weight[0], extents, strides, True)
            log_scale += log_f
    carried = np.empty((n_varying, size), demands.dtype)
    for slot in range(n_varying):
        load, own = loads[varying[slot]], carried[slot]
        keep, weight, log_f = layers(total_load[varying[slot]], speeds[varying[slot]])
        log_scale += log_f
        for earlier in range(slot):
            for layer in range(len(keep)):
                step(spare, carried[earlier], keep[layer], load, weight[layer], extents, strides, layer == 0)
            for i in range(size):
                carried[earlier, i] = spare[i]
        step(spare, table, keep[0], load, weight[0], extents, strides, True)
        for layer in range(len(keep)):
            step(own, spare, weight[layer], load, weight[layer], extents, strides, layer == 0)
            if layer > 0:
                step(spare, table, keep[layer], load, weight[layer], extents, strides, False)
        table, spare = spare, table

    places = np.empty(J, np.int64)
    for j in range(J):
        places[j] = 0
        for r in range(R):
            places[j] += int(populations[j, r]) * strides[r]
    slopes, slot = np.empty((J, K + 1, R), demands.dtype), 0  # in the queues' demands, and then in σ
    _read(table, populations, places, strides, slopes, K)
    for k in range(K):
        if depth_of(speeds[k]) > 1:
            _read(carried[slot], populations, places, strides, slopes, k)
            slot += 1
        else:
            step(spare, table, 1 / speeds[k, 0], loads[k], 1 / speeds[k, 0], extents, strides, True)
            _read(spare, populations, places, strides, slopes, k)
    for j in range(J):
        peak = table[places[j]]
        if not peak.real > 1e-250:
            return OUT_OF_RANGE, values, gradients
        status, values[j], gradient = join(
            np.log(peak) + log_scale, slopes[j], slopes[j, K], populations[j], rates, factor
        )
        if status != OK:
            return status, values, gradients
        for k in range(len(demands)):
            for r in range(R):
                gradients[j, k, r] = gradient[k, r] / peak
    return OK, values, gradients


late_convolve = Late(
    convolve, lambda demands, *_: types.Tuple([types.int64, demands.dtype[::1], demands.dtype[:, :, ::1]])
)


@compiled
def kernel(demands: Array, population: Array, rates: Array, table: Array) -> Outcome:
    if not is_valid(demands, population, rates):
        return failure(INVALID, demands)
    populations = np.empty((1, len(population)))
    for r in range(len(population)):
        populations[0, r] = population[r]
    status, values, gradients = convolve(demands, populations, rates)
    return (OK, values[0], gradients[0]) if status == OK else failure(status, demands)
