"""The most probable demands, with intervals from the curvature there. No PyMC, and no sampling."""

import numpy as np
from scipy import special

from pmqn.core.numbers import central_interval
from pmqn.core.types import Array
from pmqn.evidence.observations import Observations
from pmqn.fitting.peak import FEW_SIGHTINGS, FitOptions, Peak
from pmqn.fitting.pipeline import estimate_and_check
from pmqn.results.fit import Fit
from pmqn.results.info import FitInfo
from pmqn.results.map_fit import MapFit
from pmqn.results.storage import Groups, map_groups


def find_map(observations: Observations, options: FitOptions) -> MapFit:
    return MapFit(LaplaceFit(*estimate_and_check(observations, options)))


class LaplaceFit(Fit):
    def __init__(self, peak: Peak, info: FitInfo) -> None:
        super().__init__(peak.observations.network, info)
        self.peak = peak

    @property
    def estimate(self) -> Array:
        return self.peak.reported.demands

    def interval(self, probability: float) -> tuple[Array, Array]:
        peak, deviation, anchors = self.peak, self.peak.log_deviation, self.peak.observations.anchors
        levels = np.array([[(1 - probability) / 2], [(1 + probability) / 2]])
        bounds = self.estimate * np.exp(special.ndtri(levels)[..., None] * deviation)
        few = peak.seldom_seen & (deviation > 0)
        bounds[:, few] = peak.point.demands[few] * _small_count_quantiles(deviation[few], levels)
        # Where the anchor's own station was seldom seen, its skew passes to the whole class.
        skewed = ~anchors.by_throughput & ((peak.sightings * anchors.summed).sum(axis=0) < FEW_SIGHTINGS)
        if skewed.any():
            bounds = np.where(skewed, central_interval(self.draws(4000), probability), bounds)
        lower = np.where(peak.likelihood.statistics.never_seen & (deviation > 0), 0, bounds[0])
        return np.minimum(lower, self.estimate), np.maximum(bounds[1], self.estimate)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        peak, deviation = self.peak, np.sqrt(np.diag(self.peak.share_covariance))
        offsets = rng.standard_normal((size, len(deviation))) @ np.linalg.cholesky(peak.share_covariance).T
        few = peak.pilot.coordinates.pick(peak.seldom_seen)
        ratios = _small_count_quantiles(deviation[few], special.ndtr(offsets[:, few] / deviation[few]))
        offsets[:, few] = np.log(np.maximum(ratios, 1e-30))
        offsets += np.where(few, peak.point["shares"], peak.reported["shares"])
        noise = rng.standard_normal((size, len(peak.conditional.root)))
        return peak.posterior.at(peak.complete(offsets, noise)).demands

    def draws(self, most: int) -> Array:
        return self.sample(most, np.random.default_rng(0))

    def groups(self) -> Groups:
        draws = self.draws(4000 if self.estimate.size <= 256 else 1000)
        return map_groups(self.info, draws, self.estimate, *self.interval(0.95))


def _small_count_quantiles(deviation: Array, levels: Array) -> Array:
    """Of a gamma variable with mean 1, whose log has this `deviation` at its peak."""
    return special.gammaincinv(deviation**-2, levels) * deviation**2
