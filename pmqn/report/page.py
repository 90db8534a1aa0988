"""One self-contained HTML page about a fit, for a reader who knows no statistics."""

import os
from collections.abc import Iterator
from functools import partial
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

import pmqn
from pmqn.core.errors import MethodError, NumericalError
from pmqn.core.files import atomic_write, check_writable
from pmqn.core.network import Servers
from pmqn.core.states import States
from pmqn.core.tables import Table, estimate_cells, number, printable
from pmqn.forecasts.capacity import Sweep, sweep
from pmqn.forecasts.prediction import Measure, Prediction, predict
from pmqn.readers.options import plural
from pmqn.report.charts import demands, load, queue_lengths, states
from pmqn.report.charts.arguments import measured_points, snapshots
from pmqn.report.layouts import INTERVAL, measure_cells, provenance
from pmqn.report.svg import NARROW, picture
from pmqn.report.verdicts import Verdict, verdicts
from pmqn.results.info import FitInfo, fit_info
from pmqn.results.summary import summary

LONGEST_OPEN_TABLE = 16
CLEAR_BOTTLENECK = 0.9
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(
    fit: Any,
    path: str | os.PathLike[str],
    *,
    data: Any = None,
    title: str | None = None,
    unit: str | None = None,
    measured_throughput: Any = None,
) -> None:
    """Write a page with the bottleneck, the capacity curve, the demands and the checks in plain words.

    The page is one file with no scripts, and loads nothing from the network. An interrupted write leaves
    any old file whole.

    Parameters
    ----------
    fit : ArviZ object, MapFit or path
    path : path
        By convention it ends in ``.html``.
    data : States, DataFrame, path or array_like (samples, stations, classes), optional
        The snapshots that were fitted, to add pictures of them and of the model's match to them.
    title : str, optional
    unit : str, optional
        The name of the anchors' unit of time, such as ``"s"``.
    measured_throughput : dict, optional
        {total jobs: total cycles per unit of time}, to mark on the capacity curve.
    """
    check_writable(path)
    if isinstance(fit, str | os.PathLike):
        from pmqn.results.storage import read_groups

        fit = read_groups(fit)
    info, measured = fit_info(fit), measured_points(measured_throughput, "measured_throughput")
    trace = None if data is None else snapshots(data)
    if trace is not None:
        queue_lengths.check_same_names(info, trace)
    heading, checks = _text("Capacity report" if title is None else title), verdicts(info)
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
        f"<title>{heading}</title>",
        f"<style>{files('pmqn.report').joinpath('page.css').read_text('utf-8')}</style>",
        f"</head><body><main><h1>{heading}</h1>",
        *_caution(checks),
        *_performance(fit, info, unit, measured),
        *_demands(fit, info, unit),
        *_checks(checks),
        *([] if trace is None else _recording(fit, trace)),
        *_method(info),
        "</main></body></html>\n",
    ]
    with atomic_write(path) as draft:
        draft.write_text("\n".join(parts), encoding="utf-8")


def _caution(checks: list[Verdict]) -> Iterator[str]:
    if n := sum(check.outcome == "warning" for check in checks):
        yield (
            f'<div class="finding warning"><p><strong>{plural(n, "check")} gave a warning.</strong> '
            'Read <a href="#checks">the checks</a> before you rely on these figures.</p></div>'
        )


def _performance(fit: Any, info: FitInfo, unit: str | None, measured: dict[float, float]) -> Iterator[str]:
    try:
        now, curve = predict(fit), sweep(fit)
    except (MethodError, NumericalError) as error:
        yield f"<h2>Capacity</h2><p>No prediction could be made for this network. {_text(error)}</p>"
        return
    queues = np.flatnonzero(~Servers(info.servers).is_delay)
    queues = queues[np.argsort(-now.utilization.estimate[queues], kind="stable")]
    per = "per unit of time" if unit is None else f"per {_text(unit)}"
    yield (
        f'<div class="finding"><p>{_bottleneck(now, curve) if queues.size else "No station has a queue."}</p>'
        f"<p>With the recorded {plural(sum(info.population), 'job')}, the model completes "
        f"<strong>{number(float(now.total_throughput.estimate), 3)} cycles {per}</strong>. With "
        f"{curve.loads[-1]:,} it would complete {number(curve.total_throughput.estimate[-1], 3)}"
        f"{_slowdown(now, curve)}.</p></div>"
    )
    yield (
        '<p class="aside">A <em>job</em> is one user or connection, and a <em>class</em> is a kind of job. '
        "A job repeats a <em>cycle</em>, such as thinking and then making a request. A <em>station</em> is a "
        f"place where it spends time. A <em>{INTERVAL}</em> has a 95% chance of holding the true value, "
        "provided that the model suits the system.</p>"
    )
    if queues.size:
        yield "<h2>Bottleneck</h2><p>The busiest station is the first to hold the system back.</p>"
        busy = measure_cells(Measure(100 * now.utilization.draws))
        rows = [[info.stations[k], *busy[k], _chance(now.bottleneck[k])] for k in queues]
        header = ["Station", "Busy (%)", INTERVAL, "Chance it is the bottleneck"]
        if len(rows) > LONGEST_OPEN_TABLE:
            yield _table(Table("The five busiest at the recorded load, per server", header, rows[:5]))
        yield _table(Table("At the recorded load, per server", header, rows))
    yield from _capacity(curve, unit, measured)


def _bottleneck(now: Prediction, curve: Sweep) -> str:
    first, second = np.argsort(-now.bottleneck, kind="stable")[:2]
    names, chances = [f"<strong>{_text(name)}</strong>" for name in now.stations], now.bottleneck
    busy = f"busy {now.utilization.estimate[first]:.0%} of the time"
    if chances[first] >= CLEAR_BOTTLENECK:
        finding = f"The bottleneck is {names[first]}, which is {busy}."
    else:
        finding = (
            f"The data do not single out a bottleneck. The likeliest is {names[first]} (chance "
            f"{_chance(chances[first])}, {busy}), then {names[second]} (chance {_chance(chances[second])})."
        )
    later = int(np.argmax(curve.bottleneck[-1]))
    if later != first and curve.bottleneck[-1, later] >= CLEAR_BOTTLENECK:
        finding += f" With {curve.loads[-1]:,} jobs it would be {names[later]}."
    return finding


def _slowdown(now: Prediction, curve: Sweep) -> str:
    before, after = float(now.mean_response_time.estimate), curve.mean_response_time.estimate[-1]
    return f", and responses would take {number(after / before, 2)} times as long" if before > 0 else ""


def _capacity(curve: Sweep, unit: str | None, measured: dict[float, float]) -> Iterator[str]:
    yield (
        "<h2>Capacity</h2><p>More jobs give more throughput until the bottleneck is full. After that they "
        "mostly add waiting. The curves keep the recorded mix of classes, as nearly as whole jobs allow, "
        "and assume that a cycle needs the same work at any load.</p>"
    )
    draw = partial(load.throughput, curve, measured=measured, unit=unit)
    yield _figure(picture(draw, "Throughput against load", 3.5))
    draw = partial(load.response_time, curve, unit=unit)
    yield _figure(
        picture(draw, "Response time against load", 3.3),
        "Response time is the part of a cycle spent at stations that have a queue.",
    )
    columns = zip(
        curve.loads,
        measure_cells(curve.total_throughput),
        measure_cells(curve.mean_response_time),
        strict=True,
    )
    rows = [[f"{jobs:,}", *rate, *time] for jobs, rate, time in columns]
    header = ["Jobs", "Throughput", INTERVAL, "Response time", INTERVAL]
    yield _table(Table(f"All classes together. {_unit_sentence(unit)}", header, rows, 0), fold=True)
    if not curve.exact:
        yield '<p class="aside">The network is too large to solve exactly, so these are approximate.</p>'


def _demands(fit: Any, info: FitInfo, unit: str | None) -> Iterator[str]:
    yield (
        "<h2>Service demands</h2><p>A demand is the work that one cycle needs from a station, not counting "
        "any wait in its queue. Everything above follows from the demands.</p>"
    )
    height = demands.height(len(demands.usual_stations(info)) * len(info.classes))
    yield _figure(picture(partial(demands.demands, fit, unit=unit), "Service demands", height))
    rows = []
    for row, bounded in zip(summary(fit).rows(), demands.is_bound_only(fit).ravel(), strict=True):
        estimate, interval = estimate_cells(row["estimate"], row["lower"], row["upper"])
        cells = ["–", f"under {number(row['upper'], 2)}"] if bounded else [estimate, interval or "given"]
        rows.append([row["station"], row["class"], *cells])
    yield _table(Table(_unit_sentence(unit), ["Station", "Class", "Demand", INTERVAL], rows, 2))


def _checks(checks: list[Verdict]) -> Iterator[str]:
    yield (
        '<h2 id="checks">Checks</h2><p>No real system matches the model exactly, and the intervals do not '
        "cover that gap. These checks look for the usual signs of trouble. The best test is to measure a "
        'second load and compare it with the curve.</p><ul class="checks">'
    )
    for question, outcome, sentences in checks:
        answers = "".join(f"<p>{_text(sentence)}</p>" for sentence in sentences)
        yield (
            f'<li><span class="outcome {outcome.replace(" ", "-")}">{outcome.capitalize()}</span>'
            f"<div><strong>{question}</strong>{answers}</div></li>"
        )
    yield "</ul>"


def _recording(fit: Any, trace: States) -> Iterator[str]:
    yield "<h2>The recording</h2>"
    info = fit_info(fit)
    shown = [info.stations[k] for k in demands.usual_stations(info)]
    yield _figure(
        picture(partial(states.states, trace, stations=shown), "Jobs over time", states.height(len(shown))),
        "Where the jobs were. Under a constant load there should be noise, but no trend and no step.",
    )
    found = queue_lengths.distributions(fit, trace)
    pictures = [
        picture(
            partial(queue_lengths.draw, found=found, rows=[k]),
            f"Queue lengths at {printable(info.stations[k])}",
            3.0,
            NARROW,
        )
        for k in found.longest_queues()
    ]
    yield _figure(
        f'<div class="pair">{"".join(pictures)}</div>',
        "How often each queue length was seen. Where the model suits the system, the points lie on the line.",
    )


def _method(info: FitInfo) -> Iterator[str]:
    how = "the most probable demands" if info.ess is None else "medians of the posterior distribution"
    servers = (
        "no queue"
        if entry == np.inf
        else "load-dependent"
        if isinstance(entry, tuple)
        else plural(int(entry), "server")
        for entry in info.servers
    )
    lines = [
        f"pmqn {pmqn.__version__} fitted a closed product-form queueing network. Estimates are {how}.",
        "Stations: "
        + ", ".join(f"{name} ({kind})" for name, kind in zip(info.stations, servers, strict=True))
        + ".",
        "Jobs: "
        + ", ".join(f"{name} {jobs:,}" for name, jobs in zip(info.classes, info.population, strict=True))
        + ".",
        f"Anchors: {', '.join(sorted(set(info.anchors))).replace('_', ' ')}. Demands scale with them.",
        *provenance(info),
        *info.notes,
    ]
    yield '<h2>How this was made</h2><ul class="aside">'
    yield from (f"<li>{_text(line)}</li>" for line in lines)
    yield "</ul>"


def _text(value: object) -> str:
    return escape(printable(str(value)))


def _chance(probability: float) -> str:
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


def _unit_sentence(unit: str | None) -> str:
    if unit is None:
        return "Time is in the unit of the think times, total demands or throughputs given to the fit."
    return f"Unit of time: {unit}."


def _figure(content: str, caption: str = "") -> str:
    return f"<figure>{content}{f'<figcaption>{caption}</figcaption>' if caption else ''}</figure>"


def _table(table: Table, fold: bool = False) -> str:
    markup = f'<div class="scroll">{table.html()}</div>'
    if fold or len(table.rows) > LONGEST_OPEN_TABLE:
        return (
            f"<details><summary>Show the table ({plural(len(table.rows), 'row')})</summary>{markup}</details>"
        )
    return markup
