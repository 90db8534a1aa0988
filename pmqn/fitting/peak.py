"""From evidence to the posterior's peak: calibrating log G and measuring correlation on the way."""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pmqn.algorithms.method import Method
from pmqn.core.arguments import think_stations
from pmqn.core.errors import InputError
from pmqn.core.network import Array, as_numbers, refuse_where
from pmqn.evidence.observations import Evidence
from pmqn.evidence.snapshots.calibration import calibrate_at, settle
from pmqn.evidence.snapshots.correlation import find_adjustment, no_adjustment
from pmqn.evidence.snapshots.likelihood import Likelihood
from pmqn.evidence.snapshots.pilot import WEAK, maximise
from pmqn.posterior.density import Target, invert
from pmqn.posterior.priors import find_prior
from pmqn.posterior.shares import Coordinates

FEW_SIGHTINGS = 30
"""Below this a demand's posterior has the skew of a small count."""


@dataclass(frozen=True, eq=False)
class Estimation:
    """`peak` is the posterior's. `point` is the one to report: with a flat prior, the likelihood's own."""

    evidence: Evidence
    target: Target
    peak: Array
    point: Array
    converged: bool
    scores: Array | None  # (blocks, stations, classes)

    @cached_property
    def demands(self) -> Array:
        return self.target.demands(self.point[None])[0]

    @cached_property
    def covariance(self) -> Array:
        """Of the free parameters, by the normal approximation at the peak."""
        return invert(self.target.precision(self.peak))

    @cached_property
    def log_deviation(self) -> Array:
        """(stations, classes) standard deviations of the log demands."""
        coordinates, slopes = self.target.coordinates, self.target.scale_slopes(self.peak)
        shared = slopes @ self.covariance
        variance = coordinates.expand(
            np.diag(self.covariance) + 2 * shared[coordinates.classes, np.arange(len(coordinates))]
        )
        variance += (shared * slopes).sum(axis=1) + (self.target.adjustment.throughput_noise**2).sum(axis=1)
        return np.where(self.target.anchors.fixed, 0, np.sqrt(np.maximum(variance, 0)))

    @property
    def sightings(self) -> Array:
        """(stations, classes) how many independent times the class was seen at the station, roughly."""
        return self.evidence.statistics.filled_queue_length * self.target.n_effective

    @property
    def seldom_seen(self) -> Array:
        return self.sightings < FEW_SIGHTINGS


def estimate(
    evidence: Evidence,
    prior: Any,
    method: Method,
    independent: bool,
    rng: np.random.Generator,
    start: Any = None,
    time_limit: float | None = None,
) -> Estimation:
    """Find the peak. With `auto`, an approximate log G is calibrated there."""
    statistics, anchors = evidence.statistics, evidence.anchors
    if not (time_limit is None or (isinstance(time_limit, int | float | np.number) and time_limit >= 0)):
        raise InputError(f"time_limit is {time_limit!r}, but must be a number of seconds.")
    deadline = np.inf if time_limit is None else time.monotonic() + time_limit
    coordinates = _coordinates(evidence)
    chosen = find_prior(prior, evidence.stations, evidence.classes, anchors.fixed)
    for r in np.flatnonzero(
        chosen.flat & ~anchors.by_throughput & (statistics.never_seen | ~anchors.summed).all(axis=0)
    ):
        raise InputError(
            f"Class {evidence.classes[r]!r} was never seen thinking, so with a flat prior its demands are "
            "infinite. Anchor it by throughput, or use the default prior."
        )
    likelihood = Likelihood(statistics, method)
    calibrating = method.name == "auto" and not likelihood.solver.exact
    weak = WEAK / statistics.n_samples
    first, converged = maximise(likelihood, coordinates, weak, _start(start, coordinates), deadline)
    target = Target(likelihood, coordinates, anchors, chosen, no_adjustment(first, len(evidence.classes)))
    scores = None
    if evidence.blocks is not None:
        shares = coordinates.shares(first)
        if calibrating and len(statistics.weights) > 1:  # or LE's error would pass for a change over time
            rough = calibrate_at(
                shares, statistics.populations, statistics.weights, statistics.servers, 1, rng
            )
            target = replace(target, likelihood=Likelihood(statistics, rough))
        scores = evidence.blocks.scores(target.likelihood.informative, shares)
        if not independent or anchors.measured.any():
            target = _adjusted(target, evidence, first, scores, independent)
    result = Estimation(evidence, target, first, first, converged, scores)
    if not converged:
        return result

    def refit(method: Method) -> Array:
        nonlocal result
        result = _climb(result, Likelihood(statistics, method), deadline)
        return result.target.likelihood_shares(result.peak)

    shares = refit(target.likelihood.method)
    if calibrating:
        settle(statistics, shares, refit, statistics.n_samples / target.adjustment.inflation[0], rng)
    return result


def _adjusted(target: Target, evidence: Evidence, point: Array, scores: Array, independent: bool) -> Target:
    """`target`, widened for the correlation that the blocks' `scores` show at `point`."""
    statistics, coordinates = evidence.statistics, target.coordinates
    # The correlation belongs to the data, so the user's prior has no part in measuring it.
    weak = find_prior(None, evidence.stations, evidence.classes, evidence.anchors.fixed)
    covariance = invert(replace(target, prior=weak).precision(point))
    sightings = coordinates.pick(statistics.filled_queue_length) * statistics.n_samples
    measured, pull = evidence.anchors.measured, None
    if evidence.blocks is not None and measured.any():
        pull = evidence.blocks.completion_scores(target.likelihood, coordinates.shares(point), measured)
    adjustment = find_adjustment(
        point, coordinates.pick(scores), covariance, sightings, independent, measured, pull
    )
    return replace(target, adjustment=adjustment)


def _climb(previous: Estimation, likelihood: Likelihood, deadline: float) -> Estimation:
    target, statistics = replace(previous.target, likelihood=likelihood), likelihood.statistics
    best, found = previous.peak, True
    if target.prior.flat or target.adjustment.is_shaped:
        # A cell seen only through hidden stations may want a share of zero, which no log reaches.
        unsure = 1e-3 / statistics.n_samples * ((statistics.queue_length == 0) & ~statistics.never_seen)
        best, found = maximise(likelihood, target.coordinates, unsure, previous.peak, deadline)
        centre = np.where(np.isfinite(best), best, previous.peak)
        target = replace(target, adjustment=replace(target.adjustment, centre=centre))
    peak, converged = target.maximise(previous.peak, deadline)
    point = best if target.prior.flat else peak
    return replace(previous, target=target, peak=peak, point=point, converged=converged and found)


def _coordinates(evidence: Evidence) -> Coordinates:
    """The think station is the reference, so that a parameter is a demand, unless it is nearly empty."""
    means = evidence.statistics.filled_queue_length
    weight = np.where(think_stations(evidence.stations, evidence.statistics.servers), 10, 1)
    return Coordinates((means * weight[:, None]).argmax(axis=0), len(means))


def _start(start: Any, coordinates: Coordinates) -> Array | None:
    if start is None:
        return None
    demands = as_numbers(start, "start")
    if demands.shape != coordinates.shape:
        raise InputError(
            f"start has shape {demands.shape}, but must be (stations, classes): {coordinates.shape}."
        )
    refuse_where(
        ~(np.isfinite(demands) & (demands > 0)), demands, "start", "a starting demand must be positive"
    )
    return coordinates.relative(np.log(demands))
