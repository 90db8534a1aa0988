"""From observations to the posterior's peak: measuring correlation and calibrating log G on the way."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from pmqn.algorithms.method import Method
from pmqn.core.deadline import OutOfTime
from pmqn.core.errors import InputError
from pmqn.core.numbers import as_numbers, refuse_where
from pmqn.core.types import Array, Seed
from pmqn.evidence.observations import Observations
from pmqn.evidence.snapshots.calibration import calibrate_at, calibration_rounds
from pmqn.evidence.snapshots.likelihood import Likelihood
from pmqn.evidence.snapshots.pilot import Pilot, find_pilot
from pmqn.evidence.snapshots.term import SnapshotTerm
from pmqn.posterior.anchors import Anchors
from pmqn.posterior.density import Conditional, Posterior, invert
from pmqn.posterior.parameters import Parameters, Point, Scale
from pmqn.posterior.prior_terms import DemandPrior, SharePrior
from pmqn.posterior.priors import WEAK, Prior, PriorLike, find_prior

FEW_SIGHTINGS = 30
"""Below this a demand's posterior has the skew of a small count."""


@dataclass(frozen=True, eq=False)
class FitOptions:
    """The arguments of a fit that are not its data."""

    method: Method
    prior: PriorLike = "weak"
    independent: bool = False
    checks: bool = True
    random_seed: Seed = None
    start: ArrayLike | None = None
    time_limit: float | None = None


@dataclass(frozen=True, eq=False)
class Peak:
    """The posterior, the `vector` at its highest point so far, and the normal approximation there."""

    observations: Observations
    options: FitOptions
    prior: Prior
    pilot: Pilot
    vector: Array
    converged: bool
    most_likely: Array | None = None  # the shares that maximise the snapshots' likelihood alone

    @cached_property
    def snapshots(self) -> SnapshotTerm:
        return SnapshotTerm(self.likelihood, self.pilot.adjustment)

    @cached_property
    def posterior(self) -> Posterior:
        terms = (self.snapshots, *self.observations.terms(self.pilot), self.prior.term)
        return Posterior(_parameters(self.observations.anchors, self.pilot), terms)

    @cached_property
    def point(self) -> Point:
        return self.posterior.at(self.vector)

    @cached_property
    def reported(self) -> Point:
        """With a flat prior, and no other evidence on the shares, the likelihood's own maximum."""
        alone = all(term.sampled != "graph" for term in self.posterior.terms)
        if self.prior.flat and alone and self.most_likely is not None:
            return self.posterior.at(self.posterior.parameters.join(shares=self.most_likely))
        return self.point

    @property
    def likelihood(self) -> Likelihood:
        return self.pilot.likelihood

    @property
    def shares(self) -> Array:
        """Where the likelihood is evaluated."""
        return self.snapshots.shares(self.point)

    @property
    def n_for_calibration(self) -> float:
        """How many independent snapshots the data are worth, for the best-known demand."""
        return self.likelihood.statistics.n_samples / self.pilot.adjustment.inflation[0]

    @property
    def prior_weight(self) -> Array:
        """(stations, classes) how many sightings the prior is worth, roughly."""
        term = self.prior.term
        return term.concentration if isinstance(term, SharePrior) else term.stiffness(self.point)

    @property
    def pseudo_counts(self) -> Array:
        """`prior_weight` for a search, which needs some in every cell that has a finite peak."""
        return self.prior_weight + WEAK * isinstance(self.prior.term, DemandPrior)

    @cached_property
    def covariance(self) -> Array:
        return invert(self.posterior.precision(self.vector))

    @property
    def share_covariance(self) -> Array:
        block = self.posterior.parameters.blocks["shares"]
        return self.covariance[block, block]

    @cached_property
    def conditional(self) -> Conditional:
        return self.posterior.conditional(self.vector)

    def complete(self, shares: Array, noise: Array, xp: ModuleType = np) -> Array:
        """Whole vectors, from values of the shares block and standard normal `noise` for the rest."""
        slope, root = self.conditional
        # Not matrix products, for which PyMC 5 would look for a BLAS library and warn if there is none.
        moves = [
            ((shares - self.point["shares"]) * slope[i]).sum(axis=-1) + (noise * root[i]).sum(axis=-1)
            for i in range(len(root))
        ]
        later = [xp.stack(moves, axis=-1) + self.vector[-len(root) :]] if moves else []
        return xp.concatenate([shares, *later], axis=-1)

    @cached_property
    def log_deviation(self) -> Array:
        """(stations, classes) standard deviations of the log demands."""
        coordinates, slopes = self.pilot.coordinates, self.point.class_slopes
        shared = slopes @ self.covariance
        own = np.diag(self.share_covariance) + 2 * shared[coordinates.classes, np.arange(len(coordinates))]
        variance = coordinates.expand(own) + (shared * slopes).sum(axis=1)
        return np.where(self.observations.anchors.fixed, 0, np.sqrt(np.maximum(variance, 0)))

    @property
    def sightings(self) -> Array:
        """(stations, classes) how many independent times the class was seen at the station, roughly."""
        return self.likelihood.statistics.filled_queue_length * self.snapshots.n_effective

    @property
    def seldom_seen(self) -> Array:
        return self.sightings < FEW_SIGHTINGS

    def refit(self, method: Method) -> "Peak":
        pilot = replace(self.pilot, likelihood=Likelihood(self.likelihood.statistics, method))
        best, found = None, True
        if self.prior.flat or pilot.adjustment.is_shaped or self.observations.anchors.measured.any():
            pilot, (best, found) = pilot.centred(self.point["shares"])
        start = replace(self, pilot=pilot, most_likely=best)
        prior = self.prior.term
        if isinstance(prior, DemandPrior) and not np.isfinite(prior.pointwise(start.point)).all():
            raise InputError(
                "The prior rules out the demands that the data point to. Widen it, or check its unit."
            )
        vector, converged = start.snapshots.maximise(start.posterior, start.pseudo_counts, self.vector)
        return replace(start, vector=vector, converged=converged and found)


def find_peak(observations: Observations, options: FitOptions, rng: np.random.Generator) -> Peak:
    """With `auto`, an approximate log G is calibrated at the peak. Out of time, it is the best so far."""
    network, anchors = observations.network, observations.anchors
    statistics = observations.snapshots.statistics
    prior = find_prior(options.prior, network.stations, network.classes, anchors.fixed)
    unbounded = ~anchors.by_throughput & (statistics.never_seen | ~anchors.summed).all(axis=0)
    if prior.flat and unbounded.any():
        raise InputError(
            f"Class {network.classes[unbounded.argmax()]!r} was never seen thinking, so with a flat prior "
            "its demands are infinite. Give its throughput in place of its think time, or use the default "
            "prior."
        )
    start = None if options.start is None else _check_start(options.start, statistics.queue_length.shape)
    pilot = find_pilot(Likelihood(statistics, options.method), start)
    calibrating = options.method.name == "auto" and not pilot.likelihood.solver.exact
    peak = Peak(observations, options, prior, pilot, pilot.block, converged=False)
    try:
        if (blocks := observations.snapshots.blocks) is not None:
            if calibrating and len(statistics.weights) > 1:  # or LE's error would pass for a change over time
                rough = calibrate_at(pilot.shares, statistics, 1, rng)
                pilot = replace(pilot, likelihood=Likelihood(statistics, rough))
            pilot = pilot.adjusted(blocks, options.independent, bool(anchors.measured.any()))
            peak = replace(peak, pilot=pilot, vector=_parameters(anchors, pilot).join(shares=pilot.block))
        if pilot.converged:
            peak = peak.refit(pilot.likelihood.method)
            for improved in calibration_rounds(peak, peak.n_for_calibration, rng) if calibrating else ():
                peak = improved
    except OutOfTime:
        return replace(peak, converged=False)
    return peak


def _parameters(anchors: Anchors, pilot: Pilot) -> Parameters:
    """A measured throughput counts as exact until its error is known."""
    free = anchors.measured & (pilot.adjustment.influence is not None)
    return Parameters(pilot.coordinates, Scale(anchors, free, pilot.likelihood.throughput))


def _check_start(start: ArrayLike, shape: tuple[int, ...]) -> Array:
    demands = as_numbers(start, "start")
    if demands.shape != shape:
        raise InputError(f"start has shape {demands.shape}, but must be (stations, classes): {shape}.")
    bad = ~(np.isfinite(demands) & (demands > 0))
    refuse_where(bad, demands, "start", "a starting demand must be positive")
    return demands
