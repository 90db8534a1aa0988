"""What each kind of result shows when printed."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import numpy as np

from pmqn.core.states import check_names
from pmqn.core.tables import Layout, Table, estimate_cells, number
from pmqn.fitting.map import MapFit
from pmqn.forecasts.capacity import Capacity, Sweep
from pmqn.forecasts.prediction import Measure, Outlook, Prediction
from pmqn.results.info import FitInfo
from pmqn.results.summary import Summary, summary
from pmqn.solving.performance import Performance

INTERVAL = "95% interval"


@singledispatch
def layout(result: Any, warnings: bool = True) -> Layout:
    """The command line leaves out the `warnings`, which it has written to standard error."""
    raise TypeError(f"{type(result).__name__} has no layout.")


def demands_table(result: Summary) -> Table:
    rows = []
    for row in result.rows():
        estimate, interval = estimate_cells(row["estimate"], row["lower"], row["upper"])
        rows.append([row["station"], row["class"], estimate, interval or "given"])
    header = ["station", "class", "demand", f"{100 * result.probability:.4g}% interval"]
    return Table("Service demands, in the anchors' unit of time", header, rows, 2)


def provenance(info: FitInfo) -> list[str]:
    """How a fit was made, in sentences."""
    data = f"Data: {info.n_samples:,.0f} snapshots, "
    data += (
        "taken as independent."
        if info.effective_samples == info.n_samples
        else f"worth {info.effective_samples:,.0f} independent ones."
    )
    method = f"Method for log G: {info.method}" + (f", against {info.reference}" if info.reference else "")
    if info.approximation_error is not None:
        error = info.approximation_error
        method += f"; error {error:.2g} posterior standard deviations" if error else " (exact)"
    lines = [data, f"Prior: {info.prior}.", f"{method}."]
    figures = [("R-hat {:.3f}", info.r_hat), ("ESS {:,.0f}", info.ess), ("{} divergences", info.divergences)]
    if sampler := [text.format(value) for text, value in figures if value is not None]:
        lines.append(f"Sampler: {', '.join(sampler)}.")
    return lines


def _labelled(label: str, messages: Sequence[str]) -> list[str]:
    return [f"{label}: {message}" for message in messages]


@layout.register
def _summary(result: Summary, warnings: bool = True) -> Layout:
    info = result.info
    return Layout(
        [demands_table(result)],
        provenance(info) + _labelled("Note", info.notes) + _labelled("Warning", info.warnings * warnings),
    )


@layout.register
def _map_fit(result: MapFit, warnings: bool = True) -> Layout:
    return layout(summary(result), warnings)


def measure_cells(measure: Measure) -> list[list[str]]:
    """An estimate and an interval for each entry of a one-dimensional measure."""
    return [estimate_cells(*figures) for figures in zip(measure.estimate, *measure.interval(), strict=True)]


def _caveats(result: Outlook, warnings: bool) -> list[str]:
    approximate = [] if result.exact else ["Approximate: this network is solved by calibrated LE or SPA."]
    return approximate + _labelled("Warning from the fit", result.warnings * warnings)


@layout.register
def _prediction(result: Prediction, warnings: bool = True) -> Layout:
    by_class = zip(
        result.classes,
        result.population,
        measure_cells(result.throughput),
        measure_cells(result.response_time),
        strict=True,
    )
    by_station = zip(
        result.stations,
        measure_cells(result.utilization),
        result.bottleneck,
        result.utilization.estimate,
        strict=True,
    )
    tables = [
        Table(
            "Predicted performance, in the anchors' unit of time",
            ["class", "jobs", "throughput", INTERVAL, "response time", INTERVAL],
            [[name, str(jobs), *throughput, *time] for name, jobs, throughput, time in by_class],
        ),
        Table(
            "Utilization per server",
            ["station", "utilization", INTERVAL, "chance it is the bottleneck"],
            [[name, *cells, f"{chance:.0%}"] for name, cells, chance, busy in by_station if busy > 0],
        ),
    ]
    return Layout(tables, _caveats(result, warnings))


@layout.register
def _sweep(result: Sweep, warnings: bool = True) -> Layout:
    bottlenecks = [
        f"{result.stations[np.argmax(chances)]} ({chances.max():.0%})" for chances in result.bottleneck
    ]
    columns = zip(
        result.loads,
        measure_cells(result.total_throughput),
        measure_cells(result.mean_response_time),
        bottlenecks,
        strict=True,
    )
    header = ["jobs", "throughput", INTERVAL, "response time", INTERVAL, "bottleneck"]
    rows = [[str(load), *throughput, *time, bottleneck] for load, throughput, time, bottleneck in columns]
    return Layout(
        [Table("All classes together, in the anchors' unit of time", header, rows, 0)],
        _caveats(result, warnings),
    )


@layout.register
def _capacity(result: Capacity, warnings: bool = True) -> Layout:
    if result.prediction is None:
        return Layout([], ["No load meets that response-time limit with that probability."])
    at_load = layout(result.prediction, warnings)
    finding = (
        f"The largest load within the limit is {result.load} jobs, with probability {result.probability:.1%}."
    )
    return Layout(at_load.tables, [finding, *at_load.paragraphs])


@layout.register
def _performance(result: Performance, warnings: bool = True) -> Layout:
    n_stations, n_classes = result.queue_length.shape
    return performance_layout(
        result, check_names(None, n_stations, "station"), check_names(None, n_classes, "class")
    )


def performance_layout(result: Performance, stations: Sequence[str], classes: Sequence[str]) -> Layout:
    by_class = zip(classes, result.throughput, result.response_time, strict=True)
    by_station = zip(stations, result.utilization, result.queue_length, strict=True)
    tables = [
        Table(
            "By class",
            ["class", "throughput", "response time"],
            [[name, *map(number, figures)] for name, *figures in by_class],
        ),
        Table(
            "Utilization per server, and mean queue length by class",
            ["station", "utilization", *classes],
            [[name, number(busy), *map(number, jobs)] for name, busy, jobs in by_station],
        ),
    ]
    return Layout(tables, [f"Method: {result.method} ({'exact' if result.exact else 'approximate'})."])
