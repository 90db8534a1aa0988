"""A monitor's utilization beside snapshots: at a station it is Σ throughput × demand / servers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import find_name, listing, quoted
from pmqn.core.servers import Servers
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.core.wording.figures import figure, percent
from pmqn.evidence.snapshots.long_run import long_run_variance
from pmqn.evidence.snapshots.pilot import Pilot
from pmqn.evidence.snapshots.term import SnapshotTerm
from pmqn.posterior.anchors import Anchors
from pmqn.posterior.density import Posterior, invert
from pmqn.posterior.parameters import Parameters, Point, Scale
from pmqn.posterior.prior_terms import SharePrior
from pmqn.posterior.priors import WEAK
from pmqn.posterior.term import Curvature, Term
from pmqn.readers.monitors.series import NOISE, UtilizationSeries, UtilizationSource

UtilizationLike: TypeAlias = UtilizationSource | Mapping[str, float]

BIAS, BACKGROUND = 0.03, 0.005
"""Standard deviations of a monitor's own error: in proportion to its reading, and in its zero."""
OFFSET = 0.02
"""Errors are normal in log(utilization + OFFSET), which suits log demands and still admits a reading of 0."""
MIN_STRETCHES = 8  # to measure a variance from
SAME_LOAD = 0.02
"""How far the mean population may differ between the snapshots and the part that a monitor covers."""


class Mean(NamedTuple):
    value: float
    variance: float = np.nan  # NaN where too few samples tell it
    in_cores: bool = False


@dataclass(frozen=True, eq=False)
class Utilization:
    """The mean readings of the monitored stations. Arrays are (monitored,)."""

    stations: Array
    values: Array
    variance: Array  # from sampling, or NaN where it is not known
    in_cores: Array
    anchors: Anchors
    notes: tuple[str, ...]

    def sampling_variance(self, pilot: Pilot) -> Array:
        """Where the readings do not tell it, it follows from how correlated the snapshots are."""
        share = np.clip(self.values, 0, 1)
        spread = np.where(self.in_cores, self.values, share * (1 - share))
        n_samples, inflation = pilot.likelihood.statistics.n_samples, pilot.adjustment.inflation[1]
        return np.where(np.isnan(self.variance), spread * (inflation - 1) / n_samples, self.variance)

    def whole_term(self, pilot: Pilot) -> "UtilizationTerm":
        """As if the monitor had watched another run than the snapshots."""
        variance = self.sampling_variance(pilot) + (BIAS * self.values) ** 2 + BACKGROUND**2
        return UtilizationTerm(self, (self.values + OFFSET) ** 2 / variance)

    def term(self, pilot: Pilot) -> "UtilizationTerm | None":
        """The monitor saw the same run, so its sampling error v is also a part of the snapshots' error s.

        With the weight 1 − 2v / s, the posterior's variance is that of its estimate. So snapshots that are
        dense enough to show the utilization themselves are not counted twice.
        """
        whole = self.whole_term(pilot)
        snapshots = SnapshotTerm(pilot.likelihood, pilot.adjustment)
        exact = Scale(self.anchors, np.zeros_like(self.anchors.measured), pilot.likelihood.throughput)
        prior = SharePrior(np.full(pilot.coordinates.shape, WEAK))
        alone = Posterior(Parameters(pilot.coordinates, exact), (snapshots, prior))
        slopes = whole.slopes(alone.at(pilot.block))
        theirs = (slopes @ invert(alone.precision(pilot.block)) * slopes).sum(axis=1)
        shared = self.sampling_variance(pilot) / (self.values + OFFSET) ** 2
        weight = np.maximum(1 - 2 * shared / np.maximum(theirs, 1e-300), 0)
        return replace(whole, precision=whole.precision * weight) if weight.any() else None


@dataclass(frozen=True, eq=False)
class UtilizationTerm(Term):
    measured: Utilization
    precision: Array  # (monitored,) of `errors`
    name = "utilization"

    def servers(self, point: Point) -> Array:
        """(monitored,) what the number of busy servers is divided by."""
        return point.xp.where(self.measured.in_cores, 1.0, point.servers[self.measured.stations])

    def expected(self, point: Point) -> Array:
        """(monitored,) A class's scale cancels between its throughput and its demands."""
        busy = (point.shares[self.measured.stations] * point.unscaled_throughput()).sum(axis=1)
        return busy / self.servers(point)

    def errors(self, point: Point) -> Array:
        return point.xp.log((self.expected(point) + OFFSET) / (self.measured.values + OFFSET))

    def slopes(self, point: Point) -> Array:
        """(monitored, parameters) the derivatives of `errors`."""
        stations, parameters = self.measured.stations, point.parameters
        by_class = point.shares[stations] * point.unscaled_throughput() / self.servers(point)[:, None]
        by_log_shares = np.tensordot(by_class, point.scale.throughput.elasticities(point.shares), 1)
        by_log_shares[np.arange(len(stations)), stations] += by_class
        rows = [parameters.join(shares=parameters.shares.pick(cells)) for cells in by_log_shares]
        return np.array(rows) / (by_class.sum(axis=1, keepdims=True) + OFFSET)

    def pointwise(self, point: Point) -> Array:
        return -0.5 * self.precision * self.errors(point) ** 2

    def gradient(self, point: Point) -> Array:
        return -(self.precision * self.errors(point)) @ self.slopes(point)

    def curvature(self, point: Point) -> Curvature:
        """Gauss–Newton's, which stays positive even where the monitor contradicts the snapshots."""
        slopes = self.slopes(point)
        return lambda direction: (self.precision * (slopes @ direction)) @ slopes


def find_utilization(
    given: UtilizationLike,
    states: States | None,
    populations: Array | None,
    servers: Servers,
    anchors: Anchors,
) -> Utilization:
    """Reduce `given` to a mean for each station. `states` is None where the data have no times."""
    if isinstance(given, Mapping) and not {"status", "data", "result", "values"} & {
        key for key, value in given.items() if not isinstance(value, Real)
    }:
        stations, notes = _match(list(given), servers)
        means = {name: _given_mean(name, given[name]) for name in stations}
    else:
        from pmqn.readers.utilization import read_utilization  # pyarrow is slow to import

        series = read_utilization(given)
        stations, notes = _match(list(series.times), servers)
        series = replace(series, times={name: series.times[name] for name in stations})
        means, more = _over_snapshots(series, states, populations)
        notes = [*series.notes, *notes, *more]
    for name, mean in means.items():
        if servers.is_think[stations[name]] or (servers.is_delay[stations[name]] and not mean.in_cores):
            raise InputError(
                f"{quoted(name)} is a delay station, which has no utilization. Give it a number of servers, "
                "or leave it out of the utilization."
            )
    readings = ", ".join(
        f"{quoted(name)} {f'{figure(mean.value)} cores' if mean.in_cores else percent(mean.value, 1)}"
        for name, mean in means.items()
    )
    notes.append(f"Measured utilization: {readings}. The monitor is taken to be right to about {BIAS:.0%}.")
    values, variance, in_cores = map(np.array, zip(*means.values(), strict=True))
    positions = np.array([stations[name] for name in means])
    return Utilization(positions, values, variance, in_cores, anchors, tuple(notes))


def _match(resources: list[str], servers: Servers) -> tuple[dict[str, int], list[str]]:
    """The position of each resource that is a station."""
    names = {resource: find_name(str(resource), servers.names) for resource in resources}
    found = {resource: servers.names.index(name) for resource, name in names.items() if name in servers.names}
    if not found:
        raise InputError(
            f"The utilization is of {listing(resources) or 'nothing'}, but the stations of the snapshots are "
            f"{listing(servers.names, 20)}. Name each resource after its station."
        )
    if len(set(found.values())) < len(found):
        raise InputError(f"The utilization names a station twice among {listing(found)}. Give it once.")
    others = [resource for resource in resources if resource not in found]
    return found, [f"Left out the utilization of {listing(others)}: no station has that name."] * bool(others)


def _given_mean(name: str, value: object) -> Mean:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1 + NOISE:
        raise InputError(
            f"The utilization of {quoted(name)} is {quoted(value)}, but must be the mean busy share of all "
            "its servers, from 0 to 1. Write 43% as 0.43. Give a series as a DataFrame with a time column."
        )
    return Mean(min(float(value), 1))


def _over_snapshots(
    series: UtilizationSeries, states: States | None, populations: Array | None
) -> tuple[dict[str, Mean], list[str]]:
    """Each resource's mean, with every snapshot's time weighing the same, as it does in the likelihood."""
    from pmqn.readers.monitors.stretches import on_snapshots

    if states is None or populations is None or (stretches := on_snapshots(series, states)) is None:
        means = {
            name: _mean(series.values[name], np.ones(len(times)), None, name in series.in_cores)
            for name, times in series.times.items()
        }
        return means, ["The snapshots have no times, so the whole series of utilization was averaged."]
    weights = stretches.weights
    means = {}
    notes = list(stretches.notes)
    loads = populations[stretches.nearest]
    usual = np.average(loads, axis=0, weights=weights)
    for name, values in stretches.values.items():
        covered = ~np.isnan(values) & (weights > 0)
        if not covered.any():
            notes.append(
                f"Left out the utilization of {quoted(name)}: it does not overlap the snapshots in time."
            )
            continue
        share = weights[covered].sum()
        load = np.average(loads[covered], axis=0, weights=weights[covered])
        if (np.abs(load - usual) > SAME_LOAD * usual).any():
            raise InputError(
                f"The utilization of {quoted(name)} covers {percent(share)} of the snapshots, and the "
                "population was different in the rest. Export it for the whole time, "
                "or read the snapshots with start "
                "and end."
            )
        if share < 0.9:
            notes.append(f"The utilization of {quoted(name)} covers {percent(share)} of the snapshots.")
        means[name] = _mean(values[covered], weights[covered], loads[covered], name in series.in_cores)
    return means, notes


def _mean(values: Array, weights: Array, loads: Array | None, in_cores: bool) -> Mean:
    weights = weights / weights.sum()
    mean = float(weights @ values)
    # What a change of load does to the readings is no error, so a curve in the populations comes out first.
    varying = np.empty((len(values), 0)) if loads is None else loads[:, np.ptp(loads, axis=0) > 0]
    varying = varying / varying.max(axis=0, initial=1)
    design = np.column_stack([np.ones(len(values)), varying, varying**2, varying**3])
    coefficients, _, rank, _ = np.linalg.lstsq(design, values, rcond=None)
    if len(values) - rank < MIN_STRETCHES - 1:
        return Mean(mean, np.nan, in_cores)
    run = long_run_variance((weights * (values - design @ coefficients))[:, None])
    return Mean(mean, float(run.cautious[0]) * (len(values) - 1) / (len(values) - rank), in_cores)
