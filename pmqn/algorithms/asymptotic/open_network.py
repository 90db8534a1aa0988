"""The open network with the observed mean queue lengths: a start and a curvature that cost nothing.

A closed network's states are an open network's, conditioned on the population. Conditioning leaves a
precision matrix as it is, and the open network's is diag(1/Q) less one rank-one term per station.
"""

import numpy as np

from pmqn.algorithms.asymptotic.generating_function import log_series
from pmqn.core.servers import Servers
from pmqn.core.types import Array


class OpenNetwork:
    """`queue_length` is (stations, classes). Where it is zero, the demand is held at zero."""

    def __init__(self, queue_length: Array, servers: Servers) -> None:
        total = queue_length.sum(axis=1)
        load = np.where(servers.is_delay, total, total / (1 + total))
        variance = np.where(servers.is_delay, total, total * (1 + total))
        for k in np.flatnonzero(servers.is_load_dependent & (total > 0)):
            load[k], variance[k] = _load_and_variance(total[k], servers.rates[k])
        total, variance = np.where(total > 0, total, 1), np.where(total > 0, variance, 1)
        demands = queue_length * (load / total)[:, None]
        self.shares = demands / demands.sum(axis=0)
        self.own = np.divide(1, queue_length, out=np.zeros_like(queue_length), where=queue_length > 0)
        self.common = (1 / total - 1 / variance)[:, None] * (queue_length > 0)

    def respond(self, change: Array) -> Array:
        """The change in log demands, up to a constant per class, behind this `change` in queue lengths."""
        return self.own * change - self.common * change.sum(axis=-1, keepdims=True)

    def in_deviations(self, change: Array, n_samples: float) -> Array:
        """`respond` in posterior standard deviations, as (..., 2, stations, classes).

        The two are for log demands relative to their class's total, and to its largest.
        """
        response = self.respond(change)
        variance = self.own - self.common
        largest = (self.shares == self.shares.max(axis=0)).astype(float)
        measures = []
        for basis in (self.shares, largest / largest.sum(axis=0)):
            spread = (basis**2 * variance).sum(axis=0) - basis**2 * variance + (1 - basis) ** 2 * variance
            shift = response - (basis * response).sum(axis=-2, keepdims=True)
            deviation = np.sqrt(np.where(spread > 0, spread, np.inf))
            measures.append(shift * (basis < 1) * np.sqrt(n_samples) / deviation)
        return np.stack(measures, axis=-3)


def _load_and_variance(mean: float, speeds: Array) -> tuple[float, float]:
    """The load at which a station holds `mean` jobs, and their variance there, by bisection."""
    low, high = -40.0, 30.0
    for _ in range(45):
        middle = (low + high) / 2
        load = speeds[-1] / (1 + np.exp(-middle))
        _, first, second, _ = log_series(load, speeds)
        low, high = (middle, high) if load * first < mean else (low, middle)
    return load, load * first + load**2 * second
