"""The throughput of a network that ran with several populations, averaged over the time at each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmqn.algorithms.method import Method
from pmqn.algorithms.numerics.complex_step import complex_step
from pmqn.algorithms.selection import choose
from pmqn.algorithms.solver import Solver
from pmqn.core.network import Workload
from pmqn.core.types import Array


@dataclass(frozen=True, eq=False)
class MeanThroughput:
    method: Method
    workload: Workload

    @cached_property
    def _solver(self) -> Solver:
        return choose(self.method, self.workload.servers.with_delay, self.workload.populations)

    def by_population(self, demands: Array) -> Array:
        """(groups, ..., classes) for (..., stations, classes) demands."""
        means = self._solver.throughput_and_queue_length
        return np.array([means(demands, jobs)[0] for jobs in self.workload.populations])

    def __call__(self, demands: Array) -> Array:
        return np.tensordot(self.workload.weights, self.by_population(demands), 1)

    def elasticities(self, demands: Array) -> Array:
        """(classes, stations, classes) derivatives of each log throughput in the log demands."""
        stations = self.workload.servers.with_delay
        padded, slopes = stations.pad(demands), np.zeros((demands.shape[1], *demands.shape))
        for r in range(demands.shape[1]):  # throughput is a first derivative, and second ones commute
            direction = np.zeros_like(padded)
            direction[np.argmax(stations.is_delay), r] = 1
            point, step = complex_step(padded, direction)
            for weight, jobs in zip(self.workload.weights, self.workload.populations, strict=True):
                gradient = self._solver.value_and_gradient(point, jobs)[1]
                slopes[r] += weight * gradient.imag[: len(demands)] / step
        return slopes * demands / self(demands)[:, None, None]
