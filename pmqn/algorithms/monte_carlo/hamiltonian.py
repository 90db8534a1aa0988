"""A Markov chain on the integrand of G: Hamiltonian Monte Carlo, for any kind of station.

In the symbols of `stationary.py`, x = log y has density exp f at c = 1, and given y each job
is at station k with probability P_kr.

A load-dependent station has no such integral. But for a `peak` μ* no less than any of its speeds,
F(x) = (1 − x/μ*)⁻¹ Σ_j xʲ (1 − μ(j)/μ*) / Π_{i≤j} μ(i), with no negative term. So it is a single server
of speed μ* beside a few *parked* jobs, which the chain moves by births and deaths.
"""

import numpy as np

from pmqn.algorithms.asymptotic.generating_function import depth_of
from pmqn.algorithms.numerics.products import dot
from pmqn.core.jit import compiled
from pmqn.core.types import Array


@compiled
def _density(
    theta: Array, sigma: Array, free: Array, share: Array, z: Array, y: Array, S: Array, slope: Array
) -> None:
    """Fill y, S, and the gradient of f in z.

    Jobs at tied bottlenecks lie on a ridge Σy ≈ N, which is curved in log y. The chain moves in z, with
    log y = z + (share·z − log Σ exp z + constant): a shear that keeps volume and straightens that ridge.
    `share` is y / Σy at the peak, followed by the constant.
    """
    K, R = theta.shape
    total, level = 0.0, share[K]
    for k in range(K):
        y[k] = np.exp(z[k])
        total += y[k]
        level += share[k] * z[k]
    radius = np.exp(level)
    for r in range(R):
        S[r] = sigma[r]
    for k in range(K):
        weight = y[k] = y[k] * radius / total
        for r in range(R):
            S[r] += theta[k, r] * weight
    X = free / S
    radial = 0.0
    for k in range(K):
        slope[k] = 1 + y[k] * (dot(X, theta[k]) - 1)
        radial += slope[k]
    for k in range(K):
        slope[k] += radial * (share[k] - y[k] / radius)


@compiled
def _energy(free: Array, y: Array, S: Array, momentum: Array, velocity: Array) -> float:
    total = 0.0
    for k in range(len(y)):
        total += y[k] - np.log(y[k]) + 0.5 * momentum[k] * velocity[k]
    for r in range(len(S)):
        total -= free[r] * np.log(S[r])
    return total


@compiled
def _multiply(matrix: Array, vector: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = dot(vector, matrix[i])


@compiled
def _parking_rate(speeds: Array, peak: float, parked: int) -> float:
    """The weight of parking one more job, over that job's demand divided by `peak`."""
    now = 0.0 if parked == 0 else speeds[min(parked, len(speeds)) - 1]
    after = speeds[min(parked + 1, len(speeds)) - 1]
    return (parked + 1) * peak / after * (peak - after) / (peak - now)


@compiled
def _pick(weights: Array, target: float) -> int:
    last = 0
    for r in range(len(weights)):
        if weights[r] > 0:
            last, target = r, target - weights[r]
            if target < 0:
                break
    return last


@compiled
def repark(
    theta: Array, speeds: Array, peaks: Array, S: Array, free: Array, parked: Array, rng: np.random.Generator
) -> None:
    """Metropolis births and deaths of parked jobs, given y."""
    offered = np.empty(len(S))
    for k in range(len(theta)):
        depth = depth_of(speeds[k])
        held = int(parked[k].sum())
        for _ in range(2 * depth + 2 if depth > 1 else 0):
            for r in range(len(S)):
                offered[r] = free[r] * theta[k, r] / S[r]
            load = offered.sum()
            if rng.random() < 0.5:
                if rng.random() * (held + 1) < _parking_rate(speeds[k], peaks[k], held) * load:
                    r = _pick(offered, rng.random() * load)
                    parked[k, r], free[r], held = parked[k, r] + 1, free[r] - 1, held + 1
            elif held > 0:
                r = _pick(parked[k], rng.random() * held)
                load += theta[k, r] / S[r]
                if rng.random() * _parking_rate(speeds[k], peaks[k], held - 1) * load < held:
                    parked[k, r], free[r], held = parked[k, r] - 1, free[r] + 1, held - 1


@compiled
def advance(
    network: tuple,
    metric: tuple,
    state: tuple,
    step: float,
    n_steps: int,
    thin: int,
    trace: tuple,
    rng: np.random.Generator,
) -> float:
    """Move `state` on, recording every `thin`-th draw in `trace`. Returns the acceptance rate."""
    theta, sigma, speeds, peaks = network
    share, root, covariance = metric
    z, free, parked = state
    ys, sums, frees, helds, rates, parkings = trace
    K, R = theta.shape
    y, S, slope, trial = np.empty(K), np.empty(R), np.empty(K), np.empty(K)
    noise, momentum, velocity = np.empty(K), np.empty(K), np.empty(K)
    accepted = 0
    for draw in range(len(ys) * thin):
        for k in range(K):
            noise[k], trial[k] = rng.standard_normal(), z[k]
        _multiply(root, noise, momentum)
        _density(theta, sigma, free, share, z, y, S, slope)
        before = _energy(free, y, S, noise, noise)
        size = step * (0.6 + 0.6 * rng.random())  # a fixed size can resonate, or stick in a steep tail
        for leap in range(n_steps + 1):
            kick = 0.5 * size if leap == 0 or leap == n_steps else size
            for k in range(K):
                momentum[k] += kick * slope[k]
            _multiply(covariance, momentum, velocity)
            if leap < n_steps:
                for k in range(K):
                    trial[k] += size * velocity[k]
                _density(theta, sigma, free, share, trial, y, S, slope)
        if np.log(rng.random()) < before - _energy(free, y, S, momentum, velocity):
            accepted += 1
            for k in range(K):
                z[k] = trial[k]
        else:
            _density(theta, sigma, free, share, z, y, S, slope)
        if speeds.shape[1] > 1:
            repark(theta, speeds, peaks, S, free, parked, rng)
        row = draw // thin
        for r in range(R):
            sums[row, r], frees[row, r] = S[r], free[r]
        for k in range(K):
            ys[row, k] = y[k]
            if speeds.shape[1] > 1:
                helds[row, k] = parked[k].sum()
                rates[row, k] = _parking_rate(speeds[k], peaks[k], int(helds[row, k]))
            for r in range(R if len(parkings) else 0):
                parkings[row, k, r] = parked[k, r]
    return accepted / (len(ys) * thin)
