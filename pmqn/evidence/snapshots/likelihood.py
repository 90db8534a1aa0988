"""The log-likelihood per snapshot, as a function of each class's demands as shares of their total."""

from functools import cached_property

import numpy as np

from pmqn.algorithms.exact import convolution
from pmqn.algorithms.method import Method, Solver
from pmqn.algorithms.numerics.complex_step import complex_step
from pmqn.algorithms.selection import choose
from pmqn.core.errors import BudgetError
from pmqn.core.network import Array
from pmqn.evidence.snapshots.statistics import Statistics

DIFFERENCE_STEP = 1e-4
MAX_HIDDEN_WORK = 2e8


class Likelihood:
    """The likelihood of `statistics`, with log G by `method`. Complex shares carry a derivative."""

    def __init__(self, statistics: Statistics, method: Method) -> None:
        self.statistics, self.method = statistics, method
        self.solver = choose(method, statistics.servers, statistics.populations)
        work = sum(
            convolution.work(statistics.servers, part.populations.max(axis=0)) for part in statistics.hidden
        )
        if work > MAX_HIDDEN_WORK:
            raise BudgetError(
                "Summing out the stations that were not observed would take too long: too many jobs may "
                "have been at them. Leave those snapshots out, or merge the stations that go missing "
                "together."
            )

    @cached_property
    def informative(self) -> "Likelihood":
        """This likelihood if its curvature and throughput mean something, else the one by `auto`."""
        trusted = self.solver.has_gradient and (self.solver.exact or self.solver.name.endswith(("le", "spa")))
        return self if trusted else Likelihood(self.statistics, Method("auto"))

    @cached_property
    def delay_solver(self) -> Solver:
        """A solver that also gives throughputs."""
        method = self.informative.method
        return choose(method, self.statistics.servers.with_delay, self.statistics.populations)

    def hidden_terms(self, shares: Array) -> list[tuple[Array, Array]]:
        """For each set of hidden stations, each group's log G there and its mean queue lengths."""
        terms = []
        for part in self.statistics.hidden:
            demands = shares * part.stations[:, None]
            status, values, gradients = convolution.convolve(
                demands, part.populations, self.statistics.servers.rates
            )
            if status:
                choose("ca", self.statistics.servers, None).raise_failure(
                    status, demands, part.populations.max(axis=0)
                )
            terms.append((values, gradients * demands))
        return terms

    def full_terms(self, shares: Array) -> tuple[Array, Array]:
        """Each population's log G and mean queue lengths."""
        evaluate = self.solver.value_and_gradient if self.solver.has_gradient else self._by_differences
        values, gradients = zip(
            *(evaluate(shares, jobs) for jobs in self.statistics.populations), strict=True
        )
        return np.array(values), np.array(gradients) * shares

    def __call__(self, shares: Array) -> tuple[float, Array]:
        """The value, and its gradient in the logs of demands that are then divided by their total."""
        seen, weights = self.statistics.queue_length, self.statistics.weights
        values, means = self.full_terms(shares)
        value = seen[seen > 0] @ np.log(shares[seen > 0]) - weights @ values
        score = seen - _mix(weights, means)
        for part, (values, means) in zip(self.statistics.hidden, self.hidden_terms(shares), strict=True):
            value, score = value + part.weights @ values, score + _mix(part.weights, means)
        return value, score - shares * score.sum(axis=0)

    def curvature_along(self, shares: Array, direction: Array) -> Array:
        """The information matrix in log demands, times `direction`."""
        point, step = complex_step(shares, shares * direction)
        return -self.informative(point)[1].imag / step

    def throughputs(self, shares: Array) -> Array:
        """(groups, classes) the model's throughput at each population."""
        means = self.delay_solver.throughput_and_queue_length
        return np.array([means(shares, jobs)[0] for jobs in self.statistics.populations])

    def throughput(self, shares: Array) -> Array:
        """(classes,) the model's throughput, averaged over the snapshots."""
        return self.statistics.weights @ self.throughputs(shares)

    def throughput_slopes(self, shares: Array) -> Array:
        """(classes, stations, classes) derivatives of each throughput in the log demands."""
        solver, statistics = self.delay_solver, self.statistics
        demands = solver.servers.pad(shares)
        slopes = np.zeros((shares.shape[1], *shares.shape))
        for r in range(shares.shape[1]):  # throughput is a first derivative, and second ones commute
            direction = np.zeros_like(demands)
            direction[np.argmax(solver.servers.is_delay), r] = 1
            point, step = complex_step(demands, direction)
            for weight, jobs in zip(statistics.weights, statistics.populations, strict=True):
                slopes[r] += (
                    weight * shares * solver.value_and_gradient(point, jobs)[1].imag[: len(shares)] / step
                )
        return slopes

    def _by_differences(self, shares: Array, population: Array) -> tuple[float, Array]:
        """The gradient of a baseline that has none, numerically, as in the paper."""
        gradient = np.zeros_like(shares)
        for index in zip(*np.nonzero(shares), strict=True):
            shift = np.zeros_like(shares)
            shift[index] = DIFFERENCE_STEP * shares[index]
            above, below = (self.solver.value(shares + sign * shift, population) for sign in (1, -1))
            gradient[index] = (above - below) / (2 * shift[index])
        return self.solver.value(shares, population), gradient


def _mix(weights: Array, arrays: Array) -> Array:
    return (weights @ arrays.reshape(len(weights), -1)).reshape(arrays.shape[1:])
