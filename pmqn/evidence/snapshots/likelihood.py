"""The log-likelihood of snapshots, as a function of each class's demands as shares of their total.

Less a constant it is Σ jobs · log shares − log G, for each snapshot. One that missed some stations gains the
log G of those stations alone, which sums them out exactly.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmqn.algorithms.budget import Calls
from pmqn.algorithms.exact import convolution
from pmqn.algorithms.method import Method
from pmqn.algorithms.numerics.complex_step import complex_step
from pmqn.algorithms.registry import CURVATURE
from pmqn.algorithms.selection import choose, resolve_auto
from pmqn.core.errors import BudgetError
from pmqn.core.types import Array
from pmqn.evidence.snapshots.statistics import Statistics, Tally
from pmqn.solving.product_form import log_demand_weight
from pmqn.solving.throughput import MeanThroughput

MAX_HIDDEN_WORK = 2e8
MAX_ROUNDING = 1e-4
"""That differences may add to the data's precision in a log demand. The default prior gives 0.5."""


class Evaluation(NamedTuple):
    """Every log G of a `Tally` at some shares, with the mean queue lengths that go with it."""

    shares: Array
    log_g: Array  # (constants,)
    means: Array  # (constants, stations, classes)

    def log_likelihood(self, tally: Tally) -> Array:
        """(stretches,)"""
        return log_demand_weight(tally.counts, self.shares) + tally.combine(self.log_g)

    def scores(self, tally: Tally) -> Array:
        """(stretches, stations, classes) its gradient in the log demands: jobs seen less jobs expected."""
        scores = tally.counts + tally.combine(self.means)
        return scores - self.shares * scores.sum(axis=1, keepdims=True)


class Likelihood:
    """The likelihood of `statistics`, with log G by `method`. Complex shares carry a derivative."""

    def __init__(self, statistics: Statistics, method: Method) -> None:
        self.statistics = statistics
        self.method = resolve_auto(method, statistics.servers, statistics.populations, Calls.SAMPLER)
        self.solver = choose(self.method, statistics.servers, statistics.populations)
        largest = (part.populations.max(axis=0) for part in statistics.hidden)
        if sum(convolution.work(statistics.servers, jobs) for jobs in largest) > MAX_HIDDEN_WORK:
            raise BudgetError(
                "Allowing for the stations that were not observed would take too long: too many jobs may "
                "have been at them. Leave those snapshots out, or merge the stations that go missing "
                "together."
            )

    @cached_property
    def for_curvature(self) -> "Likelihood":
        """This likelihood if its curvature and throughput mean something, else the one by `auto`."""
        return self if CURVATURE in self.solver.traits else Likelihood(self.statistics, Method("auto"))

    @cached_property
    def throughput(self) -> MeanThroughput:
        return MeanThroughput(self.for_curvature.method, self.statistics)

    def score_slopes(self, shares: Array, change: Array) -> Array:
        """(stations, classes) the derivative of the mean scores along a `change` in the log shares.

        Differences of fourth order serve where they are as good as the complex step, whose kernel would have
        to be compiled too. Queues at tied bottlenecks change over a step of 1 / jobs.
        """
        statistics = self.statistics
        size = np.abs(change).max()
        jobs = max(statistics.populations.sum(axis=1).max(), 20)
        step = 0.02 / jobs
        if self.solver.exact and size > 0 and 1e-15 * jobs / step * statistics.n_samples <= MAX_ROUNDING:
            moved = (shares * (1 + n * step / size * change) for n in (-2, -1, 1, 2))
            lowest, low, high, highest = (self.at(one).scores(statistics.tally)[0] for one in moved)
            return (8 * (high - low) - (highest - lowest)) * size / (12 * step)
        stepped, step = complex_step(shares, shares * change)
        return self.at(stepped).scores(statistics.tally)[0].imag / step

    def at(self, shares: Array) -> Evaluation:
        servers = self.statistics.servers
        pairs = [self.solver.value_and_any_gradient(shares, jobs) for jobs in self.statistics.populations]
        for part in self.statistics.hidden:
            demands = shares * part.stations[:, None]
            status, values, gradients = convolution.convolve(demands, part.populations, servers.rates)
            if status:
                exact = choose(Method("ca"), servers, None)
                exact.raise_failure(status, demands, part.populations.max(axis=0))
            pairs += zip(values, gradients * part.stations[:, None], strict=True)
        values, gradients = map(np.array, zip(*pairs, strict=True))
        return Evaluation(shares, values, gradients * shares)
