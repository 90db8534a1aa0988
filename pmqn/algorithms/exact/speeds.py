"""Convolution with the gradient in the stations' speeds too, from a backward pass through its tables.

∂log G/∂log μ_k(i) is −P(at least i jobs at k). A Horner layer of `lattice.py` places the i-th job, so that
probability is the layer's own part of the gradient in the demands. The adjoint of a table is held in reverse
order, in which the transpose of a step is the same step.

The stations come as `values`, their entries end to end, and `lengths`: how many speeds each lists, or `COUNT`
where its one value is a real number of servers. A delay station lists ``inf``.
"""

import numpy as np

from pmqn.algorithms.budget import LIMIT, MAX_TABLE_ENTRIES
from pmqn.algorithms.exact.lattice import (
    apply_tilt,
    fill_with_delays,
    layers,
    layout,
    speeds_of_queues,
    step,
    tilt,
)
from pmqn.algorithms.kernel import INVALID, OK, OUT_OF_RANGE, TOO_LARGE, is_valid
from pmqn.algorithms.stations import join, split
from pmqn.core.jit import compiled
from pmqn.core.types import Array

COUNT = 0


@compiled
def work(population: Array, n_layers: float) -> float:
    """The cost of one call with this many speeds in all, or infinity if the tables would not fit."""
    size, width, n_classes = 1.0, 1.0, 0
    for jobs in population:
        size = size * (jobs + 1)
        width = max(width, jobs + 1)
        n_classes = n_classes + (jobs > 0)
    if size * (n_layers + 3) > MAX_TABLE_ENTRIES:
        return np.inf
    return 3 * size * n_layers * (1 + n_classes * (0.3 + 4 / width))


@compiled
def unpack(values: Array, lengths: Array, n_jobs: int) -> tuple[bool, Array, Array, Array]:
    """Whether the stations are valid, their real `rates`, their depths, and each rate's place in `values`.

    A place is −1 for a speed below a count, which is a constant. At a whole count the depth is one more, so
    that the derivative is that from above.
    """
    depths = np.ones(len(lengths), np.int64)
    starts = np.empty_like(lengths)
    valid = True
    start = 0
    for k in range(len(lengths)):
        starts[k], first = start, values[start].real
        if lengths[k] == COUNT:
            valid &= first >= 1
            depths[k] = int(min(first + 1, n_jobs)) if first >= 1 else 1
        elif lengths[k] > 1 or first != np.inf:
            depths[k] = min(lengths[k], n_jobs)
            for i in range(start, start + lengths[k]):
                valid &= 0 < values[i].real < np.inf
        start += max(lengths[k], 1)
    rates, places = np.empty((len(lengths), depths.max())), np.empty((len(lengths), depths.max()), np.int64)
    for k in range(len(lengths)):
        for i in range(rates.shape[1]):
            level = min(i, depths[k] - 1)
            place = starts[k] + level * (lengths[k] != COUNT)
            if lengths[k] == COUNT and level + 1 <= values[place].real:
                rates[k, i], places[k, i] = level + 1, -1
            else:
                rates[k, i], places[k, i] = values[place].real, place
    return valid, rates, depths, places


@compiled
def _overlap(adjoint: Array, table: Array, extent: int, stride: int) -> float:
    """Σ_n adjoint(n) table(n − e_r), for the class with this `extent` and `stride`."""
    total, last = 0 * table[0], len(table) - 1
    for start in range(0, len(table), extent * stride):
        for i in range(start + stride, start + extent * stride):
            total += adjoint[last - i] * table[i - stride]
    return total


@compiled
def kernel(demands: Array, population: Array, values: Array, lengths: Array, out: Array) -> tuple[int, float]:
    """The status and log G. `out` gets the gradient in the flat `demands`, and then that in `values`.

    All three are real, or all complex to carry a derivative. After a failure the results are NaN.
    """
    out[:] = np.nan
    failed = out[0]
    if not 0 <= population.sum() < np.inf:
        return INVALID, failed
    valid, rates, depths, places = unpack(values, lengths, max(int(population.sum()), 1))
    if not (valid and is_valid(demands, population, rates)):
        return INVALID, failed
    if population.sum() == 0:
        out[:] = 0
        return OK, out[0]
    loads, sigma, queues, factor = split(demands, population, rates)
    K, R = loads.shape
    ends = np.zeros(K + 1, np.int64)  # queue k's layers follow table ends[k], innermost first
    for k in range(K):
        ends[k + 1] = ends[k] + depths[queues[k]]
    if work(population, float(ends[K])) > LIMIT:
        return TOO_LARGE, failed
    speeds = speeds_of_queues(rates, queues, rates.shape[1])
    X = tilt(loads, sigma, population, population, speeds)
    extents, strides, size = layout(population)

    tables = np.empty((ends[K] + 1, size), demands.dtype)
    keeps, weights = np.empty(len(tables)), np.empty(len(tables), demands.dtype)
    log_scale = fill_with_delays(tables[0], sigma, X, extents)
    total_load = apply_tilt(loads, factor, X)
    for k in range(K):
        keep, weight, log_f = layers(total_load[k], speeds[k])
        log_scale += log_f
        for t in range(ends[k] + 1, ends[k + 1] + 1):
            level, innermost = ends[k + 1] - t, t == ends[k] + 1
            layer = max(len(keep) - 1 - level, 0)  # `layers` lists equal last speeds once
            keeps[t], weights[t] = keep[layer], weight[layer]
            place = places[queues[k], level]
            if place >= 0:
                weights[t] *= values[place].real / values[place]
            for i in range(0 if innermost else size):
                tables[t, i] = tables[t - 1, i]
            step(tables[t], tables[ends[k]], keeps[t], loads[k], weights[t], extents, strides, innermost)
    peak = tables[-1, -1]
    if not peak.real > 1e-250:
        return OUT_OF_RANGE, failed

    by_theta, by_sigma, by_values = np.zeros_like(loads), np.zeros_like(sigma), np.zeros_like(values)
    adjoint = np.zeros(size, demands.dtype)
    of_source = np.empty(size, demands.dtype)
    adjoint[0] = 1 / peak
    for k in range(K - 1, -1, -1):
        of_source[:] = 0
        for t in range(ends[k + 1], ends[k], -1):
            innermost, place = t == ends[k] + 1, places[queues[k], ends[k + 1] - t]
            if innermost:
                step(adjoint, adjoint, 1.0, loads[k], weights[t], extents, strides, innermost)
            for r in range(R):
                part = weights[t] * _overlap(adjoint, tables[t - 1 + innermost], extents[r], strides[r])
                by_theta[k, r] += part
                if place >= 0:
                    by_values[place] -= part * loads[k, r] / values[place]
            for i in range(size):
                of_source[i] += keeps[t] * adjoint[i]
            if not innermost:
                step(adjoint, adjoint, 0.0, loads[k], weights[t], extents, strides, innermost)
        adjoint, of_source = of_source, adjoint
    for r in range(R):
        if population[r] > 0:
            by_sigma[r] = tables[-1, size - 1 - strides[r]] / peak
    status, value, gradient = join(np.log(peak) + log_scale, by_theta, by_sigma, population, rates, factor)
    if status != OK:
        return status, failed
    for i in range(len(out)):
        out[i] = gradient[i // R, i % R] if i < gradient.size else by_values[i - gradient.size]
    return OK, value


@compiled
def solve_rows(points: Array, populations: Array, lengths: Array, first: Array) -> tuple[int, Array, Array]:
    """`kernel` on each row of `points`, which has the flat demands and then the values.

    A row is copied from the `first` that equals it. The status is the highest of any row.
    """
    n_cells = len(lengths) * populations.shape[1]
    n_values = np.maximum(lengths, 1).sum()
    if points.shape[1] != n_cells + n_values:
        raise ValueError(
            "demands must be (..., stations, classes), with as many of each as servers and population."
        )
    worst = OK
    values = np.empty(len(points), points.dtype)
    gradients = np.empty_like(points)
    for b in range(len(points)):
        if first[b] == b:
            demands = points[b, :n_cells].reshape(len(lengths), -1)
            status, values[b] = kernel(demands, populations[b], points[b, n_cells:], lengths, gradients[b])
            worst = max(worst, status)
        else:
            values[b] = values[first[b]]
            for i in range(points.shape[1]):
                gradients[b, i] = gradients[first[b], i]
    return worst, values, gradients
