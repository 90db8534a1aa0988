"""The snapshots' term and the prior on shares, fused into one kernel of the whitened shares.

This is a second copy of those terms, which a test holds equal to them. It is kept because a sampler's step
through the terms themselves costs several times more, as the speed benchmark shows. The kernel's arrays
travel end to end in `flat`, which keeps a call's overhead low and one compilation good for any data.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from pmqn.algorithms.baselines.no_constant import kernel as log_g
from pmqn.algorithms.exact.convolution import late_convolve
from pmqn.algorithms.kernel import Kernel, late_kernel
from pmqn.algorithms.numerics.products import dot
from pmqn.core.jit import compiled, specialised
from pmqn.core.types import Array

PARTS = (
    "cells", "peak", "scale", "axes", "gains", "warped", "centre", "stretch", "mixing", "concentration",
    "counts", "hidden_stations", "hidden_ends", "hidden_populations", "hidden_weights",
    "populations", "weights", "rates", "table",
)  # fmt: skip
# NumPy integers, since Numba would compile `_part` anew for each Python literal.
CELLS, PEAK, SCALE, AXES, GAINS, WARPED, CENTRE, STRETCH, MIXING, CONCENTRATION, COUNTS = np.arange(11)
HIDDEN_STATIONS, HIDDEN_ENDS, HIDDEN_POPULATIONS, HIDDEN_WEIGHTS = np.arange(11, 15)
POPULATIONS, WEIGHTS, RATES, TABLE = np.arange(15, 19)
LOG_2 = float(np.log(2))


def pack(parts: dict[str, Array]) -> tuple[Array, Array]:
    """The arrays end to end, and where each begins."""
    arrays = [np.ravel(parts[name]).astype(np.float64) for name in PARTS]
    return np.concatenate(arrays), np.cumsum([0, *map(len, arrays)])


@compiled
def _part(flat: Array, bounds: Array, index: int) -> Array:
    return flat[bounds[index] : bounds[index + 1]]


@compiled
def _rotate(vector: Array, flat: Array, bounds: Array) -> Array:
    """(I + Σ gain · axis axisᵀ) vector."""
    axes = _part(flat, bounds, AXES)
    gains = _part(flat, bounds, GAINS)
    result = vector.copy()
    for a in range(len(gains)):
        axis = axes[a * len(vector) :]
        along = gains[a] * dot(vector, axis)
        for i in range(len(vector)):
            result[i] += along * axis[i]
    return result


@compiled
def unwhiten(z: Array, flat: Array, bounds: Array) -> tuple[Array, float]:
    """Rows: the point, its slope in the unwarped offset, and that of the log Jacobian, which comes second."""
    peak, scale = _part(flat, bounds, PEAK), _part(flat, bounds, SCALE)
    offset = _rotate(z, flat, bounds)
    rows = np.empty((3, len(z)))
    log_jacobian = 0.0
    for i in range(len(z)):
        offset[i] *= scale[i]
        rows[0, i], rows[1, i], rows[2, i] = peak[i] + offset[i], 1.0, 0.0
    for index in _part(flat, bounds, WARPED):
        i = int(index)
        u = LOG_2 * offset[i]
        soft = np.logaddexp(0.0, u)
        step = 1 / (1 + np.exp(-u))
        rows[0, i], rows[1, i] = peak[i] + 2 * np.log(soft / LOG_2), 2 * LOG_2 * step / soft
        rows[2, i] = LOG_2 * (1 - step - step / soft)
        log_jacobian += np.log(rows[1, i])
    return rows, log_jacobian


@compiled
def _multinomial(point: Array, cells: Array, weights: Array, shares: Array, slopes: Array) -> float:
    """Σ weights · log shares. Fills `shares`, and `slopes` with its gradient in the log demands."""
    M, R = shares.shape
    every = shares.reshape(-1)
    value = 0.0
    every[:] = 1.0
    for i in range(len(point)):
        cell = int(cells[i])
        every[cell] = np.exp(point[i])
        value += weights[cell] * point[i]
    total = np.zeros(R)
    weight = np.zeros(R)
    table = weights.reshape(M, R)
    for k in range(M):
        for r in range(R):
            total[r] += shares[k, r]
            weight[r] += table[k, r]
    for r in range(R):
        value -= weight[r] * np.log(total[r])
        total[r] = 1 / total[r]
    for k in range(M):
        for r in range(R):
            shares[k, r] *= total[r]
            slopes[k, r] = table[k, r] - shares[k, r] * weight[r]
    return value


@compiled
def open_density(z: Array, flat: Array, bounds: Array, n_classes: int) -> tuple[float, Array, Array]:
    """The density less its log G terms; the shares for those, with their slopes; and `unwhiten`'s rows."""
    rows, value = unwhiten(z, flat, bounds)
    cells = _part(flat, bounds, CELLS)
    point = rows[0]
    counts, prior = _part(flat, bounds, COUNTS), _part(flat, bounds, CONCENTRATION)
    work = np.empty((2, len(counts) // n_classes, n_classes))
    if len(prior):  # otherwise C is the identity, and the prior is part of the counts
        value += _multinomial(point, cells, prior, work[0], work[1])
        centre, stretch = _part(flat, bounds, CENTRE), _part(flat, bounds, STRETCH)
        mixing = _part(flat, bounds, MIXING)
        slopes = work[1].reshape(-1)
        offset = np.empty(len(z))
        for i in range(len(z)):
            rows[2, i] += rows[1, i] * slopes[int(cells[i])]
            offset[i] = point[i] - centre[i]
        for i in range(len(z)):
            moved = dot(offset, mixing[i * len(z) :]) if len(mixing) else stretch[i] * offset[i]
            point[i] = centre[i] + moved
    return value + _multinomial(point, cells, counts, work[0], work[1]), work, rows


@compiled
def add_term(work: Array, weight: float, gradient: Array) -> None:
    """Add the slopes of weight · log G, which is taken at shares that sum to 1."""
    _, M, R = work.shape
    jobs = np.zeros(R)
    for k in range(M):
        for r in range(R):
            jobs[r] += work[0, k, r] * gradient[k, r]
    for k in range(M):
        for r in range(R):
            work[1, k, r] += weight * work[0, k, r] * (gradient[k, r] - jobs[r])


@compiled
def add_hidden_terms(work: Array, flat: Array, bounds: Array, rates: Array) -> float:
    """Add the stations that were summed out, and return their part of the density."""
    _, M, R = work.shape
    stations = _part(flat, bounds, HIDDEN_STATIONS).reshape(-1, M, 1)
    populations = _part(flat, bounds, HIDDEN_POPULATIONS).reshape(-1, R)
    ends, weights = _part(flat, bounds, HIDDEN_ENDS), _part(flat, bounds, HIDDEN_WEIGHTS)
    value, start = 0.0, 0
    for part in range(len(ends)):
        end = int(ends[part])
        status, values, gradients = late_convolve(work[0] * stations[part], populations[start:end], rates)
        if status:
            return np.nan
        for j in range(len(values)):
            value += weights[start + j] * values[j]
            add_term(work, weights[start + j], gradients[j] * stations[part])
        start = end
    return value


@compiled
def no_hidden_terms(work: Array, flat: Array, bounds: Array, rates: Array) -> float:
    return 0.0


@compiled
def close_density(value: float, work: Array, rows: Array, flat: Array, bounds: Array) -> tuple[Array, Array]:
    """The density, which is −inf after any failure, and its gradient in z."""
    cells, scale = _part(flat, bounds, CELLS), _part(flat, bounds, SCALE)
    stretch, mixing = _part(flat, bounds, STRETCH), _part(flat, bounds, MIXING)
    slopes = work[1].reshape(-1)
    pulled = np.zeros(len(cells))
    if not abs(value) < np.inf:
        return np.array(-np.inf), pulled
    for i in range(len(cells)):
        slope = slopes[int(cells[i])]
        if len(mixing):
            row = mixing[i * len(cells) : (i + 1) * len(cells)]
            for j in range(len(row)):
                pulled[j] += row[j] * slope
        else:
            pulled[i] = stretch[i] * slope
    for i in range(len(cells)):
        pulled[i] = scale[i] * (rows[1, i] * pulled[i] + rows[2, i])
    return np.array(value), _rotate(pulled, flat, bounds)


def log_posterior(z: Array, flat: Array, bounds: Array) -> tuple[Array, Array]:
    """The density and its gradient. `compile_for` puts the method's kernel in place of `log_g`."""
    weights, table = _part(flat, bounds, WEIGHTS), _part(flat, bounds, TABLE)
    populations = _part(flat, bounds, POPULATIONS).reshape(len(weights), -1)
    value, work, rows = open_density(z.copy(), flat, bounds, populations.shape[1])
    rates = _part(flat, bounds, RATES).reshape(work.shape[1], -1)
    for j in range(len(weights)):
        _, term, gradient = log_g(work[0], populations[j], rates, table)
        value -= weights[j] * term
        add_term(work, -weights[j], gradient)
    return close_density(value + add_hidden_terms(work, flat, bounds, rates), work, rows, flat, bounds)


@cache
def compile_for(kernel: Kernel, has_hidden: bool) -> Callable[..., tuple[Array, Array]]:
    hidden = add_hidden_terms if has_hidden else no_hidden_terms
    recipe = compile_for, (kernel, has_hidden)
    return specialised(log_posterior, recipe, log_g=late_kernel(kernel), add_hidden_terms=hidden)
