"""From observations with unknown numbers of servers to their joint posterior, and the peak to check."""

from dataclasses import dataclass, field, fields, replace
from functools import partial

import numpy as np

from pmqn.algorithms.exact import convolution
from pmqn.algorithms.method import CHOOSERS
from pmqn.core.deadline import OutOfTime
from pmqn.core.errors import BudgetError, MethodError
from pmqn.core.types import Array
from pmqn.evidence.observations import Observations
from pmqn.evidence.snapshots.profile import EXACT, Profile
from pmqn.fitting.inferred.grid import find_grid
from pmqn.fitting.inferred.joint import Joint, count_quantiles, with_level
from pmqn.fitting.peak import FitOptions, Peak, find_peak
from pmqn.posterior.count_prior import CountPrior

MAX_WORK = 3e7
"""For one evaluation of the likelihood. A grid makes a few thousand, and a sampler ten times more."""
MAX_SWEEPS = 6


@dataclass(frozen=True, eq=False)
class InferredPeak(Peak):
    """The fit with the servers fixed at their posterior medians, which is what the checks judge."""

    joint: Joint = field(kw_only=True)


def find_inferred_peak(observations: Observations, options: FitOptions, rng: np.random.Generator) -> Peak:
    """An `InferredPeak`. If time or the search fails first, a plain one that has not converged."""
    profile = Profile(observations.snapshots)
    _check_affordable(profile, options)
    prior = CountPrior(observations.snapshots.statistics.populations.sum(axis=1).max())

    def peak_at(counts: Array) -> Peak:
        statistics = profile.likelihood(counts).statistics
        network = replace(observations.network, servers=statistics.servers)
        fixed = replace(
            observations, network=network, snapshots=replace(profile.snapshots, statistics=statistics)
        )
        return find_peak(fixed, replace(options, method=EXACT), rng)

    counts = np.ones(len(profile.stations))
    try:
        counts = _first_estimate(profile, prior)
        joint = Joint(profile, prior, counts, peak_at(counts))
        if not joint.base.converged:
            return joint.base
        peak = peak_at(np.array([marginal.quantiles[1] for marginal in joint.marginals]))
    except OutOfTime:
        return replace(peak_at(counts), converged=False)
    peak = replace(peak, converged=peak.converged and all(marginal.converged for marginal in joint.marginals))
    return InferredPeak(**{item.name: getattr(peak, item.name) for item in fields(Peak)}, joint=joint)


def _first_estimate(profile: Profile, prior: CountPrior) -> Array:
    """The medians from the snapshots alone, taken as independent, station by station until they settle."""

    def log_density(counts: Array, j: int, level: float) -> float:
        return profile.best(with_level(counts, j, level)).log_likelihood + float(
            prior.log_density(np.array(level))
        )

    counts = np.ones(len(profile.stations))
    for _ in range(MAX_SWEEPS):
        settled = True
        for j, crowding in enumerate(profile.snapshots.crowding):
            grid = find_grid(partial(log_density, counts, j), crowding.most, prior.highest)
            lower, median, upper = count_quantiles(grid)
            settled &= abs(median - counts[j]) <= 0.1 * (upper - lower)
            counts = with_level(counts, j, np.log(median))
        if settled or len(counts) == 1:
            break
    return counts


def _check_affordable(profile: Profile, options: FitOptions) -> None:
    if options.method.name not in (*CHOOSERS, EXACT.name):
        raise MethodError(
            f"method={options.method.name!r} cannot infer a number of servers, which needs exact "
            "convolution. Use method='auto', or give the number."
        )
    statistics = profile.snapshots.statistics
    deepest = np.array([2.0 * crowding.most + 2 for crowding in profile.snapshots.crowding])
    servers = statistics.servers.with_counts(profile.stations, deepest)
    if sum(convolution.work(servers, jobs) for jobs in statistics.populations) > MAX_WORK:
        raise BudgetError(
            "Inferring a number of servers needs exact convolution, and this network is too large for it. "
            "Merge classes, fit fewer populations, or give the number of servers."
        )
