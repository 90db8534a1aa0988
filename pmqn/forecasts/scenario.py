"""A fitted system after any changes, ready to be solved at any load."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmqn.algorithms.budget import Calls
from pmqn.algorithms.selection import affordable_exact
from pmqn.core.arguments import by_name, is_single, numbers_by_name, servers_by_name
from pmqn.core.errors import InputError
from pmqn.core.network import Network, Workload
from pmqn.core.numbers import check_count
from pmqn.core.servers import Servers
from pmqn.core.types import Array, NamedServers, Numbers
from pmqn.core.wording.figures import figure
from pmqn.evidence.load_levels import ANY_NUMBER, MAX_USERS
from pmqn.evidence.snapshots.calibration import calibrate_at
from pmqn.forecasts.percentiles import Crowding, Percentile, check_percent, fit_percentile
from pmqn.forecasts.prediction import MEASURES, Measure, Prediction
from pmqn.load_curve.curve import Curve, Outcome
from pmqn.results.fit import Fit
from pmqn.results.load_test_info import LoadTestInfo
from pmqn.solving.open_network import solve_open
from pmqn.solving.performance import solve_network

MOST_SAMPLES = 1e4
MAX_WORK = 1e6
"""The jobs in service at once that an arrival rate may ask for."""


class Changes(NamedTuple):
    """The arguments of `predict` that change the system."""

    servers: NamedServers | None = None
    think_time: Numbers | None = None
    speedup: Numbers | None = None


@dataclass(frozen=True, eq=False)
class Scenario(ABC):
    network: Network  # with an axis of draws
    fit: Fit
    changes: Changes
    percentile: Percentile | None

    @abstractmethod
    def predict(self, population: Array) -> Prediction: ...

    def predict_open(self, rates: Array) -> Prediction:
        if self.changes.think_time is not None:
            raise InputError("Under an arrival rate nobody thinks between requests. Leave out think_time.")
        work = np.median(self.network.demands[:, ~self.network.servers.is_think], axis=0).sum(axis=0) @ rates
        if not 1e-100 < work <= MAX_WORK:
            raise InputError(
                f"An arrival rate of {figure(rates.sum(), 6)} would keep {figure(work)} jobs in service, "
                "and forecasts "
                f"go up to {MAX_WORK:,.0f}. Check that it is per unit of the fit's time."
            )
        return self._predict_open(rates)

    @abstractmethod
    def _predict_open(self, rates: Array) -> Prediction: ...

    @abstractmethod
    def knee(self, mix: Array) -> float:
        """Roughly the load at which the busiest station would fill without queueing."""

    def is_supported(self, prediction: Prediction) -> bool:
        """Whether the data bear on this prediction, and not the prior alone."""
        return True

    @property
    def load_test(self) -> LoadTestInfo | None:
        return None if self.fit.record is None else self.fit.record.load_test

    @cached_property
    def usual_rates(self) -> Array:
        """(classes,) the throughputs in the data."""
        as_fitted = _scenario(self.fit, Changes(), 50, None)
        return as_fitted.predict(np.array(self.fit.network.population)).throughput.estimate

    def with_changes(self, changes: Changes) -> "Scenario":
        """The same draws, with these changes in place of its own."""
        return _scenario(self.fit, changes, len(self.network.demands), self.percentile)

    def _prediction(self, load: Array, is_rate: bool, measures: dict[str, Array], exact: bool) -> Prediction:
        return Prediction(
            self.network.stations,
            self.network.classes,
            np.zeros(len(load), np.int64) if is_rate else load,
            **{name: Measure(draws) for name, draws in measures.items()},  # type: ignore[arg-type]
            exact=exact,
            warnings=() if self.fit.record is None else self.fit.record.warnings,
            _servers=self.network.servers,
            arrival_rate=load if is_rate else None,
        )


@dataclass(frozen=True, eq=False)
class NetworkScenario(Scenario):
    inferred: tuple[int, ...] = ()  # the stations that still have the servers that the fit inferred
    counts: Array | None = None  # (draws, those stations)

    def _each_draw(self) -> list[tuple[Array, Servers]]:
        assert self.counts is not None
        servers = (self.network.servers.with_counts(self.inferred, row) for row in self.counts)
        return list(zip(self.network.demands, servers, strict=True))

    def predict(self, population: Array) -> Prediction:
        network = replace(self.network, population=population)
        jobs = population[None].astype(np.float64)
        method = affordable_exact(network.servers.with_delay, jobs, Calls.FEW, len(network.demands))
        if self.counts is not None:
            networks = (replace(network, demands=d, servers=s) for d, s in self._each_draw())
            solved = [solve_network(one, "spa" if method is None else "auto") for one in networks]
            measures = {name: np.array([getattr(one, name) for one in solved]) for name in MEASURES}
            return self._prediction(population, False, measures, all(one.exact for one in solved))
        if method is None:
            info = self.fit.record
            n_samples = MOST_SAMPLES if info is None else min(info.effective_samples, MOST_SAMPLES)
            centre = np.median(network.demands, axis=0)
            rng = np.random.default_rng(0)
            method = calibrate_at(centre, Workload(network.servers, jobs, np.ones(1)), n_samples, rng)
        together = solve_network(network, method)
        measures = {name: getattr(together, name) for name in MEASURES}
        return self._prediction(population, False, measures, together.exact)

    def _predict_open(self, rates: Array) -> Prediction:
        if self.counts is None:
            solved = [solve_open(self.network.demands, rates, self.network.servers)]
        else:
            solved = [solve_open(demands[None], rates, servers) for demands, servers in self._each_draw()]
        measures = {name: np.concatenate([getattr(one, name) for one in solved]) for name in MEASURES}
        return self._prediction(rates, True, measures, True)

    def knee(self, mix: Array) -> float:
        demands = np.median(self.network.demands, axis=0)
        busiest = demands / demands.sum(axis=0) @ (mix / mix.sum()) / self.network.servers.rates[:, -1]
        return 1 / max(busiest.max(), 1e-9)


@dataclass(frozen=True, eq=False)
class CurveScenario(Scenario):
    """A load test's."""

    curve: Curve
    as_fitted: Curve

    @property
    def load_test(self) -> LoadTestInfo:
        assert self.fit.info.load_test is not None
        return self.fit.info.load_test

    def predict(self, population: Array) -> Prediction:
        if population.sum() > MAX_USERS:
            raise InputError(f"A load test's forecasts go up to {MAX_USERS:,} users. Ask for fewer.")
        return self._from_outcome(population, False, self.curve.at(population))

    def _predict_open(self, rates: Array) -> Prediction:
        # An open queue grows until it finds the speed that it needs. Past a knee that was seen, the model's
        # error would supply that speed in a queue far longer than any in the test.
        curve = self.curve if self.load_test.capacity is None else self.curve.with_error_held(may_fall=True)
        return self._from_outcome(rates, True, curve.at_rate(rates))

    def _from_outcome(self, load: Array, is_rate: bool, outcome: Outcome) -> Prediction:
        measures = {name: getattr(outcome, name) for name in MEASURES}
        if self.percentile is not None:
            crowding = Crowding.of(self.curve, outcome, np.inf if is_rate else load.sum())
            by_class, overall = self.percentile.at(crowding, outcome.throughput)
            measures |= {"percentile": by_class, "overall_percentile": overall}
        return replace(
            self._prediction(load, is_rate, measures, bool(np.count_nonzero(load) == 1)),
            percent=None if self.percentile is None else self.percentile.percent,
            _load_test=self.load_test,
            _is_as_tested=not is_rate and all(change is None for change in self.changes),
            _tightest=outcome.tightest.mean(axis=0),
        )

    def knee(self, mix: Array) -> float:
        knee = self.load_test.knee
        return 1.5 * self.load_test.highest_load if knee is None else knee["estimate"]

    def is_supported(self, prediction: Prediction) -> bool:
        if self.load_test.capacity is not None:
            return True
        return _work(self.curve, prediction.throughput.draws) <= self._tested_work * (1 + 1e-9)

    @cached_property
    def _tested_work(self) -> float:
        """The most jobs that the test saw served at once, for a system of this size."""
        size = self.curve.knot_jobs[-1] / self.as_fitted.knot_jobs[-1]
        return float(size * _work(self.as_fitted, self.as_fitted.at(self.network.population).throughput))


def _work(curve: Curve, throughput: Array) -> float:
    return float(np.median((throughput * curve.unloaded_response_time).sum(axis=1)))


def changed_scenario(fit: Fit, changes: Changes, draws: int, percent: float | None = None) -> Scenario:
    """A fit after the changes that `predict` describes."""
    most = check_count(draws, "draws", 2)
    if percent is None:
        return _scenario(fit, changes, most, None)
    percent = check_percent(percent)
    if (curve := fit.curve(most)) is None:
        raise InputError(
            "Snapshots hold no response times, so a fit to them gives only means. For percentiles, fit a "
            "load test: JMeter, k6 or Locust results, a request log, or a table with a column such as p95."
        )
    return _scenario(fit, changes, most, fit_percentile(fit.info, curve, percent))


def _scenario(fit: Fit, changes: Changes, most: int, percentile: Percentile | None) -> Scenario:
    before, (servers, think_time, speedup) = fit.network, changes
    if is_single(speedup):
        queue = before.stations[before.servers.is_think.argmin()]
        raise InputError(f"speedup must say which station is faster, such as speedup={{{queue!r}: 2}}.")
    factors = numbers_by_name(speedup, before.stations, "speedup", "station")
    factors = np.where(np.isnan(factors), 1, factors)
    times = numbers_by_name(think_time, before.classes, "think_time", "class", zero=True)
    stations = servers_by_name(servers, before.stations, before.servers.spec)
    changed = [entry is not None for entry in by_name(servers, before.stations, "servers", "station")]
    curve = fit.curve(most)
    # Only a network has a place for listed speeds, or for a queue at the think station.
    needs_network = not stations.is_delay[-1] or any(isinstance(one, tuple) for one in stations.spec)
    if curve is not None and not needs_network:
        counts = np.minimum(np.array(stations.spec), ANY_NUMBER)
        after = curve.with_speedup(factors).with_think_time(times)
        after = after.with_servers(float(counts[0]) if changed[0] else None, counts[1:-1])
        network = replace(before, demands=after.demands, servers=stations)
        return CurveScenario(network, fit, changes, percentile, after, curve)
    if percentile is not None:
        raise InputError("A list of speeds, or a queue at think, gives only means. Give numbers of servers.")
    network = replace(
        before, demands=_with_think_time(fit.draws(most) / factors[:, None], before, times), servers=stations
    )
    inferred = [before.stations.index(name) for name in (() if fit.record is None else fit.record.inferred)]
    kept = [i for i, k in enumerate(inferred) if not changed[k]]
    drawn = fit.server_draws(most)
    if drawn is None or not kept:
        return NetworkScenario(network, fit, changes, None)
    return NetworkScenario(network, fit, changes, None, tuple(inferred[i] for i in kept), drawn[:, kept])


def _with_think_time(demands: Array, network: Network, times: Array) -> Array:
    thinking = network.servers.is_think
    demands = demands.copy()
    for r in np.flatnonzero(~np.isnan(times)):
        if not thinking.any():
            raise InputError("think_time is the demand at a delay station, and this fit has none.")
        parts = demands[:, thinking, r]
        parts += ~parts.any(axis=1, keepdims=True)  # a class that never thought has no proportions to keep
        demands[:, thinking, r] = parts * (times[r] / parts.sum(axis=1, keepdims=True))
    return demands
