"""The most probable demands, with intervals from the curvature there. No PyMC, and no sampling."""

import numpy as np
from scipy import special

from pmqn.core.numbers import central_interval
from pmqn.core.types import Array
from pmqn.evidence.observations import Observations
from pmqn.fitting.checks.check import Findings, with_findings
from pmqn.fitting.inferred.draws import draw_jointly
from pmqn.fitting.inferred.search import InferredPeak
from pmqn.fitting.peak import FEW_SIGHTINGS, FitOptions, Peak
from pmqn.fitting.pipeline import estimate_and_check
from pmqn.results.fit import Fit, SampledFit
from pmqn.results.info import FitInfo
from pmqn.results.map_fit import MapFit
from pmqn.results.storage import Groups, map_groups

N_DRAWS = 4000
FEWEST_EFFECTIVE = 200


def find_map(observations: Observations, options: FitOptions) -> MapFit:
    peak, info = estimate_and_check(observations, options)
    return MapFit(_with_servers(peak, info) if isinstance(peak, InferredPeak) else LaplaceFit(peak, info))


def _with_servers(peak: InferredPeak, info: FitInfo) -> Fit:
    """Its intervals come from draws, since the numbers of servers are far from normal."""
    rng = np.random.default_rng(0)
    estimate = peak.reported.demands
    draws = draw_jointly(peak.joint, LaplaceFit(peak.joint.base, info).vectors(N_DRAWS, rng), rng)
    if draws.effective < FEWEST_EFFECTIVE:
        message = (
            "The numbers of servers depend on each other so much that the quick fit's effective sample "
            f"size (ESS) is only {draws.effective:.0f}, so the ends of the intervals are imprecise. Use fit."
        )
        info = with_findings(info, "convergence", Findings([message]))
    lower, upper = central_interval(draws.demands, 0.95)
    never = peak.likelihood.statistics.never_seen & ~peak.observations.anchors.fixed
    bounds = np.where(never, 0, np.minimum(lower, estimate)), np.maximum(upper, estimate)
    return SampledFit.from_groups(map_groups(info, draws.demands, estimate, *bounds, draws.servers))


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
        return self.peak.posterior.at(self.vectors(size, rng)).demands

    def vectors(self, size: int, rng: np.random.Generator) -> Array:
        """Draws of the parameters."""
        peak = self.peak
        deviation = np.sqrt(np.diag(self.peak.share_covariance))
        offsets = rng.standard_normal((size, len(deviation))) @ np.linalg.cholesky(peak.share_covariance).T
        few = peak.pilot.coordinates.pick(peak.seldom_seen)
        ratios = _small_count_quantiles(deviation[few], special.ndtr(offsets[:, few] / deviation[few]))
        offsets[:, few] = np.log(np.maximum(ratios, 1e-30))
        offsets += np.where(few, peak.point["shares"], peak.reported["shares"])
        noise = rng.standard_normal((size, len(peak.conditional.root)))
        return peak.complete(offsets, noise)

    def draws(self, most: int) -> Array:
        return self.sample(most, np.random.default_rng(0))

    def groups(self) -> Groups:
        draws = self.draws(4000 if self.estimate.size <= 256 else 1000)
        return map_groups(self.info, draws, self.estimate, *self.interval(0.95))


def _small_count_quantiles(deviation: Array, levels: Array) -> Array:
    """Of a gamma variable with mean 1, whose log has this `deviation` at its peak."""
    return special.gammaincinv(deviation**-2, levels) * deviation**2
