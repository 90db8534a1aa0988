"""What every kernel shares: its outcome codes, and the guard on its input.

A kernel is ``kernel(demands, population, rates, table) -> (status, log G, gradient)``. `population`
is a float array, `rates` is ``Servers.rates``, and `table` is what its module's ``prepare`` returned.
A kernel never raises, so that a sampler can reject a wild step. It also accepts complex demands,
which carry a directional derivative in their imaginary part and so give second derivatives.
"""

import numpy as np

from pmqn.core.jit import compiled
from pmqn.core.network import MAX_POPULATION, Array

OK, INVALID, NOT_CONVERGED, CANCELLED, NEGATIVE, OUT_OF_RANGE, TOO_LARGE, NOT_CALIBRATED = range(8)

Outcome = tuple[int, float, Array]
NO_TABLE = np.zeros(0)


@compiled
def is_valid(demands: Array, population: Array, rates: Array) -> bool:
    """Whether ``check_network`` would accept these arrays."""
    n_stations, n_classes = demands.shape
    if n_classes == 0 or len(population) != n_classes or len(rates) != n_stations:
        return False
    n_bad = 0
    for k in range(n_stations):
        for r in range(n_classes):
            n_bad += not ((demands[k, r].real >= 0) & (demands[k, r].real < np.inf))
    for r in range(n_classes):
        jobs = population[r]
        if not 0 <= jobs <= MAX_POPULATION or jobs != np.floor(jobs):
            return False
        k = 0
        while k < n_stations and demands[k, r].real == 0:
            k += 1
        n_bad += k == n_stations and jobs > 0
    return n_bad == 0


@compiled
def failure(status: int, demands: Array) -> Outcome:
    """The outcome of a failed call: NaN, in the type of `demands`."""
    gradient = np.empty(demands.shape, demands.dtype)
    gradient[:] = np.nan
    return status + 0, np.full(1, np.nan, demands.dtype)[0], gradient
