"""NOG, the baseline that neglects the constant (Casale 2017): log G = 0, as in an open network."""

import numpy as np

from pmqn.algorithms.kernel import INVALID, NO_TABLE, OK, Kernel, Outcome, failure, is_valid
from pmqn.core.jit import compiled
from pmqn.core.servers import Servers
from pmqn.core.types import Array


def prepare(servers: Servers, population: Array | None) -> tuple[Kernel, Array]:
    return kernel, NO_TABLE


@compiled
def kernel(demands: Array, population: Array, rates: Array, table: Array) -> Outcome:
    if not is_valid(demands, population, rates):
        return failure(INVALID, demands)
    gradient = np.zeros_like(demands)
    return OK, gradient[0, 0], gradient
