"""What a fitted system would do under another load, or after a change."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmqn.algorithms.selection import affordable_exact, choose
from pmqn.core.arguments import check_probability, is_single, numbers_by_name, servers_by_name, think_stations
from pmqn.core.errors import InputError
from pmqn.core.named_networks import NetworkDraws
from pmqn.core.network import Array, Network, Servers, check_count, check_population
from pmqn.core.printing import Printable
from pmqn.evidence.snapshots.calibration import calibrate_at
from pmqn.readers.formats.jmva import NetworkModel
from pmqn.results.info import draws_of, estimates_of, thin
from pmqn.solving.performance import solve_with

EXACT_WORK = 2e9
"""The most that all the draws of one prediction may cost by an exact method."""
MOST_SAMPLES = 1e4
MEASURES = ("throughput", "response_time", "utilization", "queue_length")


@dataclass(frozen=True, eq=False)
class Measure:
    """A predicted quantity: one value for each draw of the demands.

    Attributes
    ----------
    draws : ndarray, (draws, ...)
    """

    draws: Array

    @property
    def estimate(self) -> Array:
        """The median."""
        return np.median(self.draws, axis=0)

    def interval(self, probability: float = 0.95) -> tuple[Array, Array]:
        """The central interval with this probability, as (lower, upper)."""
        tail = (1 - check_probability(probability)) / 2
        lower, upper = np.quantile(self.draws, [tail, 1 - tail], axis=0)
        return lower, upper

    def __repr__(self) -> str:
        return f"Measure(estimate={np.array2string(np.asarray(self.estimate), precision=4)})"


@dataclass(frozen=True, eq=False, repr=False)
class Outlook(Printable):
    """What `Prediction` and `Sweep` share. In a sweep, every array has a leading axis of loads."""

    stations: tuple[str, ...]
    classes: tuple[str, ...]
    population: Array
    throughput: Measure
    response_time: Measure
    utilization: Measure
    queue_length: Measure
    exact: bool
    warnings: tuple[str, ...]
    _servers: Servers

    @property
    def total_throughput(self) -> Measure:
        """Cycles per unit of time, over all classes."""
        return Measure(self.throughput.draws.sum(axis=-1))

    @property
    def mean_response_time(self) -> Measure:
        """The response time of a cycle of any class."""
        return Measure(
            (self.throughput.draws * self.response_time.draws).sum(axis=-1) / self.total_throughput.draws
        )

    @property
    def bottleneck(self) -> Array:
        """(stations,) the probability that each station is the nearest to saturation."""
        # A station that slows down when crowded saturates at its last speed, below its peak.
        rates = np.where(self._servers.is_delay[:, None], 1, self._servers.rates)
        draws = self.utilization.draws * rates.max(axis=1) / rates[:, -1]
        highest = draws >= draws.max(axis=-1, keepdims=True)
        return (highest / highest.sum(axis=-1, keepdims=True) * (draws > 0)).mean(axis=0)


class Prediction(Outlook):
    """The result of `predict`, in the time unit of the fit's anchors. Printing it shows tables.

    Attributes
    ----------
    stations, classes : tuple of str
    population : ndarray, (classes,)
    throughput, response_time : Measure, (classes,)
    utilization : Measure, (stations,)
    queue_length : Measure, (stations, classes)
        As in `Performance`.
    total_throughput, mean_response_time : Measure, ()
    bottleneck : ndarray, (stations,)
        The probability that each station is the nearest to saturation.
    exact : bool
        False where the network was solved by calibrated LE or SPA.
    warnings : tuple of str
        The fit's, which hold for its predictions too.
    """


@dataclass(frozen=True, eq=False)
class Scenario:
    """Draws of a fitted network after some changes, ready to be solved at any population."""

    stations: tuple[str, ...]
    classes: tuple[str, ...]
    usual_population: Array
    demands: Array  # (draws, stations, classes)
    servers: Servers
    n_samples: float  # for which an approximation is calibrated
    warnings: tuple[str, ...]

    def population(self, population: Any) -> Array:
        """A checked population, in which a class that is not named keeps its own."""
        if is_single(population) and len(self.classes) > 1:
            raise InputError(
                "population needs a number for each class, such as {'browse': 20}. For total loads, use "
                "sweep."
            )
        jobs = numbers_by_name(population, self.classes, "population", "class", zero=True)
        checked = check_population(np.where(np.isnan(jobs), self.usual_population, jobs))
        if not checked.any():
            raise InputError("population has no jobs at all. Give at least one.")
        return checked

    def predict(self, population: Array) -> Prediction:
        stations, jobs = self.servers.with_delay, population[None].astype(np.float64)
        method = affordable_exact(stations, jobs, EXACT_WORK, len(self.demands))
        if method is None:
            centre, rng = np.median(self.demands, axis=0), np.random.default_rng(0)
            method = calibrate_at(centre, jobs, np.ones(1), self.servers, self.n_samples, rng)
        solver = choose(method, stations, jobs)
        solved = [solve_with(solver, Network(draw, population, self.servers)) for draw in self.demands]
        measures = {name: Measure(np.array([getattr(one, name) for one in solved])) for name in MEASURES}
        return Prediction(
            self.stations,
            self.classes,
            population,
            **measures,
            exact=solver.exact,
            warnings=self.warnings,
            _servers=self.servers,
        )


def _unchanged(fit: Any, draws: int) -> Scenario:
    if isinstance(fit, NetworkDraws):
        demands = thin(fit.demands, draws)
        return Scenario(
            fit.stations, fit.classes, fit.population, demands, Servers(fit.servers), MOST_SAMPLES, ()
        )
    info, demands = draws_of(fit, draws)
    population, n_samples = np.array(info.population), min(info.effective_samples, MOST_SAMPLES)
    return Scenario(
        info.stations, info.classes, population, demands, Servers(info.servers), n_samples, info.warnings
    )


def make_scenario(fit: Any, servers: Any, think_time: Any, speedup: Any, draws: int) -> Scenario:
    before = _unchanged(fit, check_count(draws, "draws", 2))
    if is_single(speedup):
        raise InputError("speedup must say which station is faster, such as {'cpu': 2}.")
    factors = numbers_by_name(speedup, before.stations, "speedup", "station")
    demands = before.demands / np.where(np.isnan(factors), 1, factors)[:, None]
    thinking = think_stations(before.stations, before.servers)
    for r, time in enumerate(numbers_by_name(think_time, before.classes, "think_time", "class", zero=True)):
        if not np.isnan(time):
            if not thinking.any():
                raise InputError("think_time is the demand at a delay station, and this fit has none.")
            parts = demands[:, thinking, r]
            parts += ~parts.any(
                axis=1, keepdims=True
            )  # a class that never thought has no proportions to keep
            demands[:, thinking, r] = parts * (time / parts.sum(axis=1, keepdims=True))
    return replace(
        before, demands=demands, servers=servers_by_name(servers, before.stations, before.servers.spec)
    )


def predict(
    fit: Any,
    population: Any = None,
    *,
    servers: Any = None,
    think_time: Any = None,
    speedup: Any = None,
    draws: int = 1000,
) -> Prediction:
    """Performance with intervals, under another load or after a change.

    The intervals cover the uncertainty in the demands, which are taken not to change with the load.
    Whatever is not given stays as it was in the data.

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
    scenario = make_scenario(fit, servers, think_time, speedup, draws)
    return scenario.predict(scenario.population(population))


def fitted_network(fit: Any) -> NetworkModel:
    """A fit's network at its estimated demands, for `write_jmva`, or to pass its arrays to `solve`.

    Parameters
    ----------
    fit : ArviZ object, MapFit or path

    Returns
    -------
    NetworkModel
    """
    info, demands, _, _ = estimates_of(fit, 0.95)
    return NetworkModel(demands, np.array(info.population), list(info.servers), info.stations, info.classes)
