"""Tables over every population 0 ≤ n ≤ N, and the step that convolves one with a station.

A table is flat, with the most populous class varying fastest. T shifts a table and weights it:
(T g)(n) = Σ_r loads_r g(n − e_r). Convolving with a station applies the series F(T) of
`generating_function.py`. Each step is divided by its scalar twin at the throughputs of `tilt`, so that
a table holds an open network's probabilities: none exceeds 1, and those near N do not underflow.
"""

import math

import numpy as np
from numba import types

from pmqn.algorithms.asymptotic.generating_function import depth_of, log_series, saddle
from pmqn.algorithms.numerics.products import dot, total
from pmqn.core.jit import Late, compiled
from pmqn.core.types import Array

NEARLY_FULL = 1 - 1e-12
LOG_RANGE = 450
"""Of a table's entries, which leaves room for a small demand or a complex step beside the smallest."""


@compiled
def layout(top: Array) -> tuple[Array, Array, int]:
    """Each class's extent and stride in a table that reaches the population `top`, and its size."""
    extents, strides = np.empty(len(top), np.int64), np.empty(len(top), np.int64)
    for r in range(len(top)):
        extents[r] = int(top[r]) + 1
    inner = _innermost(extents)
    strides[inner], size = 1, extents[inner]
    for r in range(len(top)):
        if r != inner:
            strides[r], size = size, size * extents[r]
    return extents, strides, size


@compiled
def _innermost(extents: Array) -> int:
    inner = 0
    for r in range(len(extents)):
        if extents[r] > extents[inner]:
            inner = r
    return inner


@compiled
def speeds_of_queues(rates: Array, queues: Array, jobs: int) -> Array:
    """Those that so many jobs can reach."""
    speeds = np.empty((len(queues), min(rates.shape[1], jobs)))
    for k in range(len(queues)):
        for i in range(speeds.shape[1]):
            speeds[k, i] = rates[queues[k], i]
    return speeds


@compiled
def tilt(theta: Array, sigma: Array, centre: Array, top: Array, speeds: Array) -> Array:
    """The throughputs that scale the tables. Any that overload no station will do, unless a table underflows.

    With N jobs at most, those at which each job would meet N others at every queue leave each entry
    above (e (1 + N) · fastest / slowest speed)^−N. Only where that is too little is the saddle point sought.
    """
    K, R = theta.shape
    loads, delays, X = np.empty((K, R)), np.empty(R), np.empty(R)
    jobs = total(top)
    spread = 1.0
    for r in range(R):
        X[r] = delays[r] = sigma[r].real
    for k in range(K):
        slowest = fastest = speeds[k, 0]
        for i in range(speeds.shape[1]):
            slowest = min(slowest, speeds[k, i])
            fastest = max(fastest, speeds[k, i])
        spread = max(spread, fastest / slowest)
        for r in range(R):
            loads[k, r] = theta[k, r].real
            X[r] += loads[k, r] * (1 + jobs) / slowest
    if K > 0 and jobs * (1 + math.log((1 + jobs) * spread)) > LOG_RANGE:
        return _late_saddle_tilt(loads, delays, centre, speeds)
    for r in range(R):
        X[r] = (top[r] if K > 0 else centre[r]) / X[r]
    return X


@compiled
def _saddle_tilt(theta: Array, sigma: Array, N: Array, speeds: Array) -> Array:
    """Where speeds fall, the saddle point can lie within rounding of an overload, and is never reached."""
    X = saddle(theta, sigma, N, speeds)[1]
    shrink = 1.0
    for k in range(len(theta)):
        load = dot(X, theta[k])
        if load * shrink > NEARLY_FULL * speeds[k, -1]:
            shrink = NEARLY_FULL * speeds[k, -1] / load
    for r in range(len(X)):
        X[r] *= shrink
    return X


_late_saddle_tilt = Late(_saddle_tilt, lambda *_: types.float64[::1])


@compiled
def apply_tilt(loads: Array, factor: Array, X: Array) -> Array:
    """Multiply the demands and the factors of `split` by the throughputs. Returns each queue's whole load."""
    totals = np.empty(len(loads))
    for k in range(len(loads)):
        totals[k] = 0.0
        for r in range(len(X)):
            loads[k, r] *= X[r]
            totals[k] += loads[k, r].real
    for r in range(len(X)):
        factor[r] *= X[r]
    return totals


@compiled
def fill_with_delays(table: Array, sigma: Array, X: Array, extents: Array) -> float:
    """Set `table` to Π_r meansⁿ/n! exp(−Re means), that of the delay stations together, with means σX.

    Returns Σ Re means.
    """
    table[0], filled, log_scale = 1.0, 1, 0.0
    inner = _innermost(extents)
    for turn in range(-1, len(extents)):
        if turn == inner:
            continue
        r = inner if turn < 0 else turn
        mean = sigma[r] * X[r]
        log_scale += mean.real
        for n in range(extents[r] - 1, -1, -1):
            if mean.real > 0:
                weight = np.exp(n * np.log(mean) - mean.real - math.lgamma(n + 1))
            else:  # the first-order term keeps a derivative at zero
                weight = 0 * mean + 1 if n == 0 else mean * (n == 1)
            start = np.uint64(n * filled)
            for i in range(np.uint64(filled)):
                table[start + i] = table[i] * weight
        filled *= extents[r]
    return log_scale


@compiled
def step(
    table: Array,
    source: Array,
    keep: float,
    loads: Array,
    weight: float,
    extents: Array,
    strides: Array,
    recursive: bool,
) -> None:
    """Set table = keep · source + weight · T table, with the table on the right the new one if `recursive`.

    Places are unsigned, which spares the test for a negative index and so lets the loops vectorise.
    """
    inner = _innermost(extents)
    width = np.uint64(extents[inner])
    along = loads[inner] * weight
    n_rows = len(table) // extents[inner]
    digits = np.empty(len(extents), np.int64)
    for r in range(len(extents)):
        digits[r] = 0 if recursive else extents[r] - 1
    for i in range(n_rows):
        start = (i if recursive else n_rows - 1 - i) * extents[inner]
        row = np.uint64(start)
        if recursive:
            for j in range(width):
                table[row + j] = keep * source[row + j]
        else:
            before = 0 * along
            for j in range(width):
                before, table[row + j] = table[row + j], keep * source[row + j] + along * before
        carry = True
        for r in range(len(extents)):
            if r == inner:
                continue
            if digits[r] > 0:
                below = np.uint64(start - strides[r])
                load = loads[r] * weight
                for j in range(width):
                    table[row + j] += load * table[below + j]
            if carry:
                digits[r] += 1 if recursive else -1
                carry = digits[r] == (extents[r] if recursive else -1)
                if carry:
                    digits[r] = 0 if recursive else extents[r] - 1
        if recursive:
            before = 0 * along
            for j in range(width):
                before = table[row + j] = table[row + j] + along * before


@compiled
def layers(load: float, speeds: Array) -> tuple[Array, Array, float]:
    """A station's Horner layers, innermost first: each one's `keep` and weight on T, and log F(load)."""
    depth = depth_of(speeds)
    keep, weight = np.empty(depth), np.empty(depth)
    keep[0], weight[0] = (speeds[-1] - load) / speeds[-1], 1 / speeds[-1]
    for layer in range(1, depth):
        speed = speeds[depth - 1 - layer]
        weight[layer] = 1 / (speed * keep[layer - 1] + load)
        keep[layer] = keep[layer - 1] * speed * weight[layer]
    return keep, weight, log_series(load, speeds)[0]
