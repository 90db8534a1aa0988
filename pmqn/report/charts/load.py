"""Throughput and response time against load."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pmqn.core.errors import InputError
from pmqn.core.named_networks import NetworkDraws
from pmqn.core.types import Array, Names
from pmqn.forecasts.prediction import Measure, Prediction
from pmqn.forecasts.sweep import Sweep, sweep
from pmqn.report.charts import style
from pmqn.report.charts.arguments import Points, measured_points, pick
from pmqn.results.api import FitLike
from pmqn.results.load_test_info import Measured, measured_levels

CURVE = "pmqn-curve"
LINES = ("-", "--", "-.", ":")


def throughput(
    result: Sweep | FitLike | NetworkDraws,
    *,
    classes: Names | None = None,
    measured: Points | None = None,
    probability: float = 0.95,
    label: str | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the forecast throughput against the load, with a band for its interval.

    Each call on the same axes adds a curve in a new colour, so you can compare classes or changes to the
    system.

    Parameters
    ----------
    result : Sweep, ArviZ object, MapFit or path
        The result of `pmqn.sweep`, or a fit, which is then swept over a default range of loads.
    classes : str or sequence of str, optional
        The classes whose throughputs are added up. By default all are.
    measured : dict, optional
        Measurements to mark, as ``{total users: throughput}``. By default a load test's own levels are
        marked, unless the sweep changes the system. Give ``{}`` to mark none.
    probability : float
        The probability inside the band.
    label : str, optional
        The curve's name in the legend.
    unit : str, optional
        The name of the fit's unit of time, such as ``"s"``. It is used only in labels.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    Compare the demo database as it was recorded with the same database on two cores.

    >>> import pmqn
    >>> think_time = {"browse": 0.4, "search": 0.8, "checkout": 0.3}
    >>> fit = pmqn.fit_map(pmqn.demo_states(), think_time=think_time)
    >>> loads = [10, 20, 30, 40, 60]
    >>> ax = pmqn.plot.throughput(pmqn.sweep(fit, loads), label="One core", unit="s")
    >>> upgraded = pmqn.sweep(fit, loads, servers={"cpu": 2})
    >>> ax = pmqn.plot.throughput(upgraded, label="Two cores", unit="s", ax=ax)
    >>> ax.figure.savefig("throughput.png")
    """
    curve, chosen, name = _select(result, classes, label)
    points = _points(measured, curve, chosen, "throughput")
    unit = _unit(unit, curve)
    ax = _draw(ax, curve.loads, curve.throughput.draws[..., chosen].sum(axis=-1), points, probability, name)
    per = "unit of time" if unit is None else style.time_unit(unit)
    cycles = "cycles" if curve._load_test is None else "requests"
    return style.finish(ax, _load_label(curve), f"Throughput ({cycles} per {per})")


def response_time(
    result: Sweep | FitLike | NetworkDraws,
    *,
    percentile: float | None = None,
    classes: Names | None = None,
    measured: Points | None = None,
    probability: float = 0.95,
    label: str | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the forecast response time against the load, with a band for its interval.

    The response time leaves out the think time. The mean over several classes weights each by its
    throughput.

    Parameters
    ----------
    result : Sweep, ArviZ object, MapFit or path
        The result of `pmqn.sweep`, or a fit, which is then swept over a default range of loads.
    percentile : float, optional
        Draw this percentile, such as 95, and not the mean. A sweep must have been made with the same one.
    classes : str or sequence of str, optional
        The classes to take together. By default all are. A percentile is drawn for one class or for all.
    measured : dict, optional
        Measurements to mark, as ``{total users: response time}``. The default is as for `throughput`.
    probability, label, unit, ax : optional
        These are as for `throughput`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pmqn
    >>> fit = pmqn.fit_map(pmqn.demo_load_test())
    >>> curve = pmqn.sweep(fit, range(20, 201, 20), percentile=95)
    >>> ax = pmqn.plot.response_time(curve, percentile=95)
    >>> ax.figure.savefig("p95.png")
    """
    curve, chosen, name = _select(result, classes, label, percentile)
    points = _points(measured, curve, chosen, percentile or "response_time")
    unit = _unit(unit, curve)
    present = curve.throughput.draws[0][:, chosen].any(axis=1)  # a class with no jobs has no response time
    if not present.any():
        raise InputError("Those classes have no jobs at any load. Give them a share of the sweep's mix.")
    if percentile is None:
        rates = curve.throughput.draws[:, present][..., chosen]
        times = curve.response_time.draws[:, present][..., chosen]
        draws = (rates * times).sum(axis=-1) / rates.sum(axis=-1)
        title = "Mean"
    else:
        draws = _percentile_draws(curve, chosen, percentile)[:, present]
        title = f"p{percentile:g}"
    ax = _draw(ax, curve.loads[present], draws, points, probability, name)
    return style.finish(ax, _load_label(curve), f"{title} response time ({style.time_unit(unit)})")


def _percentile_draws(curve: Sweep, chosen: list[int], percent: float) -> Array:
    if curve.percent != percent or curve.percentile is None or curve.overall_percentile is None:
        raise InputError(f"This sweep has no such percentile. Make it with percentile={percent!r}.")
    if 1 < len(chosen) < len(curve.classes):
        raise InputError("A percentile is drawn for one class or for all. Name one, or leave classes out.")
    return curve.percentile.draws[..., chosen[0]] if len(chosen) == 1 else curve.overall_percentile.draws


def fine_sweep(fit: FitLike | NetworkDraws, percentile: float | None = None) -> Sweep:
    """The usual sweep. A load test's has its own loads too, and more between: its knee can be sharp."""
    usual = sweep(fit)
    if usual._load_test is None:
        return usual if percentile is None else sweep(fit, percentile=percentile)
    tested = np.round([load for load, _ in measured_levels(usual._load_test, usual.classes, "throughput")])
    between = (usual.loads[:-1] + usual.loads[1:])[:8] // 2
    loads = np.concatenate([usual.loads, between, tested[:: len(tested) // 20 + 1]])
    return sweep(fit, np.unique(np.maximum(loads, 1)), percentile=percentile)


def _points(
    measured: Points | None, curve: Sweep, chosen: list[int], measure: Measured | float
) -> list[tuple[float, float]]:
    if measured is None and curve._load_test is not None and curve._is_as_tested:
        return measured_levels(curve._load_test, [curve.classes[r] for r in chosen], measure)
    return list(measured_points(measured).items())


def _unit(unit: str | None, curve: Sweep) -> str | None:
    return "s" if unit is None and curve._load_test is not None else unit


def _load_label(curve: Sweep) -> str:
    if curve.arrival_rate is not None:
        return "Arrival rate" + " (requests per s)" * (curve._load_test is not None)
    return "Load (jobs of all classes)" if curve._load_test is None else "Users"


def _select(
    result: Sweep | FitLike | NetworkDraws,
    classes: Names | None,
    label: str | None,
    percentile: float | None = None,
) -> tuple[Sweep, list[int], str | None]:
    """The sweep, the positions of the `classes` in it, and the curve's name."""
    if isinstance(result, Prediction):
        raise InputError("A prediction is for one load. Give what pmqn.sweep returned, or the fit.")
    curve = result if isinstance(result, Sweep) else fine_sweep(result, percentile)
    chosen = pick(classes, curve.classes, "classes")
    if label is None and classes is not None:
        label = style.short(" + ".join(curve.classes[r] for r in chosen))
    return curve, chosen, None if label is None else str(label)


def _draw(
    ax: Axes | None,
    loads: Array,
    draws: Array,
    points: list[tuple[float, float]],
    probability: float,
    name: str | None,
) -> Axes:
    order = np.argsort(loads)
    loads = loads[order]
    measure = Measure(draws[:, order])
    lower, upper = measure.interval(probability)
    # Where the system may not keep up, the band goes to the top of the plot.
    finite = np.concatenate([lower, measure.estimate, upper, [0]])
    top = 1.2 * finite[np.isfinite(finite)].max()
    lower, upper = np.minimum(lower, top), np.minimum(upper, top)
    ax = style.axes(ax)
    n_earlier = sum(line.get_gid() == CURVE for line in ax.lines)
    colour = style.COLOURS[n_earlier % len(style.COLOURS)]
    if len(loads) > 1:
        ax.fill_between(loads, lower, upper, color=colour, alpha=0.25, linewidth=0)
    else:
        ax.vlines(loads, lower, upper, color=colour)
    line = LINES[n_earlier % len(LINES)] if len(loads) > 1 else "_"
    label = f"Predicted, {100 * probability:.4g}% interval" if name is None else style.literal(name)
    ax.plot(loads, measure.estimate, line, color=colour, label=label, gid=CURVE)
    if points:
        x, y = zip(*points, strict=True)
        fill = style.ink() if name is None else colour
        label = "Measured" if name is None else style.literal(f"{name}, measured")
        ax.plot(x, y, "o", color=fill, markeredgecolor=style.ink(), label=label, zorder=3)
    # Taking in the origin, without fixing the limits, leaves room for a later curve to widen them.
    ax.update_datalim([(0, 0)])
    ax.lines[-1].sticky_edges.x.append(0)
    ax.lines[-1].sticky_edges.y.append(0)
    ax.autoscale_view()
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=loads.dtype.kind == "i", steps=[1, 2, 5, 10]))
    style.legend_above(ax)
    return ax
