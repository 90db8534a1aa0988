"""One self-contained HTML page about a fit. This file finds the figures, and ``page.html`` has the words."""

from functools import partial
from typing import cast

import numpy as np

from pmqn import __version__
from pmqn.core.errors import InputError, MethodError, NumericalError
from pmqn.core.files import atomic_write, check_writable
from pmqn.core.load_test import LoadTest
from pmqn.core.names import plural
from pmqn.core.servers import ServerSpec
from pmqn.core.states import States
from pmqn.core.tables import INTERVAL, Table, estimate_cells, number, render
from pmqn.core.types import FilePath, Numbers
from pmqn.core.wording.audience import worded
from pmqn.core.wording.figures import figure
from pmqn.evidence.observations import Data
from pmqn.forecasts.comparisons.api import compare
from pmqn.forecasts.comparisons.result import Comparison
from pmqn.forecasts.predict import predict
from pmqn.forecasts.prediction import Measure, chance_text, measure_cells
from pmqn.forecasts.sweep import Sweep, curve_cells, curve_header
from pmqn.report.answers import Aim, answers, choose_aim
from pmqn.report.charts import demands, queue_lengths, states
from pmqn.report.charts.arguments import Points, measured_points, snapshots
from pmqn.report.curves import curve_pictures, shared_sweeps
from pmqn.report.svg import NARROW, picture
from pmqn.report.verdicts import verdicts
from pmqn.results.api import FitLike, as_fit
from pmqn.results.fit import Fit
from pmqn.results.info import FitInfo, provenance
from pmqn.results.load_test_info import LoadTestInfo, answer, level_table


def write_report(
    fit: FitLike | Comparison,
    path: FilePath,
    *,
    data: Data | LoadTest | None = None,
    title: str | None = None,
    unit: str | None = None,
    measured_throughput: Points | None = None,
    response_time: Numbers | None = None,
    percentile: float | None = None,
    before: FitLike | None = None,
) -> None:
    """Write an HTML report with the bottleneck, the capacity curve, the service demands and the checks.

    The report is one file that has no scripts and loads nothing from the network. If the writing is
    interrupted, any earlier file at that path stays intact.

    Parameters
    ----------
    fit : ArviZ object, MapFit, path or Comparison
        The fit to report on. The result of `compare` gives a report that shows the first run after the
        change beside the first run before it.
    path : path
        The file to write. By convention its name ends in ``.html``.
    data : States, DataFrame, path or array_like of shape (samples, stations, classes), optional
        The snapshots that were fitted. They add plots of the data, and of how well the model matches them.
        A fit to a load test does not need this, because it holds its own measurements.
    title : str, optional
        The heading of the report.
    unit : str, optional
        The name of the fit's unit of time, such as ``"s"``. It is used only in labels.
    measured_throughput : dict, optional
        Measurements to mark on the capacity curve, as ``{total users: total throughput}``.
    response_time : float, sequence or dict by class, optional
        A limit on response time, as for `max_load`. Without one, the report on a load test picks an
        example.
    percentile : float, optional
        The percentile that the limit applies to, such as 95.
    before : ArviZ object, MapFit or path, optional
        An earlier fit, to `compare` this one with and to draw beside it.

    Examples
    --------
    >>> import pmqn
    >>> think_time = {"browse": 0.4, "search": 0.8, "checkout": 0.3}
    >>> fit = pmqn.fit_map(pmqn.demo_states(), think_time=think_time)
    >>> pmqn.write_report(fit, "report.html", title="Orders database", unit="s")
    """
    check_writable(path)
    measured = measured_points(measured_throughput, "measured_throughput")
    if isinstance(fit, Comparison):
        if before is not None:
            raise InputError("A comparison has its own earlier fit. Leave out before.")
        change: Comparison | None = fit
        fitted = fit._after[0]
    else:
        fitted = as_fit(fit)
        change = None if before is None else compare(as_fit(before), fitted, percentile=percentile)
    runs = {"": fitted} if change is None else {"Before": change._before[0], "After": fitted}
    found = fitted.info.load_test
    trace = None if data is None or found is not None else snapshots(cast(Data, data))
    unit = "s" if unit is None and found is not None else unit
    if trace is not None:
        queue_lengths.check_same_names(fitted.network, trace)
    aim = None
    if found is not None or response_time is not None or percentile is not None:
        aim = choose_aim(list(runs.values()), response_time, percentile, unit)
    page = render(
        "report/page.html",
        title=str(title)
        if title is not None
        else "Capacity report"
        if change is None
        else "Before and after",
        change=change,
        aim=aim,
        answers={name: answers(one, aim, next(iter(runs.values()))) for name, one in runs.items()}
        if aim
        else None,
        unit=unit,
        info=fitted.info,
        checks=verdicts(fitted.info),
        load_test=None if found is None else _load_test(runs, found, unit, measured, aim),
        capacity=_capacity(runs, unit, measured, aim) if found is None else None,
        demands=_demands(fitted, unit),
        recording=None if trace is None else _recording(fitted, trace),
        method=_method(fitted.info),
        number=number,
        plural=plural,
        worded=worded,
        chance=chance_text,
    )
    with atomic_write(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _load_test(
    runs: dict[str, Fit], found: LoadTestInfo, unit: str | None, measured: dict[float, float], aim: Aim | None
) -> dict[str, object]:
    curves = shared_sweeps(runs, aim)
    resources = [
        [row["station"], f"{row['utilization']:.0%}", *estimate_cells(**row["full_at"])]
        for row in found.resources
    ]
    header = ["Resource", "Highest utilization", "Full at (per second)", INTERVAL]
    return {
        "answer": answer(found),
        "remarks": [*map(worded, found.remarks)],
        **curve_pictures(curves, unit, measured, aim),
        "levels": level_table(found),
        "resources": Table(
            "At the same work per request, each resource sets an upper bound on the capacity",
            header,
            resources,
        ),
        "loads": _by_load("Forecasts, per second and in seconds", "Users", [*curves.values()][-1]),
    }


def _by_load(title: str, load: str, curve: Sweep) -> Table:
    header = [name if name[1].isdigit() else name.capitalize() for name in curve_header(curve)]
    return Table(title, [load, *header], curve_cells(curve), 0)


def _capacity(
    runs: dict[str, Fit], unit: str | None, measured: dict[float, float], aim: Aim | None
) -> dict[str, object]:
    *_, fit = runs.values()
    try:
        now = predict(fit)
        curves = shared_sweeps(runs, aim)
    except (MethodError, NumericalError) as error:
        return {"error": worded(str(error))}
    queues = np.flatnonzero(~fit.network.servers.is_delay)
    queues = queues[np.argsort(-now.utilization.estimate[queues], kind="stable")]
    busy = measure_cells(Measure(100 * now.utilization.draws))
    rows = [[now.stations[k], *busy[k], chance_text(now.bottleneck[k])] for k in queues]
    header = ["Station", "Busy (%)", INTERVAL, "Chance it is the bottleneck"]
    *_, curve = curves.values()
    return {
        "now": now,
        "curve": curve,
        "likeliest": np.argsort(-now.bottleneck, kind="stable"),
        "busiest": Table("The five busiest at the recorded load, per server", header, rows[:5]),
        "stations": Table("At the recorded load, per server", header, rows),
        **curve_pictures(curves, unit, measured, aim),
        "loads": _by_load(f"All classes together. {_unit_sentence(unit)}", "Jobs", curve),
    }


def _demands(fit: Fit, unit: str | None) -> dict[str, object]:
    rows = []
    for row, bounded in zip(fit.summary().rows(), demands.is_bound_only(fit).ravel(), strict=True):
        estimate, interval = estimate_cells(row["estimate"], row["lower"], row["upper"])
        cells = ["–", f"under {number(row['upper'], 2)}"] if bounded else [estimate, interval or "given"]
        rows.append([row["station"], row["class"], *cells])
    height = demands.height(len(demands.usual_stations(fit.network)) * len(fit.network.classes))
    return {
        "picture": picture(partial(demands.demands, fit, unit=unit), height),
        "table": Table(_unit_sentence(unit), ["Station", "Class", "Demand", INTERVAL], rows, 2),
    }


def _recording(fit: Fit, trace: States) -> dict[str, object]:
    shown = [fit.network.stations[k] for k in demands.usual_stations(fit.network)]
    found = queue_lengths.distributions(fit, trace)
    return {
        "states": picture(partial(states.states, trace, stations=shown), states.height(len(shown))),
        "queues": {
            fit.network.stations[k]: picture(partial(queue_lengths.draw, found=found, rows=[k]), 3.0, NARROW)
            for k in found.longest_queues()
        },
    }


def _method(info: FitInfo) -> list[str]:
    if info.load_test is not None:
        return [
            f"pmqn {__version__} fitted the system as one station whose speed depends on the jobs in it, "
            "with an allowance for the model's own error. Estimates are medians of the posterior.",
            *provenance(info),
            *map(worded, info.notes),
        ]
    how = "the most probable demands" if info.ess is None else "medians of the posterior distribution"
    stations = (
        f"{name} ({_kind(entry)}{', inferred' * (name in info.inferred)})"
        for name, entry in zip(info.stations, info.servers, strict=True)
    )
    jobs = (f"{name} {count:,}" for name, count in zip(info.classes, info.population, strict=True))
    return [
        f"pmqn {__version__} fitted a closed product-form queueing network. Estimates are {how}.",
        f"Stations: {', '.join(stations)}.",
        f"Jobs: {', '.join(jobs)}.",
        f"Anchors: {', '.join(sorted(set(info.anchors))).replace('_', ' ')}. Demands scale with them.",
        *provenance(info),
        *map(worded, info.notes),
    ]


def _kind(entry: ServerSpec) -> str:
    if isinstance(entry, tuple):
        return "load-dependent"
    return (
        "no queue"
        if entry == np.inf
        else plural(entry, "server")
        if entry % 1 == 0
        else f"{figure(entry)} servers"
    )


def _unit_sentence(unit: str | None) -> str:
    if unit is None:
        return "Time is in the unit of the think times, total demands or throughputs given to the fit."
    return f"Unit of time: {unit}."
