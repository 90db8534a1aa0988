"""Snapshots as a term of the posterior."""

from dataclasses import dataclass

import numpy as np

from pmqn.algorithms.asymptotic.open_network import OpenNetwork
from pmqn.algorithms.numerics.lbfgs import SearchResult
from pmqn.algorithms.registry import GRADIENT
from pmqn.core.types import Array
from pmqn.evidence.snapshots.correlation import Adjustment
from pmqn.evidence.snapshots.likelihood import Likelihood
from pmqn.evidence.snapshots.statistics import Tally
from pmqn.posterior.density import Posterior
from pmqn.posterior.parameters import Point
from pmqn.posterior.term import Curvature, Term


@dataclass(frozen=True, eq=False)
class SnapshotTerm(Term):
    """The likelihood with its adjustment for correlation. Its observations are `stretches` of the trace."""

    likelihood: Likelihood
    adjustment: Adjustment
    stretches: Tally | None = None  # by default the whole trace is one
    name = "states"
    sampled = "fused"

    @property
    def n_effective(self) -> float:
        return self.likelihood.statistics.n_samples / self.adjustment.temperature

    def shares(self, point: Point) -> Array:
        """Where the likelihood is evaluated."""
        return point.parameters.shares.shares(self.adjustment.argument(point["shares"]))

    def pointwise(self, point: Point) -> Array:
        if self.stretches is None:
            return np.array([self.density(point)[0]])
        there = self.likelihood.at(self.shares(point))
        return there.log_likelihood(self.stretches) / self.adjustment.temperature

    def gradient(self, point: Point) -> Array:
        return self.density(point)[1]

    def density(self, point: Point) -> tuple[float, Array]:
        there = self.likelihood.at(self.shares(point))
        average = self.likelihood.statistics.tally
        gradient = self._pull_back(point, there.scores(average)[0])
        return self.n_effective * there.log_likelihood(average)[0], gradient

    def curvature(self, point: Point) -> Curvature:
        shares = self.shares(point)
        likelihood = self.likelihood.for_curvature
        parameters = point.parameters

        def along(direction: Array) -> Array:
            change = self.adjustment.push_forward(direction[parameters.blocks["shares"]])
            return self._pull_back(point, -likelihood.score_slopes(shares, parameters.shares.expand(change)))

        return along

    def _pull_back(self, point: Point, score: Array) -> Array:
        by_block = self.adjustment.pull_back(point.parameters.shares.pick(score))
        return point.parameters.join(shares=self.n_effective * by_block)

    def maximise(
        self, posterior: Posterior, pseudo_counts: Array, start: Array | None, rough: bool = False
    ) -> SearchResult:
        """Climb a `posterior` that has this term, and a prior that weighs about as much as `pseudo_counts`.

        A cell with no job and no pseudo-count has its maximum at a share of zero, and gets −inf. A
        `rough` search stops at a small part of a standard deviation, and not at rounding.
        """
        statistics, coordinates = self.likelihood.statistics, posterior.parameters.shares
        means = statistics.filled_queue_length + pseudo_counts / self.n_effective
        guide = OpenNetwork(means, statistics.servers)
        free = coordinates.pick(guide.own) > 0
        stretch = self.adjustment.stretch
        if start is None:
            with np.errstate(divide="ignore"):
                start = coordinates.relative(np.log(guide.shares))
        start = np.concatenate([np.where(free, start[: len(free)], -np.inf), start[len(free) :]])

        def precondition(gradient: Array) -> Array:
            response = guide.respond(coordinates.balance(gradient / stretch))
            return free * coordinates.relative(response) / stretch

        # Rounding in the gradient grows with the population, and far more so in a numerical one.
        is_analytic = GRADIENT in self.likelihood.solver.traits
        tolerance = 1e-9 + 1e-12 * statistics.mean_population.sum() if is_analytic else 1e-5
        tolerance = max(tolerance, rough * 1e-3 / np.sqrt(statistics.n_samples))
        return posterior.maximise(start, precondition, self.n_effective, tolerance)
