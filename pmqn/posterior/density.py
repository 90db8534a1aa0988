"""The posterior density in the free parameters, and its normal approximation."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pmqn.algorithms.asymptotic.open_network import OpenNetwork
from pmqn.algorithms.numerics.lbfgs import Summit, ascend
from pmqn.core.errors import InputError, NumericalError
from pmqn.core.network import Array
from pmqn.evidence.snapshots.correlation import Adjustment
from pmqn.evidence.snapshots.likelihood import Likelihood
from pmqn.evidence.snapshots.pilot import WEAK, preconditioner, tolerance_for
from pmqn.posterior.anchors import Anchors
from pmqn.posterior.priors import Prior
from pmqn.posterior.shares import Coordinates


@dataclass(frozen=True, eq=False)
class Target:
    """The adjusted likelihood times the prior."""

    likelihood: Likelihood
    coordinates: Coordinates
    anchors: Anchors
    prior: Prior
    adjustment: Adjustment

    @property
    def n_effective(self) -> float:
        return self.likelihood.statistics.n_samples / self.adjustment.temperature

    def likelihood_shares(self, point: Array) -> Array:
        """Where the likelihood is evaluated for `point`."""
        return self.coordinates.shares(self.adjustment.argument(point))

    def demands(self, points: Array, noise: Array | None = None) -> Array:
        """(draws, stations, classes) for rows of `points`, and of normal `noise` on measured throughputs."""
        shares = np.array([self.coordinates.shares(point) for point in points])
        demands = self.anchors.demands(shares, self.likelihood)
        adjustment = self.adjustment
        if adjustment.throughput_noise.size:
            error = (
                np.where(np.isfinite(points), points - adjustment.centre, 0) @ adjustment.throughput_slope.T
            )
            if noise is not None:
                error += noise @ adjustment.throughput_noise.T
            demands *= np.exp(-error)[:, None, :]
        return demands

    def scale_slopes(self, point: Array) -> Array:
        """(classes, parameters): a log demand's gradient is its own cell's, plus its class's row of this."""
        slopes = self.anchors.scale_slopes(self.coordinates.shares(point), self.likelihood)
        return self.coordinates.pick(slopes) - self.adjustment.throughput_slope

    def demand_prior(self, point: Array) -> tuple[Array, ...]:
        """The prior's part on the demands: each one's log density, slope and curvature."""
        assert self.prior.on_demands is not None
        parts = self.prior.on_demands(np.log(self.demands(point[None])[0]))
        return tuple(np.where(self.anchors.fixed, 0, part) for part in parts)

    def __call__(self, point: Array) -> tuple[float, Array]:
        """The log density per effective snapshot, and its gradient."""
        coordinates, concentration = self.coordinates, self.prior.concentration
        log_shares = coordinates.log_shares(point)
        prior = (concentration * log_shares).sum()
        slope = coordinates.pick(concentration - np.exp(log_shares) * concentration.sum(axis=0))
        if self.prior.on_demands is not None:
            densities, slopes, _ = self.demand_prior(point)
            prior += densities.sum()
            slope += coordinates.pick(slopes) + slopes.sum(axis=0) @ self.scale_slopes(point)
        value, score = self.likelihood(self.likelihood_shares(point))
        gradient = self.adjustment.pull_back(coordinates.pick(score))
        return value + prior / self.n_effective, gradient + slope / self.n_effective

    def maximise(self, start: Array, deadline: float) -> Summit:
        statistics, extra = self.likelihood.statistics, self.prior.concentration
        if self.prior.on_demands is not None:
            densities, _, curvature = self.demand_prior(start)
            if not np.isfinite(densities).all():
                raise InputError(
                    "The prior rules out the demands that the data point to. Widen it, or check its unit."
                )
            extra = WEAK + curvature
        guide = OpenNetwork(statistics.filled_queue_length + extra / self.n_effective, statistics.servers)
        precondition, stretch = preconditioner(guide, self.coordinates), self.adjustment.stretch
        return ascend(
            self,
            start,
            lambda slope: precondition(slope / stretch) / stretch,
            tolerance_for(self.likelihood),
            deadline,
        )

    def precision(self, point: Array) -> Array:
        """Minus the Hessian of the log density at `point`."""
        coordinates, shares = self.coordinates, self.likelihood_shares(point)
        precision, unit = np.empty((len(point), len(point))), np.zeros(len(point))
        for i in range(len(point)):
            unit[i - 1], unit[i] = 0, 1
            precision[i] = coordinates.pick(self.likelihood.curvature_along(shares, coordinates.expand(unit)))
        if self.adjustment.is_shaped:
            precision = self.adjustment.pull_back(precision)
            precision = self.adjustment.pull_back(precision.T)
        precision *= self.n_effective
        own = coordinates.pick(coordinates.shares(point))
        for r, total in enumerate(self.prior.concentration.sum(axis=0)):
            cells = np.flatnonzero(coordinates.classes == r)
            precision[np.ix_(cells, cells)] += total * (
                np.diag(own[cells]) - np.outer(own[cells], own[cells])
            )
        if self.prior.on_demands is not None:
            curvature, slopes = self.demand_prior(point)[2], self.scale_slopes(point)
            cross = coordinates.pick(curvature)[:, None] * slopes[coordinates.classes]
            precision += cross + cross.T + slopes.T @ (curvature.sum(axis=0)[:, None] * slopes)
            precision[np.diag_indices_from(precision)] += coordinates.pick(curvature)
        return precision


def invert(precision: Array) -> Array:
    """The covariance, written over `precision`: at 4,096 demands each copy takes 134 MB."""
    root, failed = linalg.lapack.dpotrf(precision.T, lower=True, overwrite_a=True)
    if failed:
        raise NumericalError(
            "The posterior has no single peak at the estimate, so the data do not determine the demands. "
            "Give a stronger prior, or snapshots that see every station."
        )
    covariance = linalg.lapack.dpotri(root, lower=True, overwrite_c=True)[0].T
    for i in range(1, len(covariance)):
        covariance[i, :i] = covariance[:i, i]
    return covariance
