"""RAY (Knessl and Tier, 1992): the leading saddle-point term for single servers, φ − ½ log det(2πH).

It lacks the Stirling correction of `spa`. That depends on the population alone, so the two differ in
value and agree in gradient.
"""

from pmqn.algorithms.asymptotic import saddle_point
from pmqn.algorithms.budget import check_matrix_work
from pmqn.algorithms.kernel import NO_TABLE, Kernel, Outcome, late_kernel
from pmqn.algorithms.stations import stirling_remainder
from pmqn.core.jit import compiled
from pmqn.core.servers import Servers
from pmqn.core.types import Array

corrected_kernel = late_kernel(saddle_point.kernel)


def prepare(servers: Servers, population: Array | None) -> tuple[Kernel, Array]:
    check_matrix_work("ray", 0 if population is None else len(population))
    return kernel, NO_TABLE


@compiled
def kernel(demands: Array, population: Array, rates: Array, table: Array) -> Outcome:
    status, value, gradient = corrected_kernel(demands, population, rates, table)
    for jobs in population:
        if jobs > 0:
            value += stirling_remainder(jobs)
    return status, value, gradient
