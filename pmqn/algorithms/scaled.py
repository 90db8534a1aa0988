"""The form of a network that the value-only methods work on."""

from typing import NamedTuple

import numpy as np

from pmqn.algorithms.stations import log_factorials
from pmqn.core.network import Network
from pmqn.core.types import Array


class Scaled(NamedTuple):
    """Demands θ at the queues in use and think times σ, with each class's largest demand at 1.

    G = exp(`offset`) ∫ exp(−Σ_k y_k) Π_r (σ_r + Σ_k θ_kr y_k)^N_r dy, over y ≥ 0.
    """

    theta: Array
    sigma: Array
    population: Array
    offset: float

    def log_g_of_delays(self) -> float:
        """log G with every queue's demand set to zero."""
        return self.offset + float(self.population @ np.log(self.sigma))


def scale(network: Network) -> Scaled:
    """Scale each class, and drop the queues that no class visits. Neither changes G."""
    largest = network.demands.max(axis=0)
    demands = network.demands / largest
    is_delay = network.servers.is_delay
    population = network.population.astype(np.float64)
    return Scaled(
        np.ascontiguousarray(demands[~is_delay & demands.any(axis=1)]),
        demands[is_delay].sum(axis=0),
        population,
        float(population @ np.log(largest)) - log_factorials(population),
    )
