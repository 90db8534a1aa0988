"""What a fitted system would do under another load, or after a change."""

from dataclasses import dataclass, replace

import numpy as np

from pmqn.algorithms.budget import Calls
from pmqn.algorithms.selection import affordable_exact
from pmqn.core.arguments import is_single, numbers_by_name, servers_by_name
from pmqn.core.errors import InputError
from pmqn.core.named_networks import NetworkDraws
from pmqn.core.network import Network, Workload
from pmqn.core.numbers import central_interval, check_count, check_population
from pmqn.core.servers import Servers
from pmqn.core.tables import INTERVAL, Layout, Printable, Table, estimate_cells, labelled
from pmqn.core.types import Array, NamedServers, Numbers
from pmqn.evidence.snapshots.calibration import calibrate_at
from pmqn.results.api import FitLike, as_fit
from pmqn.results.fit import Fit
from pmqn.results.info import FitInfo
from pmqn.solving.performance import solve_network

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
        return central_interval(self.draws, probability)

    def __repr__(self) -> str:
        return f"Measure(estimate={np.array2string(np.asarray(self.estimate), precision=4)})"


def measure_cells(measure: Measure) -> list[list[str]]:
    """An estimate and an interval for each entry of a one-dimensional measure."""
    return [estimate_cells(*figures) for figures in zip(measure.estimate, *measure.interval(), strict=True)]


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Printable):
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
        jobs = (self.throughput.draws * self.response_time.draws).sum(axis=-1)
        return Measure(jobs / self.total_throughput.draws)

    @property
    def bottleneck(self) -> Array:
        """(stations,) the probability that each station is the nearest to saturation."""
        # A station that slows down when crowded saturates at its last speed, below its peak.
        rates = np.where(self._servers.is_delay[:, None], 1, self._servers.rates)
        draws = self.utilization.draws * rates.max(axis=1) / rates[:, -1]
        highest = draws >= draws.max(axis=-1, keepdims=True)
        return (highest / highest.sum(axis=-1, keepdims=True) * (draws > 0)).mean(axis=0)

    def _with_caveats(self, *tables: Table) -> Layout:
        approximate = [] if self.exact else ["Approximate: this network is solved by calibrated LE or SPA."]
        return Layout(tables, approximate, labelled("Warning from the fit", self.warnings))


class Prediction(Forecast):
    """The result of `predict`, in the time unit of the fit's anchors. Printing it shows tables.

    Attributes
    ----------
    stations, classes : tuple of str
    population : ndarray, (classes,)
    throughput, response_time : Measure, (classes,)
    utilization : Measure, (stations,)
    queue_length : Measure, (stations, classes)
        As in `Performance`. Where a station is named ``think``, response time leaves out only that one.
    total_throughput, mean_response_time : Measure, ()
    bottleneck : ndarray, (stations,)
        The probability that each station is the nearest to saturation.
    exact : bool
        False where the network was solved by calibrated LE or SPA.
    warnings : tuple of str
        The fit's, which hold for its predictions too.
    """

    def _layout(self) -> Layout:
        throughputs, times = measure_cells(self.throughput), measure_cells(self.response_time)
        by_class = zip(self.classes, self.population, throughputs, times, strict=True)
        busy = self.utilization
        by_station = zip(self.stations, measure_cells(busy), self.bottleneck, busy.estimate, strict=True)
        return self._with_caveats(
            Table(
                "Predicted performance, in the anchors' unit of time",
                ["class", "jobs", "throughput", INTERVAL, "response time", INTERVAL],
                [[name, str(jobs), *throughput, *time] for name, jobs, throughput, time in by_class],
            ),
            Table(
                "Utilization per server",
                ["station", "utilization", INTERVAL, "chance it is the bottleneck"],
                [[name, *cells, f"{chance:.0%}"] for name, cells, chance, share in by_station if share > 0],
            ),
        )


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
    fitted = as_fit(fit)
    network = changed_network(fitted, servers, think_time, speedup, draws)
    if is_single(population) and len(network.classes) > 1:
        raise InputError(
            "population needs a number for each class, such as {'browse': 20}. For total loads, use sweep."
        )
    given = numbers_by_name(population, network.classes, "population", "class", zero=True)
    jobs = check_population(np.where(np.isnan(given), network.population, given))
    if not jobs.any():
        raise InputError("population has no jobs at all. Give at least one.")
    return predict_at(network, jobs, fitted.record)


def changed_network(
    fit: Fit, servers: NamedServers | None, think_time: Numbers | None, speedup: Numbers | None, draws: int
) -> Network:
    """Draws of a fit's network after the changes that `predict` describes."""
    before = fit.network
    if is_single(speedup):
        raise InputError("speedup must say which station is faster, such as {'cpu': 2}.")
    factors = numbers_by_name(speedup, before.stations, "speedup", "station")
    demands = fit.draws(check_count(draws, "draws", 2)) / np.where(np.isnan(factors), 1, factors)[:, None]
    thinking = before.servers.is_think
    times = numbers_by_name(think_time, before.classes, "think_time", "class", zero=True)
    for r in np.flatnonzero(~np.isnan(times)):
        if not thinking.any():
            raise InputError("think_time is the demand at a delay station, and this fit has none.")
        parts = demands[:, thinking, r]
        parts += ~parts.any(axis=1, keepdims=True)  # a class that never thought has no proportions to keep
        demands[:, thinking, r] = parts * (times[r] / parts.sum(axis=1, keepdims=True))
    stations = servers_by_name(servers, before.stations, before.servers.spec)
    return replace(before, demands=demands, servers=stations)


def predict_at(network: Network, population: Array, info: FitInfo | None) -> Prediction:
    """Solve each draw of `network`, which comes from the fit that `info` describes, if any."""
    jobs = population[None].astype(np.float64)
    method = affordable_exact(network.servers.with_delay, jobs, Calls.FEW, len(network.demands))
    if method is None:
        n_samples = MOST_SAMPLES if info is None else min(info.effective_samples, MOST_SAMPLES)
        centre, rng = np.median(network.demands, axis=0), np.random.default_rng(0)
        method = calibrate_at(centre, Workload(network.servers, jobs, np.ones(1)), n_samples, rng)
    solved = solve_network(replace(network, population=population), method)
    return Prediction(
        network.stations,
        network.classes,
        population,
        **{name: Measure(getattr(solved, name)) for name in MEASURES},
        exact=solved.exact,
        warnings=() if info is None else info.warnings,
        _servers=network.servers,
    )
