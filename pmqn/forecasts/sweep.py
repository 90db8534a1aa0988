"""Predictions over a range of loads. A load is a total number of jobs or a total rate, in a fixed mix."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmqn.core.errors import InputError
from pmqn.core.named_networks import NetworkDraws
from pmqn.core.numbers import as_numbers, round_number
from pmqn.core.tables import INTERVAL, Layout, Table
from pmqn.core.types import Array, NamedServers, Numbers
from pmqn.core.wording.figures import in_full
from pmqn.forecasts.loads import MAX_LOAD, Load, class_mix, split_load
from pmqn.forecasts.prediction import Forecast, Measure, chance_text, measure_cells
from pmqn.forecasts.scenario import Changes, Scenario, changed_scenario
from pmqn.results.api import FitLike, as_fit

MAX_LOADS = 1000


class Sweep(Forecast):
    """The forecasts that `sweep` returns, one for each load. Print it to see a table.

    It has the attributes of `Prediction`, and each array has an extra first axis of loads. For example,
    ``throughput.estimate`` has shape (loads, classes), and ``throughput.draws`` has shape (draws, loads,
    classes).
    """

    @property
    def loads(self) -> Array:
        """The total numbers of users (jobs), or the total arrival rates, with shape (loads,)."""
        return (self.population if self.arrival_rate is None else self.arrival_rate).sum(axis=1)

    def _layout(self) -> Layout:
        header = [self._load_header, *curve_header(self), "bottleneck"]
        rows = []
        for cells, chances in zip(curve_cells(self), self.bottleneck, strict=True):
            likeliest = f"{self.stations[np.argmax(chances)]} ({chances.max():.0%})"
            rows.append([*cells, likeliest if self.bottleneck_known else "unknown"])
        title = f"All classes together, {self._unit}"
        return self._with_caveats(Table(title, header, rows, 0))


def _measures(curve: Sweep) -> dict[str, Measure]:
    measures = {"throughput": curve.total_throughput, "response time": curve.mean_response_time}
    if curve.overall_percentile is not None:
        measures[f"p{curve.percent:g}"] = curve.overall_percentile
    return measures


def curve_header(curve: Sweep) -> list[str]:
    """For `curve_cells`, after the load."""
    header = [cell for name in _measures(curve) for cell in (name, INTERVAL)]
    return header + ["cannot keep up"] * (curve.arrival_rate is not None)


def curve_cells(curve: Sweep) -> list[list[str]]:
    """Each load, with the measures over all classes there, and their intervals."""
    rows = [[in_full(load)] for load in curve.loads]
    for measure in _measures(curve).values():
        rows = [row + cells for row, cells in zip(rows, measure_cells(measure), strict=True)]
    if curve.arrival_rate is not None:
        rows = [[*row, chance_text(one)] for row, one in zip(rows, curve.overload_probability, strict=True)]
    return rows


def _usual_loads(scenario: Scenario, mix: Array) -> Array:
    """Up to twice the fitted load or the knee."""
    load = int(scenario.network.population.sum())
    top = min(int(2 * np.clip(scenario.knee(mix), load, 50 * load)), MAX_LOAD)
    if scenario.load_test is not None and len(mix) == 1:
        # A knee can be sharp, and the curve should begin no later than the measurements do.
        first = round(min(row["users"] for row in scenario.load_test.levels))
        return np.unique(np.maximum(np.append(np.linspace(0, top, 16)[1:].round(), first), 1).astype(int))
    # Multiples of the smallest whole mix keep its proportions exactly, and so the curves smooth.
    unit = int(mix.sum() / np.gcd.reduce(mix.astype(int))) if (mix % 1 == 0).all() else 1
    unit = unit if 6 * unit <= top else 1
    return np.unique(np.maximum(np.round(np.linspace(0, top / unit, 17)[1:]), 1).astype(int) * unit)


def sweep(
    fit: FitLike | NetworkDraws,
    loads: ArrayLike | None = None,
    *,
    percentile: float | None = None,
    as_rate: bool = False,
    mix: Numbers | None = None,
    servers: NamedServers | None = None,
    think_time: Numbers | None = None,
    speedup: Numbers | None = None,
    draws: int = 400,
) -> Sweep:
    """Forecast performance at each of several loads, to get a throughput or response time curve.

    Parameters
    ----------
    fit : ArviZ object, MapFit, path or NetworkDraws
        The fit to forecast from, as for `predict`.
    loads : sequence of numbers, optional
        Total numbers of users (jobs) over all classes, or total arrival rates with `as_rate`. By default
        about 16 loads are chosen that reach past saturation.
    percentile : float, optional
        Also forecast this percentile of the response time, such as 95. It needs a load test that measured
        it.
    as_rate : bool
        Whether the loads are requests per unit of time. Then `mix` gives shares of the requests.
    mix : sequence or dict by class, optional
        Each class's share of the load, on any scale. By default the shares are those in the data. A class
        that is not named gets no load.
    servers, think_time, speedup : optional
        Changes to the system, as for `predict`.
    draws : int
        The most posterior draws to use, as for `predict`.

    Returns
    -------
    Sweep
        The forecasts. Print it for a table, or draw it with `pmqn.plot.throughput`.

    Examples
    --------
    The demo shop's throughput per second grows more slowly as its CPU fills.

    >>> import pmqn
    >>> fit = pmqn.fit_map(pmqn.demo_load_test())
    >>> curve = pmqn.sweep(fit, [45, 90, 135])
    >>> curve.total_throughput.estimate.round(-1).tolist()
    [40.0, 80.0, 110.0]
    """
    scenario = changed_scenario(as_fit(fit), Changes(servers, think_time, speedup), draws, percentile)
    weights = class_mix(scenario, mix, as_rate)
    chosen = _rates(scenario, loads, weights) if as_rate else _populations(scenario, loads, weights)
    points = [load.on(scenario) for load in chosen]
    stacked: dict[str, Any] = vars(points[0]) | {"exact": all(one.exact for one in points)}
    for name, value in vars(points[0]).items():
        if isinstance(value, Measure):
            stacked[name] = Measure(np.stack([getattr(point, name).draws for point in points], axis=1))
        elif isinstance(value, np.ndarray):
            stacked[name] = np.array([getattr(point, name) for point in points])
    stacked["_is_as_tested"] &= mix is None
    return Sweep(**stacked)


def _populations(scenario: Scenario, loads: ArrayLike | None, mix: Array) -> list[Load]:
    totals = np.atleast_1d(as_numbers(_usual_loads(scenario, mix) if loads is None else loads, "loads"))
    if totals.ndim != 1 or not (
        1 <= totals.size <= MAX_LOADS
        and 1 <= totals.min() <= totals.max() <= MAX_LOAD
        and not (totals % 1).any()
    ):
        raise InputError(
            f"loads must list 1 to {MAX_LOADS:,} total numbers of jobs, each a whole number from 1 to "
            f"{MAX_LOAD:,}."
        )
    return [Load(split_load(total, mix), False) for total in totals.astype(np.int64)]


def _rates(scenario: Scenario, loads: ArrayLike | None, mix: Array) -> list[Load]:
    shares = mix / mix.sum()
    if loads is None:  # up to a little past what the system can serve
        flooded = scenario.predict_open(20 * scenario.usual_rates.sum() * shares)
        most = float(flooded.total_throughput.estimate)
        step = round_number(most / 15)
        loads = [float(f"{i * step:.3g}") for i in range(1, int(most / step) + 2)]
    totals = np.atleast_1d(as_numbers(loads, "loads"))
    if totals.ndim != 1 or not (1 <= totals.size <= MAX_LOADS and 0 < totals.min() <= totals.max() < np.inf):
        raise InputError(f"loads must list 1 to {MAX_LOADS:,} total arrival rates, each positive and finite.")
    return [Load(total * shares, True) for total in totals]
