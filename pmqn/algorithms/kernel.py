"""What an algorithm for log G offers, and what all kernels share: outcome codes and a guard on the input."""

from functools import cache
from typing import Protocol, Self, cast

import numpy as np
from numba import types

from pmqn.core.jit import Compiled, Late, compiled
from pmqn.core.network import Network
from pmqn.core.numbers import MAX_POPULATION
from pmqn.core.servers import Servers
from pmqn.core.types import Array

OK, INVALID, NOT_CONVERGED, CANCELLED, NEGATIVE, OUT_OF_RANGE, TOO_LARGE, NOT_CALIBRATED = range(8)

Outcome = tuple[int, float, Array]
NO_TABLE = np.zeros(0)


class Kernel(Protocol):
    """A compiled function that gives a status, log G and its gradient.

    `population` is a float array, and `rates` is ``Servers.rates``. A kernel never raises, so that a sampler
    can reject a wild step. It also accepts complex demands, which carry a directional derivative in their
    imaginary part and so give second derivatives.
    """

    def __call__(self, demands: Array, population: Array, rates: Array, table: Array) -> Outcome: ...
    def __hash__(self) -> int: ...


class Prepare(Protocol):
    """What an algorithm with an analytic gradient has: it returns its kernel, and the table for that.

    `population` is the largest that the kernel will meet. It is None where it is symbolic, unless the
    algorithm is `sized`. Keyword-only arguments are the algorithm's options.
    """

    def __call__(self, servers: Servers, population: Array | None) -> tuple[Kernel, Array]: ...


class Evaluate(Protocol):
    """What any other algorithm has. The network has no empty class, and at least one job."""

    def __call__(self, network: Network) -> float: ...


class Estimate(float):
    """log G from a random method: a float that also has a `standard_error`, on the same log scale."""

    standard_error: float

    def __new__(cls, value: float, standard_error: float) -> Self:
        estimate = super().__new__(cls, value)
        estimate.standard_error = float(standard_error)
        return estimate

    def __getnewargs__(self) -> tuple[float, float]:  # type: ignore[override]
        return float(self), self.standard_error


def _outcome_type(demands: types.Array, *_: types.Type) -> types.Type:
    return types.Tuple([types.int64, demands.dtype, demands.dtype[:, ::1]])


@cache
def late_kernel(kernel: Kernel) -> Late:
    """For one kernel to call another, which is then compiled once and only if it is reached."""
    return Late(cast(Compiled, kernel), _outcome_type)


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
    for k in range(demands.shape[0]):
        for r in range(demands.shape[1]):
            gradient[k, r] = np.nan
    return status + 0, demands.dtype.type(np.nan), gradient
