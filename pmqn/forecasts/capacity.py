"""Predictions over a range of loads. A load is a total number of jobs, split in a fixed mix of classes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmqn.core.arguments import numbers_by_name
from pmqn.core.errors import InputError
from pmqn.core.named_networks import NetworkDraws
from pmqn.core.network import Network
from pmqn.core.numbers import check_population, check_probability
from pmqn.core.tables import INTERVAL, Layout, Printable, Table
from pmqn.core.types import Array, NamedServers, Numbers
from pmqn.forecasts.prediction import (
    MEASURES,
    Forecast,
    Measure,
    Prediction,
    measure_cells,
)
from pmqn.forecasts.scenario import Scenario, changed_scenario
from pmqn.results.api import FitLike, as_fit

MAX_LOAD = 1_000_000
MAX_LOADS = 1000


class Sweep(Forecast):
    """The result of `sweep`: a `Prediction` whose arrays have an axis of loads, after that of draws.

    Attributes
    ----------
    loads : ndarray, (loads,)
        The total numbers of jobs.
    """

    @property
    def loads(self) -> Array:
        return self.population.sum(axis=1)

    def _layout(self) -> Layout:
        header, rows = ["jobs", "throughput", INTERVAL, "response time", INTERVAL, "bottleneck"], []
        for (load, cells), chances in zip(curve_cells(self), self.bottleneck, strict=True):
            likeliest = f"{self.stations[np.argmax(chances)]} ({chances.max():.0%})"
            rows.append([str(load), *cells, likeliest if self.bottleneck_known else "unknown"])
        title = f"All classes together, {self._unit}"
        return self._with_caveats(Table(title, header, rows, 0))


def curve_cells(curve: Sweep) -> list[tuple[int, list[str]]]:
    """Each load, with the total throughput and the mean response time there, and their intervals."""
    columns = curve.loads, measure_cells(curve.total_throughput), measure_cells(curve.mean_response_time)
    return [(load, throughput + time) for load, throughput, time in zip(*columns, strict=True)]


@dataclass(frozen=True, eq=False, repr=False)
class Capacity(Printable):
    """The result of `max_load`.

    Attributes
    ----------
    load : int
        The largest total number of jobs that meets the limits, or 0 if they are missed even with
        one job in each class that has a limit.
    population : ndarray, (classes,)
        That load by class.
    probability : float or None
        The probability that it meets the limit, or None for a load of 0.
    prediction : Prediction or None
        Performance at that load.
    at_least : bool
        True where a load test ended below its knee with the limits still met. Then `load` is the highest
        that the test vouches for, and higher ones may meet the limits too.
    """

    load: int
    population: Array
    probability: float | None
    prediction: Prediction | None
    at_least: bool = False

    def _layout(self) -> Layout:
        if self.prediction is None:
            return Layout([], ["No load meets that response-time limit with that probability."])
        finding = (
            f"The largest load within the limit is {self.load} jobs, with probability {self.probability:.1%}."
        )
        if self.at_least:
            finding = f"At least {self.load} users are within the limit; this test cannot show more."
        at_load = self.prediction._layout()
        return replace(at_load, paragraphs=[finding, *at_load.paragraphs])


def split_load(load: int, mix: Array, least: Array | int = 0) -> Array:
    """Share `load` in proportion to `mix` by Sainte-Laguë's rule: no class shrinks as it grows."""
    jobs = np.maximum(np.floor(max(load - 2 * len(mix), 0) * mix / mix.sum()), least).astype(np.int64)
    for _ in range(load - jobs.sum()):
        jobs[np.argmax(mix / (jobs + 0.5))] += 1
    return jobs


def _mix(network: Network, mix: Numbers | None) -> Array:
    if mix is None:
        return np.array(network.population, dtype=np.float64)
    weights = np.nan_to_num(numbers_by_name(mix, network.classes, "mix", "class", zero=True))
    if not weights.any():
        raise InputError("mix has no class with a positive share.")
    return weights


def _usual_loads(scenario: Scenario, mix: Array) -> Array:
    """Up to twice the fitted load or the knee."""
    load = int(scenario.network.population.sum())
    top = min(int(2 * np.clip(scenario.knee(mix), load, 50 * load)), MAX_LOAD)
    if scenario.info is not None and scenario.info.load_test is not None and len(mix) == 1:
        # A knee can be sharp, and the curve should begin no later than the measurements do.
        first = round(min(row["users"] for row in scenario.info.load_test.levels))
        return np.unique(np.maximum(np.append(np.linspace(0, top, 16)[1:].round(), first), 1).astype(int))
    # Multiples of the smallest whole mix keep its proportions exactly, and so the curves smooth.
    unit = int(mix.sum() / np.gcd.reduce(mix.astype(int))) if (mix % 1 == 0).all() else 1
    unit = unit if 6 * unit <= top else 1
    return np.unique(np.maximum(np.round(np.linspace(0, top / unit, 17)[1:]), 1).astype(int) * unit)


def sweep(
    fit: FitLike | NetworkDraws,
    loads: ArrayLike | None = None,
    *,
    mix: Numbers | None = None,
    servers: NamedServers | None = None,
    think_time: Numbers | None = None,
    speedup: Numbers | None = None,
    draws: int = 400,
) -> Sweep:
    """`predict` at each of several loads.

    Parameters
    ----------
    fit, servers, think_time, speedup, draws
        As for `predict`.
    loads : sequence of int, optional
        Total numbers of jobs. By default, up to 16 of them that reach well past saturation.
    mix : sequence or dict by class, optional
        The classes' shares of the jobs. By default, as in the data. A class not named gets none.

    Returns
    -------
    Sweep
    """
    scenario = changed_scenario(as_fit(fit), servers, think_time, speedup, draws)
    weights = _mix(scenario.network, mix)
    loads = _usual_loads(scenario, weights) if loads is None else loads
    totals = np.atleast_1d(check_population(loads, "loads"))
    if totals.ndim != 1 or not (
        1 <= totals.size <= MAX_LOADS and 1 <= totals.min() <= totals.max() <= MAX_LOAD
    ):
        raise InputError(
            f"loads must list 1 to {MAX_LOADS:,} total numbers of jobs, each from 1 to {MAX_LOAD:,}."
        )
    points = [scenario.predict(split_load(total, weights)) for total in totals]
    measures = {
        name: Measure(np.stack([getattr(point, name).draws for point in points], axis=1)) for name in MEASURES
    }
    population, exact = np.array([one.population for one in points]), all(one.exact for one in points)
    stacked: dict[str, Any] = {**vars(points[0]), **measures, "population": population, "exact": exact}
    stacked["_is_as_tested"] &= mix is None
    if points[0]._tightest is not None:
        stacked["_tightest"] = np.array([point.bottleneck for point in points])
    return Sweep(**stacked)


def max_load(
    fit: FitLike | NetworkDraws,
    response_time: Numbers,
    probability: float = 0.95,
    *,
    mix: Numbers | None = None,
    servers: NamedServers | None = None,
    think_time: Numbers | None = None,
    speedup: Numbers | None = None,
    draws: int = 1000,
) -> Capacity:
    """The largest load at which mean response times stay within a limit, with a given probability.

    It is found by bisection, which takes response times to grow with the load. A class with a limit has
    at least one job, however small its share of the mix. For a load test that did not reach its knee, the
    search stops at the load that the test vouches for, and the result has `at_least` set.

    Parameters
    ----------
    fit, mix, servers, think_time, speedup, draws
        As for `sweep`.
    response_time : number, sequence or dict by class
        The limit on each class's mean response time, in the fit's unit. A class not named has none.
    probability : float
        How sure it must be that all the limits are met.

    Returns
    -------
    Capacity
    """
    fitted, wanted = as_fit(fit), check_probability(probability)
    scenario = changed_scenario(fitted, servers, think_time, speedup, draws)
    network = scenario.network
    limits = numbers_by_name(response_time, network.classes, "response_time", "class")
    weights = _mix(network, mix)
    limited = ~np.isnan(limits) & (weights > 0)
    if not limited.any():
        raise InputError("response_time gives no limit for any class in the mix.")

    def assess(load: int) -> Capacity:
        # A class with no job would meet any limit, however rare it is in the mix.
        prediction = scenario.predict(split_load(load, weights, least=limited))
        within = (prediction.response_time.draws[:, limited] <= limits[limited]).all(axis=1)
        return Capacity(load, prediction.population, float(within.mean()), prediction)

    def is_supported(trial: Capacity) -> bool:
        return trial.prediction is not None and scenario.is_supported(trial.prediction)

    def meets(trial: Capacity) -> bool:
        return (trial.probability or 0) >= wanted

    best, too_many, for_lack_of_data = assess(int(limited.sum())), None, False
    if not meets(best):
        return Capacity(0, np.zeros(len(weights), np.int64), None, None)
    while too_many is None or too_many - best.load > 1:
        if best.load == MAX_LOAD:
            raise InputError(
                f"The limit is still met with {MAX_LOAD:,} jobs. Check that it is in the fit's unit of time."
            )
        grown = min(max(2 * best.load, int(network.population.sum())), MAX_LOAD)
        trial = assess(grown if too_many is None else (best.load + too_many) // 2)
        if meets(trial) and is_supported(trial):
            best = trial
        else:
            too_many, for_lack_of_data = trial.load, not is_supported(trial)
    return replace(best, at_least=for_lack_of_data)
