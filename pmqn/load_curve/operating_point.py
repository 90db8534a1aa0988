"""Where a fitted curve settles under a given load: the kernels behind a load test's forecasts."""

import math

import numpy as np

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
        limits[k + 1] = math.log((mix * demands).sum() / (mix * limit_demands[k]).sum())
    return max(limits.min(), 0.0)


@compiled
def class_times(
    stretch: float,
    mix: Array,
    demands: Array,
    limits: Array,
    limit_demands: Array,
    shape: Array,
    factors: Array,
) -> Array:
    """(classes,) response times, whose mean is `stretch` times the mean demand."""
    demand, k, times = (mix * demands).sum(), limits.argmin(), factors.copy()
    at_limit = limit_demands[k - 1] if k else demands
    at_limit = at_limit / (mix * at_limit).sum()
    for r in range(len(times)):
        times[r] *= relative_response(demands[r] / demand, at_limit[r], stretch, shape[3])
    return times * (stretch * demand / (mix * times).sum())


@compiled
def settle(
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
    times, limits = np.full((n_draws, n_classes), np.nan), np.empty((n_draws, 1 + limit_demands.shape[1]))
    states = np.zeros((n_draws, 3))
    for d in range(n_draws):
        mix = users / (demands[d] + think_times[d])
        mix /= mix.sum()
        pace, change = 1.0, 0 * mix
        for _ in range(2000):
            demand, pause = (mix * demands[d]).sum(), (mix * think_times[d]).sum()
            tightest = fill_limits(limits[d], mix, demands[d], log_servers[d], limit_demands[d])
            jobs = _jobs(users.sum(), pause / demand, tightest, shapes[d], knots, errors[d])
            if not jobs > 0:
                break
            stretch = jobs / _work_rate(jobs, users.sum(), tightest, shapes[d], knots, errors[d])
            by_class = class_times(
                stretch, mix, demands[d], limits[d], limit_demands[d], shapes[d], class_factors[d]
            )
            rates = users / (by_class + think_times[d])
            last_change, change = change, rates / rates.sum() - mix
            if (change * last_change).sum() < -0.25 * (last_change * last_change).sum():
                pace /= 2  # shorter steps end a see-saw
            if pace * np.abs(change).max() < 1e-6:
                times[d], states[d, 0], states[d, 1] = by_class, jobs, tightest
                break
            mix += pace * change
    return times, limits, states
