"""How fast a whole system works with a given mean number of jobs in it.

The system is one load-dependent station, which is exact for a product-form subnetwork and one class
(Chandy, Herzog and Woo, 1975). With n jobs in it, c `servers` and a knee of `sharpness` p, its speed is

    s(n) = n / (1 + (nᵖ − 1) / cᵖ)^(1/p).

That is 1 for a job alone, and tends to c. It is min(n, c) for a large p, and Amdahl's law for p = 1.
"""

import math

import numpy as np

from pmqn.core.jit import compiled
from pmqn.core.types import Array

NEGLIGIBLE = 1e-10
"""A state's probability, relative to that of the state at the mean."""


@compiled
def log_speed(jobs: float, log_servers: float, sharpness: float) -> tuple[float, float, float]:
    """log s(jobs), and its derivatives in log c and log p."""
    log_jobs = math.log(jobs)
    if jobs <= 1:
        return log_jobs, 0.0, 0.0
    fullness = log_jobs - log_servers
    if sharpness * fullness > 36:
        return log_servers, 1.0, 0.0
    full, alone = math.exp(sharpness * fullness), math.exp(-sharpness * log_servers)
    crowding = full - alone
    loss = math.log1p(crowding) / sharpness
    by_sharpness = loss - (fullness * full + log_servers * alone) / (1 + crowding)
    return log_jobs - loss, crowding / (1 + crowding), by_sharpness


@compiled
def _sum_states(
    odds: float, centre: int, users: int, log_servers: float, sharpness: float, known: Array, span: Array
) -> Array:
    """Unnormalised sums over the jobs n in the system, where P(n) / P(n − 1) = odds (users − n + 1) / s(n).

    With d = n − centre, and g the two derivatives of log P(n), they are of 1, d, d², g and g d. `known`
    keeps the speeds from one call to the next, for the jobs in `span`.
    """
    sums = np.zeros(7)
    sums[0] = 1.0
    for direction in (1, -1):
        n, weight, by_servers, by_sharpness = centre, 1.0, 0.0, 0.0
        while weight > NEGLIGIBLE and 0 <= n + direction <= users:
            i = n + (direction > 0)
            if not span[0] <= i <= span[1]:
                value, known[i, 1], known[i, 2] = log_speed(float(i), log_servers, sharpness)
                known[i, 0] = math.exp(-value)
                span[0], span[1] = min(span[0], i), max(span[1], i)
            ratio = odds * (users - i + 1) * known[i, 0]
            weight = weight * ratio if direction > 0 else weight / ratio
            by_servers -= direction * known[i, 1]
            by_sharpness -= direction * known[i, 2]
            n += direction
            d = n - centre
            sums[0] += weight
            sums[1] += weight * d
            sums[2] += weight * d * d
            sums[3] += weight * by_servers
            sums[4] += weight * by_sharpness
            sums[5] += weight * by_servers * d
            sums[6] += weight * by_sharpness * d
    return sums


@compiled
def log_mean_speed(
    jobs: float, users: int, log_servers: float, sharpness: float
) -> tuple[float, float, float]:
    """As `log_speed`, for the mean speed in the network of system and thinking that has `jobs` in the system.

    Newton's method finds the ratio of demand to think time that gives that mean. The mean speed is then
    that ratio times the mean number of thinking users, since the two flows balance.
    """
    thinking = users - jobs
    if thinking < 1e-7 * users:
        return log_speed(float(users), log_servers, sharpness)
    centre = min(int(jobs + 0.5), users)
    known, span = np.empty((users + 1, 3)), np.empty(2, np.int64)
    span[0], span[1] = centre + 1, centre
    log_odds = log_speed(jobs, log_servers, sharpness)[0] - math.log(thinking)
    low, high = -np.inf, np.inf
    for _ in range(200):
        sums = _sum_states(math.exp(log_odds), centre, users, log_servers, sharpness, known, span)
        for i in range(1, len(sums)):
            sums[i] /= sums[0]
        mean, variance = centre + sums[1], sums[2] - sums[1] ** 2
        miss = math.log(jobs * (users - mean) / (mean * thinking))
        step = miss * mean * (users - mean) / (users * variance)
        if abs(step) * max(1.0, math.sqrt(variance)) < 1e-6:
            by_servers, by_sharpness = sums[3] * sums[1] - sums[5], sums[4] * sums[1] - sums[6]
            return log_odds + step + math.log(thinking), by_servers / variance, by_sharpness / variance
        low, high = (log_odds, high) if step > 0 else (low, log_odds)
        reach = 1 / max(1.0, math.sqrt(variance))  # one standard deviation, so that no weight overflows
        log_odds += max(-reach, min(step, reach))
        if not low < log_odds < high:
            log_odds = (low + high) / 2
    return np.nan, np.nan, np.nan


@compiled
def log_real_speed(
    jobs: float, users: int, log_servers: float, sharpness: float, randomness: float
) -> tuple[float, float, float, float]:
    """The log speed at a mean of `jobs`, and its derivatives in log c, log p and log `randomness`.

    Randomness is 1 in a product-form network. It is 0 if the number of jobs never varies, and between the
    two where service and think times are more regular than exponential ones.
    """
    steady = log_speed(jobs, log_servers, sharpness)
    varying = log_mean_speed(jobs, users, log_servers, sharpness)
    loss = randomness * (varying[0] - steady[0])
    by_servers = steady[1] + randomness * (varying[1] - steady[1])
    return steady[0] + loss, by_servers, steady[2] + randomness * (varying[2] - steady[2]), loss


@compiled
def quick_exp(value: float) -> float:
    """exp, also of a complex step, to the first order in which that carries a derivative."""
    return np.exp(value.real) * (1 + (value - value.real))


@compiled
def quick_log(value: float) -> float:
    return np.log(value.real) + (value - value.real) * (1 / value.real)


@compiled
def log_thrashing(jobs: float, log_speed: float, halving_queue: float) -> float:
    """The log of the factor by which waiting jobs slow the system down. `halving_queue` of them give 2."""
    return quick_log(1 + (jobs - quick_exp(log_speed)) / halving_queue)


@compiled
def relative_response(demand: float, demand_at_limit: float, stretch: float, shared_wait: float) -> float:
    """A class's response time over the mean of all, where that mean is `stretch` times the mean demand.

    Its whole `demand`, and that at the tightest limit, are relative to the means of all too. Under processor
    sharing a class waits in proportion to the second. In a first-come, first-served queue all wait alike.
    `shared_wait` is the share of the waiting that is of that kind.
    """
    waiting = 1 - 1 / stretch if stretch.real > 1 else 0 * stretch
    return (1 - waiting) * demand + waiting * (shared_wait + (1 - shared_wait) * demand_at_limit)
