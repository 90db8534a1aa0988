"""A known network under Poisson arrivals, where each station is a queue of its own (Baskett et al., 1975)."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pmqn.core.servers import Servers, speeds_of
from pmqn.core.types import Array


class OpenPerformance(NamedTuple):
    """As `Performance`. Where a station cannot keep up, its queue is infinite."""

    throughput: Array
    response_time: Array
    utilization: Array
    queue_length: Array


def solve_open(demands: Array, rates: Array, servers: Servers) -> OpenPerformance:
    """`demands` is (draws, stations, classes), and `rates` is (classes,). Nobody thinks.

    The throughput of an overloaded network is the most that it can serve in the same mix.
    """
    work = demands * rates * ~servers.is_think[:, None]
    offered = work.sum(axis=2)
    stretch = np.column_stack([_stretch(offered[:, k], speeds_of(one)) for k, one in enumerate(servers.spec)])
    queue_length = np.multiply(work, stretch[..., None], out=np.zeros_like(work), where=work > 0)
    served = 1 / np.maximum((offered / servers.rates[:, -1]).max(axis=1, keepdims=True), 1)
    response_time = queue_length.sum(axis=1) / np.where(rates > 0, rates, 1)
    return OpenPerformance(
        rates * served, response_time, offered * served / servers.peak_speeds, queue_length
    )


def _stretch(offered: Array, speeds: Array) -> Array:
    """(draws,) the time at a station over the demand there. Its last speed repeats."""
    stretch = np.where(offered < speeds[-1], 1.0, np.inf)
    if speeds[-1] == np.inf:
        return stretch
    jobs = np.arange(len(speeds) + 1.0)
    log_products = np.append(0, np.log(speeds).cumsum())
    for d in np.flatnonzero((offered > 0) & (offered < speeds[-1])):
        busy = offered[d] / speeds[-1]
        log_weights = jobs * np.log(offered[d]) - log_products
        log_weights[-1] -= np.log1p(-busy)  # the last state stands for the geometric tail
        weights = special.softmax(log_weights)
        stretch[d] = (weights @ jobs + weights[-1] * busy / (1 - busy)) / offered[d]
    return stretch
