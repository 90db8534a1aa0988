"""The product form: a state's log probability is these two parts, less log G.

`jobs` is (..., stations, classes), and `xp` is NumPy or ``pytensor.tensor``.
"""

from collections.abc import Callable
from types import ModuleType

import numpy as np

from pmqn.core.servers import Servers
from pmqn.core.types import Array


def log_demand_weight(jobs: Array, demands: Array, xp: ModuleType = np) -> Array:
    """Σ jobs · log demands, which is −inf where a job is at a station of zero demand."""
    with np.errstate(divide="ignore"):
        return (jobs * xp.log(xp.where(abs(jobs) > 0, demands, 1.0))).sum(axis=(-2, -1))


def log_state_weight(
    jobs: Array, servers: Servers | None, log_gamma: Callable[[Array], Array], xp: ModuleType = np
) -> Array:
    """Σ_k log(n_k! / Π_{i≤n_k} μ_k(i)) − Σ log n_kr!, for these `servers` or else single ones."""
    totals = jobs.sum(axis=-1)
    by_station = log_gamma(totals + 1)
    if servers is not None:
        by_station = by_station - log_speed_product(totals, servers, log_gamma, xp)
    return by_station.sum(axis=-1) - log_gamma(jobs + 1).sum(axis=(-2, -1))


def log_speed_product(
    totals: Array, servers: Servers, log_gamma: Callable[[Array], Array], xp: ModuleType = np
) -> Array:
    """Σ_{i≤n} log μ(i), for (..., stations) numbers of jobs n. At a delay station μ(i) = i."""
    log_speeds = np.log(np.where(servers.is_delay[:, None], 1, servers.rates))
    depth = log_speeds.shape[1]
    running = np.pad(np.cumsum(log_speeds, axis=1), ((0, 0), (1, 0))).ravel()
    listed = xp.minimum(totals, depth)
    places = (listed + np.arange(len(servers)) * (depth + 1)).astype("int64")
    queueing = xp.take(running, places) + (totals - listed) * log_speeds[:, -1]
    return queueing + log_gamma(totals + 1) * servers.is_delay


def log_count_product(
    jobs: Array, count: Array, log_gamma: Callable[[Array], Array], xp: ModuleType = np
) -> Array:
    """Σ_{i≤n} log min(i, c), for n `jobs` at a station with a real `count` c of servers. They broadcast."""
    served = xp.minimum(jobs, xp.floor(count))
    return log_gamma(served + 1) + (jobs - served) * xp.log(count)
