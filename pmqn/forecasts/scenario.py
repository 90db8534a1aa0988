"""A fitted system after any changes, ready to be solved at any load."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from pmqn.algorithms.budget import Calls
from pmqn.algorithms.selection import affordable_exact
from pmqn.core.arguments import by_name, is_single, numbers_by_name, servers_by_name
from pmqn.core.errors import InputError
from pmqn.core.named_networks import NetworkDraws
from pmqn.core.network import Network, Workload
from pmqn.core.numbers import check_count, check_population
from pmqn.core.types import Array, NamedServers, Numbers
from pmqn.evidence.load_levels import ANY_NUMBER, MAX_USERS
from pmqn.evidence.snapshots.calibration import calibrate_at
from pmqn.forecasts.prediction import MEASURES, Measure, Prediction
from pmqn.load_curve.curve import Curve
from pmqn.results.api import FitLike, as_fit
from pmqn.results.fit import Fit
from pmqn.results.info import FitInfo
from pmqn.solving.performance import solve_network

MOST_SAMPLES = 1e4


@dataclass(frozen=True, eq=False)
class Scenario(ABC):
    network: Network  # with an axis of draws
    info: FitInfo | None  # None for the draws of a user's own model

    @abstractmethod
    def predict(self, population: Array) -> Prediction: ...

    @abstractmethod
    def knee(self, mix: Array) -> float:
        """Roughly the load at which the busiest station would fill without queueing."""

    def is_supported(self, prediction: Prediction) -> bool:
        """Whether the data bear on this prediction, and not the prior alone."""
        return True


@dataclass(frozen=True, eq=False)
class NetworkScenario(Scenario):
    inferred: tuple[int, ...] = ()  # the stations that still have the servers that the fit inferred
    counts: Array | None = None  # (draws, those stations)

    def predict(self, population: Array) -> Prediction:
        network, jobs = replace(self.network, population=population), population[None].astype(np.float64)
        method = affordable_exact(network.servers.with_delay, jobs, Calls.FEW, len(network.demands))
        if self.counts is not None:
            servers = (network.servers.with_counts(self.inferred, row) for row in self.counts)
            networks = (
                replace(network, demands=d, servers=s) for d, s in zip(network.demands, servers, strict=True)
            )
            solved = [solve_network(one, "spa" if method is None else "auto") for one in networks]
            measures = {name: np.array([getattr(one, name) for one in solved]) for name in MEASURES}
            exact = all(one.exact for one in solved)
        else:
            if method is None:
                n_samples = (
                    MOST_SAMPLES if self.info is None else min(self.info.effective_samples, MOST_SAMPLES)
                )
                centre, rng = np.median(network.demands, axis=0), np.random.default_rng(0)
                method = calibrate_at(centre, Workload(network.servers, jobs, np.ones(1)), n_samples, rng)
            together = solve_network(network, method)
            measures, exact = {name: getattr(together, name) for name in MEASURES}, together.exact
        return Prediction(
            network.stations,
            network.classes,
            population,
            **{name: Measure(draws) for name, draws in measures.items()},  # type: ignore[arg-type]
            exact=exact,
            warnings=() if self.info is None else self.info.warnings,
            _servers=network.servers,
        )

    def knee(self, mix: Array) -> float:
        demands = np.median(self.network.demands, axis=0)
        busiest = demands / demands.sum(axis=0) @ (mix / mix.sum()) / self.network.servers.rates[:, -1]
        return 1 / max(busiest.max(), 1e-9)


@dataclass(frozen=True, eq=False)
class CurveScenario(Scenario):
    """A load test's."""

    info: FitInfo
    curve: Curve
    is_as_tested: bool
    tested_work: float  # the most jobs that the test saw served at once, for a system of this size

    def predict(self, population: Array) -> Prediction:
        if population.sum() > MAX_USERS:
            raise InputError(f"A load test's forecasts go up to {MAX_USERS:,} users. Ask for fewer.")
        outcome = self.curve.at(population)
        return Prediction(
            self.network.stations,
            self.network.classes,
            population,
            **{name: Measure(getattr(outcome, name)) for name in MEASURES},  # type: ignore[arg-type]
            exact=bool(np.count_nonzero(population) == 1),
            warnings=self.info.warnings,
            _servers=self.network.servers,
            _load_test=self.info.load_test,
            _is_as_tested=self.is_as_tested,
            _tightest=outcome.tightest.mean(axis=0),
        )

    def knee(self, mix: Array) -> float:
        assert self.info.load_test is not None
        knee = self.info.load_test.knee
        return 1.5 * self.info.load_test.highest_load if knee is None else knee["estimate"]

    def is_supported(self, prediction: Prediction) -> bool:
        assert self.info.load_test is not None
        return (
            self.info.load_test.capacity is not None
            or _work(self.curve, prediction.throughput.draws) <= self.tested_work
        )


def _work(curve: Curve, throughput: Array) -> float:
    return float(np.median((throughput * curve.unloaded_response_time).sum(axis=1)))


def changed_scenario(
    fit: Fit, servers: NamedServers | None, think_time: Numbers | None, speedup: Numbers | None, draws: int
) -> Scenario:
    """A fit after the changes that `predict` describes."""
    before, most = fit.network, check_count(draws, "draws", 2)
    if is_single(speedup):
        raise InputError("speedup must say which station is faster, such as {'cpu': 2}.")
    factors = numbers_by_name(speedup, before.stations, "speedup", "station")
    factors = np.where(np.isnan(factors), 1, factors)
    times = numbers_by_name(think_time, before.classes, "think_time", "class", zero=True)
    stations = servers_by_name(servers, before.stations, before.servers.spec)
    changed = [entry is not None for entry in by_name(servers, before.stations, "servers", "station")]
    curve = fit.curve(most)
    # Only a network has a place for listed speeds, or for a queue at the think station.
    if (
        curve is not None
        and stations.is_delay[-1]
        and not any(isinstance(one, tuple) for one in stations.spec)
    ):
        counts = np.minimum(np.array(stations.spec), ANY_NUMBER)
        after = curve.with_speedup(factors).with_think_time(times)
        after = after.with_servers(float(counts[0]) if changed[0] else None, counts[1:-1])
        tested = (
            _work(curve, curve.at(before.population).throughput) * after.knot_jobs[-1] / curve.knot_jobs[-1]
        )
        return CurveScenario(
            replace(before, demands=after.demands, servers=stations),
            fit.info,
            after,
            servers is think_time is speedup is None,
            tested * (1 + 1e-9),
        )
    network = replace(
        before, demands=_with_think_time(fit.draws(most) / factors[:, None], before, times), servers=stations
    )
    inferred = [before.stations.index(name) for name in (() if fit.record is None else fit.record.inferred)]
    kept, counts = [i for i, k in enumerate(inferred) if not changed[k]], fit.server_draws(most)
    if counts is None or not kept:
        return NetworkScenario(network, fit.record)
    return NetworkScenario(network, fit.record, tuple(inferred[i] for i in kept), counts[:, kept])


def _with_think_time(demands: Array, network: Network, times: Array) -> Array:
    thinking, demands = network.servers.is_think, demands.copy()
    for r in np.flatnonzero(~np.isnan(times)):
        if not thinking.any():
            raise InputError("think_time is the demand at a delay station, and this fit has none.")
        parts = demands[:, thinking, r]
        parts += ~parts.any(axis=1, keepdims=True)  # a class that never thought has no proportions to keep
        demands[:, thinking, r] = parts * (times[r] / parts.sum(axis=1, keepdims=True))
    return demands


def predict(
    fit: FitLike | NetworkDraws,
    population: Numbers | None = None,
    *,
    servers: NamedServers | None = None,
    think_time: Numbers | None = None,
    speedup: Numbers | None = None,
    draws: int = 1000,
) -> Prediction:
    """Performance with intervals, under another load or after a change.

    The intervals cover the uncertainty in the demands, which are taken not to change with the load.
    For a load test they also cover the model's own error, and so hold what another run would measure.
    Whatever is not given stays as it was in the data, or at a load test's highest level.

    Parameters
    ----------
    fit : ArviZ object, MapFit, path or NetworkDraws
        From `fit`, `fit_map` or `load_fit`, a saved fit's path, or draws from a model of your own.
    population : sequence or dict by class, optional
        The number of jobs.
    servers : sequence or dict by station, optional
        New numbers of servers, or speeds.
    think_time : number, sequence or dict by class, optional
        New think times, in the fit's unit of time.
    speedup : sequence or dict by station, optional
        How many times faster a station becomes: 2 halves its demands.
    draws : int
        The most draws of the demands to solve the network for.

    Returns
    -------
    Prediction
    """
    scenario = changed_scenario(as_fit(fit), servers, think_time, speedup, draws)
    network = scenario.network
    if is_single(population) and len(network.classes) > 1:
        raise InputError(
            "population needs a number for each class, such as {'browse': 20}. For total loads, use sweep."
        )
    given = numbers_by_name(population, network.classes, "population", "class", zero=True)
    jobs = check_population(np.where(np.isnan(given), network.population, given))
    if not jobs.any():
        raise InputError("population has no jobs at all. Give at least one.")
    return scenario.predict(jobs)
