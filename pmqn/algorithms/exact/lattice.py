"""Tables over every population 0 ≤ n ≤ N, and the step that convolves one with a station.

A table is flat, with the most populous class varying fastest. T shifts a table and weights it:
(T g)(n) = Σ_r loads_r g(n − e_r). Convolving with a station applies the series F(T) of
`generating_function.py`. Each step is divided by its scalar twin at the saddle point, so that a table
holds an open network's probabilities: none exceeds 1, and those near N are the largest.
"""

import math

import numpy as np

from pmqn.algorithms.asymptotic.generating_function import depth_of, log_series, saddle
from pmqn.algorithms.numerics.products import dot
from pmqn.core.jit import compiled
from pmqn.core.types import Array

NEARLY_FULL = 1 - 1e-12


@compiled
def layout(top: Array) -> tuple[Array, Array, int]:
    """Each class's extent and stride in a table that reaches the population `top`, and its size."""
    extents = top.astype(np.int64) + 1
    strides = np.empty_like(extents)
    inner = np.argmax(extents)
    strides[inner], size = 1, extents[inner]
    for r in range(len(top)):
        if r != inner:
            strides[r], size = size, size * extents[r]
    return extents, strides, size


@compiled
def tilt(theta: Array, sigma: Array, N: Array, speeds: Array) -> Array:
    """The throughputs that scale the tables. Any that overload no station will do, unless a table underflows.

    Where speeds fall, the saddle point can lie within rounding of an overload, and is never reached.
    """
    real_sigma = np.ascontiguousarray(sigma.real)
    if len(theta) == 0:
        return N / real_sigma
    X = saddle(np.ascontiguousarray(theta.real), real_sigma, N, speeds)[1]
    shrink = 1.0
    for k in range(len(theta)):
        load = dot(X, theta[k]).real
        if load * shrink > NEARLY_FULL * speeds[k, -1]:
            shrink = NEARLY_FULL * speeds[k, -1] / load
    return X * shrink


@compiled
def fill_with_delays(table: Array, means: Array, extents: Array) -> None:
    """Set `table` to Π_r meansⁿ/n! exp(−Re means), that of the delay stations together."""
    table[0], filled = 1.0, 1
    inner = np.argmax(extents)
    for turn in range(-1, len(extents)):
        if turn == inner:
            continue
        r = inner if turn < 0 else turn
        mean = means[r]
        for n in range(extents[r] - 1, -1, -1):
            if mean.real > 0:
                weight = np.exp(n * np.log(mean) - mean.real - math.lgamma(n + 1))
            else:  # the first-order term keeps a derivative at zero
                weight = 0 * mean + 1 if n == 0 else mean * (n == 1)
            block = table[n * filled : (n + 1) * filled]
            for i in range(filled):
                block[i] = table[i] * weight
        filled *= extents[r]


@compiled
def step(
    table: Array, source: Array, keep: float, loads: Array, extents: Array, strides: Array, recursive: bool
) -> None:
    """Set table = keep · source + T table, with the table on the right the new one if `recursive`."""
    inner = np.argmax(extents)
    width, along = extents[inner], loads[inner]
    n_rows = len(table) // width
    digits = np.zeros_like(extents) if recursive else extents - 1
    for i in range(n_rows):
        start = (i if recursive else n_rows - 1 - i) * width
        row, given = table[start:], source[start:]
        if recursive:
            for j in range(width):
                row[j] = keep * given[j]
        else:
            before = 0 * along
            for j in range(width):
                before, row[j] = row[j], keep * given[j] + along * before
        carry = True
        for r in range(len(extents)):
            if r == inner:
                continue
            if digits[r] > 0:
                below, load = table[start - strides[r] :], loads[r]
                for j in range(width):
                    row[j] += load * below[j]
            if carry:
                digits[r] += 1 if recursive else -1
                carry = digits[r] == (extents[r] if recursive else -1)
                if carry:
                    digits[r] = 0 if recursive else extents[r] - 1
        if recursive:
            before = 0 * along
            for j in range(width):
                before = row[j] = row[j] + along * before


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
