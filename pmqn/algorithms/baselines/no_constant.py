"""NOG, the paper's baseline that neglects the constant: log G = 0, as in an open network's likelihood."""

import numpy as np

from pmqn.algorithms.kernel import INVALID, NO_TABLE, OK, Outcome, failure, is_valid
from pmqn.core.jit import compiled
from pmqn.core.network import Array, Servers


def prepare(servers: Servers, population: Array | None) -> Array:
    return NO_TABLE


@compiled
def kernel(demands: Array, population: Array, rates: Array, table: Array) -> Outcome:
    if not is_valid(demands, population, rates):
        return failure(INVALID, demands)
    gradient = np.zeros_like(demands)
    return OK, gradient[0, 0], gradient
