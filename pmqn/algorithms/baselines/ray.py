"""RAY (Knessl and Tier, 1992): the leading saddle-point term for single servers, φ − ½ log det(2πH).

It lacks the Stirling correction of `spa`. That depends on the population alone, so the two differ in
value and agree in gradient.
"""

from pmqn.algorithms.asymptotic.saddle_point import kernel as corrected_kernel
from pmqn.algorithms.asymptotic.saddle_point import prepare
from pmqn.algorithms.kernel import Outcome
from pmqn.algorithms.stations import stirling_remainder
from pmqn.core.jit import compiled
from pmqn.core.network import Array

__all__ = ["kernel", "prepare"]


@compiled
def kernel(demands: Array, population: Array, rates: Array, table: Array) -> Outcome:
    status, value, gradient = corrected_kernel(demands, population, rates, table)
    for jobs in population:
        if jobs > 0:
            value += stirling_remainder(jobs)
    return status, value, gradient
