"""A first estimate from the snapshots alone, at which to measure their correlation and to calibrate."""

from dataclasses import dataclass, replace

import numpy as np

from pmqn.algorithms.method import Method
from pmqn.algorithms.numerics.lbfgs import SearchResult
from pmqn.core.types import Array
from pmqn.evidence.snapshots.blocks import Blocks
from pmqn.evidence.snapshots.correlation import Adjustment, find_adjustment
from pmqn.evidence.snapshots.likelihood import Likelihood
from pmqn.evidence.snapshots.statistics import Statistics
from pmqn.evidence.snapshots.term import SnapshotTerm
from pmqn.posterior.density import Posterior, invert
from pmqn.posterior.parameters import Parameters
from pmqn.posterior.prior_terms import SharePrior
from pmqn.posterior.priors import WEAK
from pmqn.posterior.shares import Coordinates


@dataclass(frozen=True, eq=False)
class Pilot:
    """`block` has the shares that maximise the likelihood times the default prior."""

    likelihood: Likelihood
    coordinates: Coordinates
    block: Array
    converged: bool
    adjustment: Adjustment
    scores: Array | None = None  # (blocks, stations, classes)

    @property
    def shares(self) -> Array:
        return self.coordinates.shares(self.block)

    def refit(self, method: Method) -> "Pilot":
        return find_pilot(Likelihood(self.likelihood.statistics, method), self.coordinates, self.block)

    def adjusted(self, blocks: Blocks, independent: bool, with_influence: bool = False) -> "Pilot":
        """With the blocks' scores, and the adjustment for the correlation that they show."""
        statistics, scores = (
            self.likelihood.statistics,
            blocks.scores(self.likelihood.for_curvature, self.shares),
        )
        if independent and not with_influence:
            return replace(self, scores=scores)
        # The correlation belongs to the data, so the user's prior has no part in measuring it.
        posterior = _unadjusted(self.likelihood, self.coordinates, WEAK)[1]
        covariance = invert(posterior.precision(self.block))
        sightings = self.coordinates.pick(statistics.filled_queue_length) * statistics.n_samples
        adjustment = find_adjustment(
            self.block, self.coordinates.pick(scores), covariance, sightings, independent
        )
        return replace(self, scores=scores, adjustment=adjustment)

    def most_likely(self, start: Array) -> SearchResult:
        """The likelihood's own maximum, which is −inf in a cell never seen."""
        statistics = self.likelihood.statistics
        # A cell seen only through hidden stations may want a share of zero, which no log reaches.
        unsure = 1e-3 * ((statistics.queue_length == 0) & ~statistics.never_seen)
        snapshots, posterior = _unadjusted(self.likelihood, self.coordinates, unsure)
        return snapshots.maximise(posterior, unsure, start)

    def centred(self, best: Array, start: Array) -> "Pilot":
        """With the adjustment centred on `best` from `most_likely`, or on `start` where that is −inf."""
        return replace(
            self, adjustment=replace(self.adjustment, centre=np.where(np.isfinite(best), best, start))
        )


def find_pilot(likelihood: Likelihood, coordinates: Coordinates, start: Array | None = None) -> Pilot:
    snapshots, posterior = _unadjusted(likelihood, coordinates, WEAK)
    block, converged = snapshots.maximise(posterior, np.array(WEAK), start)
    return Pilot(likelihood, coordinates, block, converged, snapshots.adjustment)


def choose_coordinates(statistics: Statistics) -> Coordinates:
    """The think station is the reference, so that a parameter is a demand, unless it is nearly empty."""
    weight = np.where(statistics.servers.is_think, 10, 1)
    return Coordinates((statistics.filled_queue_length * weight[:, None]).argmax(axis=0), len(weight))


def _unadjusted(
    likelihood: Likelihood, coordinates: Coordinates, pseudo_counts: float | Array
) -> tuple[SnapshotTerm, Posterior]:
    snapshots = SnapshotTerm(likelihood, Adjustment(np.zeros(len(coordinates)), np.ones(len(coordinates))))
    prior = SharePrior(np.zeros(coordinates.shape) + pseudo_counts)
    return snapshots, Posterior(Parameters(coordinates), (snapshots, prior))
