"""A first estimate from the snapshots alone, at which to measure their correlation and to calibrate."""

from dataclasses import dataclass, replace

import numpy as np

from pmqn.algorithms.method import Method
from pmqn.algorithms.numerics.lbfgs import SearchResult
from pmqn.core.types import Array
from pmqn.evidence.snapshots.blocks import Blocks
from pmqn.evidence.snapshots.correlation import Adjustment, find_adjustment
from pmqn.evidence.snapshots.likelihood import Likelihood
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
        return find_pilot(Likelihood(self.likelihood.statistics, method), self.shares)

    def _unadjusted(self, pseudo_counts: Array) -> tuple[SnapshotTerm, Posterior]:
        snapshots = SnapshotTerm(self.likelihood, Adjustment(self.block, np.ones_like(self.block)))
        return snapshots, Posterior(Parameters(self.coordinates), (snapshots, SharePrior(pseudo_counts)))

    def search(self, pseudo_counts: float | Array, start: Array | None, rough: bool = False) -> SearchResult:
        """The maximum of the unadjusted likelihood, with these extra sightings in each cell."""
        extra = np.zeros(self.coordinates.shape) + pseudo_counts
        snapshots, posterior = self._unadjusted(extra)
        return snapshots.maximise(posterior, extra, start, rough)

    def adjusted(self, blocks: Blocks, independent: bool, with_influence: bool = False) -> "Pilot":
        """With the blocks' scores, and the adjustment for the correlation that they show."""
        scores = blocks.scores(self.likelihood.for_curvature, self.shares)
        if independent and not with_influence:
            return replace(self, scores=scores)
        # The correlation belongs to the data, so the user's prior has no part in measuring it.
        covariance = invert(self._unadjusted(np.full(self.coordinates.shape, WEAK))[1].precision(self.block))
        statistics, pick = self.likelihood.statistics, self.coordinates.pick
        sightings = pick(statistics.filled_queue_length) * statistics.n_samples
        adjustment = find_adjustment(self.block, pick(scores), covariance, sightings, independent)
        return replace(self, scores=scores, adjustment=adjustment)

    def centred(self, start: Array) -> tuple["Pilot", SearchResult]:
        """With the adjustment centred on the likelihood's own maximum, which is −inf in a cell never seen."""
        statistics = self.likelihood.statistics
        # A cell seen only through hidden stations may want a share of zero, which no log reaches.
        best = self.search(1e-3 * ((statistics.queue_length == 0) & ~statistics.never_seen), start)
        centre = np.where(np.isfinite(best.vector), best.vector, start)
        return replace(self, adjustment=replace(self.adjustment, centre=centre)), best


def find_pilot(likelihood: Likelihood, start: Array | None = None, rough: bool = False) -> Pilot:
    """`start` is (stations, classes) demands. By default they are an open network's with the same queues."""
    # The think station is the reference, so that a parameter is a demand, unless it is nearly empty.
    means, is_think = likelihood.statistics.filled_queue_length, likelihood.statistics.servers.is_think
    coordinates = Coordinates((means * np.where(is_think, 10, 1)[:, None]).argmax(axis=0), len(means))
    unadjusted = Adjustment(np.zeros(len(coordinates)), np.ones(len(coordinates)))
    pilot = Pilot(likelihood, coordinates, unadjusted.centre, False, unadjusted)
    block, converged = pilot.search(
        WEAK, None if start is None else coordinates.relative(np.log(start)), rough
    )
    return replace(pilot, block=block, converged=converged)
