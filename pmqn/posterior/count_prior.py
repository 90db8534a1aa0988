"""The prior on an inferred number of servers, in terms of a `level` u with count = max(1, eᵘ).

It is flat in u up to about the population, beyond which snapshots cannot tell counts apart, and then falls as
1 / count. The levels below 0 give exactly one server a probability of its own, which an interval can hold.
"""

import math
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from pmqn.core.servers import MAX_SERVERS
from pmqn.core.types import Array
from pmqn.core.wording.figures import figure

LOWEST = -0.5
REACH = 100  # times the population


@dataclass(frozen=True)
class CountPrior:
    n_jobs: float

    @property
    def highest(self) -> float:
        return math.log(min(REACH * self.n_jobs, MAX_SERVERS - 1))

    @property
    def description(self) -> str:
        most = figure(self.n_jobs)
        return f"log-uniform on a number of servers, from 1 to about {most} and tailing off beyond"

    def log_density(self, level: Array, xp: ModuleType = np) -> Array:
        return -xp.log1p(count_at(level, xp) / self.n_jobs)


def count_at(level: Array, xp: ModuleType = np) -> Array:
    return xp.exp(xp.maximum(level, 0))
