"""Where a fitted curve settles under a given load: the kernels behind a load test's forecasts."""

import math

import numpy as np

from pmqn.algorithms.numerics.products import dot, total
from pmqn.core.jit import compiled
from pmqn.core.types import Array
from pmqn.load_curve.speeds import log_real_speed, log_thrashing, relative_response

SHAPE = ("sharpness", "randomness", "halving_queue", "shared_wait")
"""The columns of `shapes`."""


@compiled
def _work_rate(
    jobs: float, users: float, log_servers: float, shape: Array, knots: Array, errors: Array
) -> float:
    """Seconds of demand served per second, with a mean of `jobs` in the system."""
    speed = log_real_speed(jobs, max(math.ceil(users - 1e-6), 1), log_servers, shape[0], shape[1])[0]
    return work_with_error(jobs, speed, shape, knots, errors)


@compiled
def work_with_error(jobs: float, speed: float, shape: Array, knots: Array, errors: Array) -> float:
    """A log `speed` as work per second, after the model's error and the thrashing."""
    i = 1
    while i < len(knots) - 1 and knots[i] < jobs:
        i += 1
    along = math.log(jobs / knots[i - 1]) / math.log(knots[i] / knots[i - 1])
    error = errors[i - 1] + min(max(along, 0.0), 1.0) * (errors[i] - errors[i - 1])
    return math.exp(speed + error - log_thrashing(jobs, speed, shape[2]))


@compiled
def _jobs(
    users: float, pauses: float, log_servers: float, shape: Array, knots: Array, errors: Array
) -> float:
    """The fewest jobs in the system that, with the thinking ones, make up `users`.

    `pauses` is the think time over the demand. A system that thrashes may have a second, collapsed state,
    which a rising load does not lead to while the first exists.
    """
    if pauses <= 1e-9:
        return users
    low, low_excess, high = 0.0, -users, users / (1 + pauses) / 1.5
    while True:
        high = min(2 * high, users)
        high_excess = high + pauses * _work_rate(high, users, log_servers, shape, knots, errors) - users
        if not high_excess < 0:
            break
        low, low_excess = high, high_excess
    for _ in range(100):  # the Illinois form of the secant method
        jobs = high - high_excess * (high - low) / (high_excess - low_excess)
        excess = jobs + pauses * _work_rate(jobs, users, log_servers, shape, knots, errors) - users
        if abs(excess) < 1e-8 * users or abs(high - low) < 1e-8 * jobs:
            return jobs
        if excess * high_excess < 0:
            low, low_excess = high, high_excess
        else:
            low_excess /= 2
        high, high_excess = jobs, excess
    return np.nan


@compiled
def fill_limits(limits: Array, mix: Array, demands: Array, log_servers: float, limit_demands: Array) -> float:
    """Fill in the logs of the servers that each limit leaves in this mix, and return those of the system."""
    limits[0] = log_servers
    for k in range(len(limit_demands)):
        limits[k + 1] = math.log(dot(mix, demands) / dot(mix, limit_demands[k]))
    return max(limits[_tightest(limits)], 0.0)


@compiled
def _tightest(limits: Array) -> int:
    tightest = 0
    for k in range(len(limits)):
        if limits[k] < limits[tightest] or math.isnan(limits[k]):
            tightest = k
    return tightest


@compiled
def class_times(
    stretch: float,
    mix: Array,
    demands: Array,
    limits: Array,
    limit_demands: Array,
    shape: Array,
    factors: Array,
    times: Array,
) -> None:
    """Fill `times` with each class's response time. Their mean is `stretch` times the mean demand."""
    demand = dot(mix, demands)
    k = _tightest(limits)
    at_limit = limit_demands[k - 1] if k else demands
    mean_at_limit = dot(mix, at_limit)
    for r in range(len(times)):
        relative = relative_response(demands[r] / demand, at_limit[r] / mean_at_limit, stretch, shape[3])
        times[r] = factors[r] * relative
    scale = stretch * demand / dot(mix, times)
    for r in range(len(times)):
        times[r] *= scale


@compiled
def _fill_mix(users: Array, times: Array, think_times: Array, mix: Array) -> None:
    """Each class's share of the throughput."""
    for r in range(len(mix)):
        mix[r] = users[r] / (times[r] + think_times[r])
    throughput = total(mix)
    for r in range(len(mix)):
        mix[r] /= throughput


@compiled
def operating_points(
    users: Array,
    demands: Array,
    think_times: Array,
    log_servers: Array,
    limit_demands: Array,
    shapes: Array,
    knots: Array,
    errors: Array,
    class_factors: Array,
) -> tuple[Array, Array, Array]:
    """(draws, classes) response times, the limits of `fill_limits`, and the states of `wait_variations`.

    Classes are pooled in proportion to their throughputs, which are found by iteration. A draw for which
    that fails is NaN.
    """
    n_draws, n_classes = demands.shape
    times, limits = np.empty((n_draws, n_classes)), np.empty((n_draws, 1 + limit_demands.shape[1]))
    states = np.empty((n_draws, 3))
    everyone = total(users)
    mix, next_mix, change = np.empty(n_classes), np.empty(n_classes), np.empty(n_classes)
    for d in range(n_draws):
        own, pauses, shape, at_limits = demands[d], think_times[d], shapes[d], limit_demands[d]
        found, bounds, error = times[d], limits[d], errors[d]
        _fill_mix(users, own, pauses, mix)
        pace, is_settled, jobs, tightest = 1.0, False, 0.0, 0.0
        for turn in range(2000):
            tightest = fill_limits(bounds, mix, own, log_servers[d], at_limits)
            jobs = _jobs(everyone, dot(mix, pauses) / dot(mix, own), tightest, shape, knots, error)
            if not jobs > 0:
                break
            stretch = jobs / _work_rate(jobs, everyone, tightest, shape, knots, error)
            class_times(stretch, mix, own, bounds, at_limits, shape, class_factors[d], found)
            _fill_mix(users, found, pauses, next_mix)
            overlap = last_size = 0.0
            for r in range(n_classes):
                last = change[r] if turn else 0.0
                change[r] = next_mix[r] - mix[r]
                overlap, last_size = overlap + change[r] * last, last_size + last * last
            if overlap < -0.25 * last_size:
                pace /= 2  # shorter steps end a see-saw
            is_settled = True
            for r in range(n_classes):
                is_settled &= pace * abs(change[r]) < 1e-6
                mix[r] += pace * change[r]
            if is_settled:
                break
        if not is_settled:
            jobs = tightest = 0.0
            for r in range(n_classes):
                found[r] = np.nan
        states[d, 0], states[d, 1], states[d, 2] = jobs, tightest, 0.0
    return times, limits, states
