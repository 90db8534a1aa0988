"""Where a fitted curve settles when requests arrive at a given rate, whatever the system's state."""

import math

import numpy as np

from pmqn.algorithms.numerics.products import dot
from pmqn.core.jit import compiled
from pmqn.core.types import Array
from pmqn.load_curve.operating_point import class_times, fill_limits, work_with_error
from pmqn.load_curve.queue_states import MOST_STATES, open_moments
from pmqn.load_curve.speeds import log_speed

LEAST_RANDOMNESS = 0.5
"""Poisson arrivals give this much even if every service takes the same time (Kingman, 1961)."""
FULLEST = 7.0
"""The log odds of a server being busy, past which a system counts as not keeping up: 99.9%."""
MOST_JOBS = 1e7
STRIDE = 0.7


@compiled
def _state(
    fullness: float, log_servers: float, shape: Array, knots: Array, errors: Array, known: Array
) -> tuple[float, float, float]:
    """At these log odds of being busy: the work done per second, the mean jobs, and the offered work."""
    offered = math.exp(log_servers) / (1 + math.exp(-fullness))
    jobs = open_moments(offered, log_servers, shape[0], known)[0]
    steady = log_speed(jobs, log_servers, shape[0])[0]
    speed = steady + max(shape[1], LEAST_RANDOMNESS) * (math.log(offered) - steady)
    return work_with_error(jobs, speed, shape, knots, errors), jobs, offered


@compiled
def _first_balance(
    work: float, log_servers: float, shape: Array, knots: Array, errors: Array, known: Array
) -> tuple[float, float, float]:
    """`_state` with the fewest jobs that do `work` per second. Else the most work, and infinite jobs."""
    known[:] = 0
    low = min(math.log(min(work, MOST_JOBS)) - log_servers, 0.0) - STRIDE
    done = _state(low, log_servers, shape, knots, errors, known)[0]
    while done >= work:
        low -= STRIDE
        done = _state(low, log_servers, shape, knots, errors, known)[0]
    most = done
    low_excess = math.log(done / work)
    while True:
        high = low + STRIDE
        done, jobs, offered = _state(high, log_servers, shape, knots, errors, known)
        high_excess = math.log(done / work)
        most = max(most, done)
        if not high_excess < 0:
            break
        if high > FULLEST or jobs > MOST_JOBS:
            return most, np.inf, offered
        low, low_excess = high, high_excess
    for _ in range(100):  # the Illinois form of the secant method
        fullness = high - high_excess * (high - low) / (high_excess - low_excess)
        done, jobs, offered = _state(fullness, log_servers, shape, knots, errors, known)
        excess = math.log(done / work)
        if abs(excess) < 1e-7 or abs(high - low) < 1e-6:
            return work, jobs, offered
        if excess * high_excess < 0:
            low, low_excess = high, high_excess
        else:
            low_excess /= 2
        high, high_excess = fullness, excess
    return np.nan, np.nan, np.nan


@compiled
def open_operating_points(
    rates: Array,
    demands: Array,
    log_servers: Array,
    limit_demands: Array,
    shapes: Array,
    knots: Array,
    errors: Array,
    class_factors: Array,
) -> tuple[Array, Array, Array, Array]:
    """As `operating_points`, and the (draws,) share of arrivals served. Under 1, times are infinite."""
    n_draws, n_classes = demands.shape
    times = np.full((n_draws, n_classes), np.inf)
    limits = np.empty((n_draws, 1 + limit_demands.shape[1]))
    states, served = np.empty((n_draws, 3)), np.empty(n_draws)
    mix = rates / rates.sum()
    known = np.empty(MOST_STATES)
    for d in range(n_draws):
        work = dot(rates, demands[d])
        tightest = fill_limits(limits[d], mix, demands[d], log_servers[d], limit_demands[d])
        done, jobs, offered = _first_balance(work, tightest, shapes[d], knots, errors[d], known)
        states[d, 0], states[d, 1], states[d, 2], served[d] = jobs, tightest, offered, done / work
        if jobs != np.inf:
            class_times(
                jobs / work,
                mix,
                demands[d],
                limits[d],
                limit_demands[d],
                shapes[d],
                class_factors[d],
                times[d],
            )
    return times, limits, states, served
