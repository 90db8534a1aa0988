"""The throughput of a network that ran with several populations, averaged over the time at each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmqn.algorithms.exact.speeds import COUNT, solve_rows
from pmqn.algorithms.method import Method
from pmqn.algorithms.numerics.complex_step import complex_step
from pmqn.algorithms.selection import choose
from pmqn.algorithms.solver import Solver
from pmqn.core.network import Workload
from pmqn.core.servers import speeds_of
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

    def with_counts(self, demands: Array, stations: tuple[int, ...], counts: Array) -> Array:
        """(draws, classes) by convolution, where each draw has its own `counts` of servers at `stations`."""
        servers, (size, n_stations, n_classes) = self.workload.servers.with_delay, demands.shape
        entries = [np.tile(speeds_of(entry), (size, 1)) for entry in servers.spec]
        lengths = np.array([entry.shape[1] for entry in entries])
        for k, column in zip(stations, counts.T, strict=True):
            entries[k], lengths[k] = column[:, None], COUNT
        padded = np.pad(demands, ((0, 0), (0, len(servers) - n_stations), (0, 0)))
        points = np.ascontiguousarray(np.hstack([padded.reshape(size, -1), *entries]))
        total = np.zeros((size, n_classes))
        for weight, jobs in zip(self.workload.weights, self.workload.populations, strict=True):
            status, _, gradients = solve_rows(points, np.tile(jobs, (size, 1)), lengths, np.arange(size))
            if status:
                self._solver.raise_failure(status, padded[np.isnan(gradients[:, 0]).argmax()], jobs)
            total += weight * gradients[:, servers.is_delay.argmax() * n_classes :][:, :n_classes]
        return total

    def elasticities(self, demands: Array) -> Array:
        """(classes, stations, classes) derivatives of each log throughput in the log demands."""
        padded = self.workload.servers.with_delay.pad(demands)
        slopes = np.zeros((demands.shape[1], *demands.shape))
        for r in range(demands.shape[1]):
            for weight, jobs in zip(self.workload.weights, self.workload.populations, strict=True):
                slopes[r] += weight * self._gradient(padded, jobs, r)[: len(demands)]
        return slopes * demands / self(demands)[:, None, None]

    def _gradient(self, demands: Array, jobs: Array, r: int) -> Array:
        """That of one class's throughput, which is itself the derivative of log G at the delay station."""
        cell = self.workload.servers.with_delay.is_delay.argmax(), r
        if self._solver.name == "ca":  # throughput is G(N − e_r) / G(N), which needs no complex kernel
            fewer = np.maximum(jobs - (np.arange(len(jobs)) == r), 0)
            whole, less = (self._solver.value_and_gradient(demands, n)[1] for n in (jobs, fewer))
            return whole[cell] * (less - whole)
        direction = np.zeros_like(demands)
        direction[cell] = 1  # second derivatives commute
        point, step = complex_step(demands, direction)
        return self._solver.value_and_gradient(point, jobs)[1].imag / step
