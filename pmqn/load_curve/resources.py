"""A measured resource's demands, by the utilization law: utilization = throughput × demand / servers."""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads optimize on first use, so that a fit to snapshots never does

from pmqn.core.errors import NumericalError
from pmqn.core.types import Array

RELATIVE_ERROR, ABSOLUTE_ERROR = 0.04, 0.005
"""Of one level's utilization. They grow if the levels scatter more."""
MONITOR_BIAS = 0.03
IDLE_SCALE = 0.02
"""The utilization with no load that the prior expects. Its tail is heavy."""
CLASS_SPREAD = 1.0
"""How far the log of a class's share of its response time at a resource may be from the other classes'."""


@dataclass(frozen=True, eq=False)
class Resource:
    name: str
    utilization: Array  # (levels,) a share, or NaN
    servers: Array  # (levels,)
    log_demands: Array  # (classes,)
    covariance: Array  # (classes, classes) of those
    idle: float  # the utilization with no load

    @property
    def highest(self) -> float:
        return float(np.nanmax(self.utilization))

    @property
    def limit_demands(self) -> Array:
        """(classes,) the demands that make the load's own work fill the servers."""
        return np.exp(self.log_demands) / (1 - self.idle)

    @property
    def limit_error(self) -> float:
        """Of the log of the throughput that fills it. Demands drift as a resource gets busier."""
        drift = 0.03 + 0.08 * max(1 - self.highest, 0)
        return float(np.hypot(drift, np.sqrt(np.diag(self.covariance).min())))


def fit_resource(
    name: str, utilization: Array, servers: Array, throughput: Array, centres: Array
) -> Resource:
    """`throughput` is (levels, classes), and `centres` are the classes' rough log response times."""
    seen = ~np.isnan(utilization)
    busy, rates = utilization[seen], throughput[seen] / servers[seen, None]
    errors = np.hypot(RELATIVE_ERROR * busy, ABSOLUTE_ERROR)
    usual = np.log(max(busy.sum(), ABSOLUTE_ERROR) / (rates @ np.exp(centres)).sum())

    def misses(free: Array, inflation: float) -> Array:
        shares, idle = free[:-1], free[-1]
        misfit = (idle + rates @ np.exp(centres + shares) - busy) / (errors * inflation)
        priors = [(shares.mean() - usual) / 2, np.sqrt(2 * np.log1p((idle / IDLE_SCALE) ** 2))]
        return np.concatenate([misfit, (shares - shares.mean()) / CLASS_SPREAD, priors])

    free, inflation = np.append(np.full(len(centres), usual), 0.005), 1.0
    bounds = (np.append(np.full(len(centres), -np.inf), 0), np.append(np.full(len(centres), np.inf), 0.9))
    for _ in range(3):
        found = scipy.optimize.least_squares(misses, free, bounds=bounds, x_scale="jac", args=(inflation,))
        free, squares = found.x, ((found.fun[: len(busy)] * inflation) ** 2).sum()
        inflation = max(1.0, np.sqrt(squares / max(len(busy) - len(centres), 1)))
    if not found.success:
        raise NumericalError(f"The utilization of {name!r} could not be fitted. Check it, or leave it out.")
    precision = found.jac.T @ found.jac
    precision[-1, -1] += 0.1 / IDLE_SCALE**2  # the prior's slope is not defined at the bound
    covariance = np.linalg.inv(precision)[:-1, :-1] + MONITOR_BIAS**2
    return Resource(name, utilization, servers, centres + free[:-1], covariance, float(free[-1]))
