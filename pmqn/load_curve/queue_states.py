"""How the number of jobs in the system varies, under closed or open traffic."""

import math

import numpy as np

from pmqn.core.jit import compiled
from pmqn.core.types import Array
from pmqn.load_curve.speeds import NEGLIGIBLE, log_mean_speed, log_speed

MOST_STATES = 4096
"""Those summed above the likeliest. The rest are taken as a geometric series."""
FULL_SPEED = 1e-3
"""That series starts sooner where the speed can rise no more than would shorten it by this share."""


@compiled
def queue_moments(
    inflow: float, users: float, centre: int, log_servers: float, sharpness: float, known: Array
) -> tuple[float, float, float]:
    """The mean jobs, and the mean and the mean square of the wait that an arriving job finds.

    A wait is n / s(n) − 1, in units of the demand. Jobs arrive at the rate `inflow` per thinking user, or
    in all if `users` is infinite. `centre` is a likely state, and `known` keeps speeds, or holds 0.
    """
    total = jobs = served = waits = squares = 0.0
    servers = math.exp(log_servers)
    for direction in (1, -1):
        n, weight = centre, 1.0
        while (weight > NEGLIGIBLE or n == 1) and 0 <= n <= users:
            speed = _speed(n, log_servers, sharpness, known)
            if direction > 0 or n < centre:
                total += weight
                jobs += weight * n
                served += weight * speed
                waits += weight * (n - speed)
                squares += weight * (n - speed) ** 2 / max(speed, 1.0)
            if direction < 0:
                weight *= speed / (inflow * (users - n + 1 if users < np.inf else 1))
            elif users < np.inf:
                weight *= inflow * (users - n) / _speed(n + 1, log_servers, sharpness, known)
            else:
                ratio = inflow / _speed(n + 1, log_servers, sharpness, known)
                if (
                    n > centre + MOST_STATES or speed > (1 - FULL_SPEED * (1 - ratio)) * servers
                ) and ratio < 1:
                    rest, further = weight * ratio / (1 - ratio), 1 / (1 - ratio)
                    total += rest
                    jobs += rest * (n + further)
                    served += rest * speed
                    waits += rest * (n + further - speed)
                    squares += rest * ((n + further - speed) ** 2 + ratio * further**2) / speed
                    break
                weight *= ratio
            n += direction
    return jobs / total, waits / served, squares / served


@compiled
def _speed(jobs: int, log_servers: float, sharpness: float, known: Array) -> float:
    if jobs < len(known) and (known[jobs] > 0 or jobs == 0):
        return known[jobs]
    speed = math.exp(log_speed(float(jobs), log_servers, sharpness)[0])
    if jobs < len(known):
        known[jobs] = speed
    return speed


@compiled
def open_moments(
    offered: float, log_servers: float, sharpness: float, known: Array
) -> tuple[float, float, float]:
    """`queue_moments` for Poisson arrivals whose work, `offered` seconds per second, is under the servers."""
    centre = 0
    if offered > 1:  # the jobs at which the speed is `offered`
        spare = math.expm1(-sharpness * log_servers) / math.expm1(
            sharpness * (math.log(offered) - log_servers)
        )
        centre = int(offered * spare ** (1 / sharpness))
    return queue_moments(offered, np.inf, centre, log_servers, sharpness, known)


@compiled
def wait_variations(users: float, states: Array, sharpness: Array) -> Array:
    """(draws, 2): the wait's squared coefficient of variation, and the mean number of waiting jobs.

    `states` is (draws, 3): the mean jobs, the log servers and, if `users` is infinite, the offered work.
    """
    found = np.zeros((len(states), 2))
    known = np.empty(MOST_STATES)
    for d in range(len(states)):
        jobs, log_servers, offered = states[d, 0], states[d, 1], states[d, 2]
        known[:] = 0
        if not jobs < np.inf:
            continue
        if users == np.inf:
            _, wait, square = open_moments(offered, log_servers, sharpness[d], known)
        else:
            whole = max(math.ceil(users - 1e-6), 1)
            speed = math.exp(log_mean_speed(jobs, whole, log_servers, sharpness[d])[0])
            inflow = speed / max(whole - jobs, 1e-7 * whole)
            centre = min(int(jobs + 0.5), whole)
            _, wait, square = queue_moments(inflow, float(whole), centre, log_servers, sharpness[d], known)
        if wait > 1e-9:
            found[d, 0], found[d, 1] = max(square / wait**2 - 1, 0.0), jobs * wait / (1 + wait)
    return found
