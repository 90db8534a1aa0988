"""Demands with their intervals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from pmqn.core.arguments import by_name, is_single, numbers_by_name
from pmqn.core.errors import InputError
from pmqn.core.network import Network
from pmqn.core.numbers import check_probability
from pmqn.core.types import Array, Names, NumberTable
from pmqn.report.charts import style
from pmqn.report.charts.arguments import pick
from pmqn.results.api import FitLike, as_fit
from pmqn.results.fit import Fit

MAX_ROWS = 30
WIDEST_LINEAR = 50
"""The ratio between demands beyond which the small ones would vanish on a linear axis."""
BOUND_ONLY = 500
"""A 95% interval spans a ratio of about 5,000 for a demand never seen, and 40 for one seen once."""


def demands(
    fit: FitLike,
    *,
    stations: Names | None = None,
    classes: Names | None = None,
    measured: NumberTable | None = None,
    probability: float = 0.95,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the service demands with their intervals, one row for each station and class.

    If there are more than 30, the 30 largest are drawn. The axis is logarithmic if they differ widely. When
    the data give only an upper bound on a demand, as when a class was never seen at a station, it is drawn
    as an arrow at that bound.

    Parameters
    ----------
    fit : ArviZ object, MapFit or path
        The result of `pmqn.fit` or `pmqn.fit_map`, or the path of a saved fit.
    stations : str or sequence of str, optional
        The stations to draw. By default all are drawn, except for think times.
    classes : str or sequence of str, optional
        The classes to draw. By default all are drawn.
    measured : dict by station, or array_like of shape (stations, classes), optional
        Demands that you measured in another way, to mark for comparison, such as
        ``{"cpu": {"browse": 0.01}}``.
    probability : float
        The probability inside each interval.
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
    >>> import pmqn
    >>> think_time = {"browse": 0.4, "search": 0.8, "checkout": 0.3}
    >>> fit = pmqn.fit_map(pmqn.demo_states(), think_time=think_time)
    >>> ax = pmqn.plot.demands(fit, measured={"cpu": pmqn.demo_measurements()["cpu"]}, unit="s")
    >>> ax.figure.savefig("demands.png")
    """
    fitted = as_fit(fit)
    network = fitted.network
    interval = fitted.interval(check_probability(probability))
    tables = fitted.estimate, *interval, is_bound_only(fitted), _measured(measured, network)
    rows = usual_stations(network) if stations is None else pick(stations, network.stations, "stations")
    cells = np.array([(k, r) for k in rows for r in pick(classes, network.classes, "classes")])
    k, r = cells[np.sort(np.argsort(-fitted.estimate[*cells.T], kind="stable")[:MAX_ROWS])].T
    estimate, lower, upper, bounded, known = (table[k, r] for table in tables)
    group = np.cumsum(np.diff(k, prepend=k[0]) != 0)
    y = np.arange(len(k)) + 0.4 * group

    ax = style.axes(ax, height(len(k)))
    colour = style.COLOURS[0]
    sizes = estimate[~bounded & (estimate > 0)]
    logarithmic = sizes.size > 0 and sizes.max() > WIDEST_LINEAR * sizes.min()
    left = np.where(bounded, upper, lower)[upper > 0].min() / 2 if logarithmic else 0.0
    ax.hlines(y, np.where(bounded, left, lower), upper, color=colour, linewidth=2)
    marks = {
        f"Estimate, {100 * probability:.4g}% interval": (~bounded, estimate, "o", colour),
        "Upper bound": (bounded, upper, "<", colour),
        "Measured": (known >= left, known, "x", style.COLOURS[1]),
    }
    for label, (shown, x, marker, shade) in marks.items():
        if shown.any():
            ax.plot(x[shown], y[shown], marker, color=shade, markersize=5.5, label=label, clip_on=False)
    if logarithmic:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.locator_params(axis="x", nbins=5)
    station_names, class_names = style.short_names(network.stations), style.short_names(network.classes)
    labels = [
        f"{station_names[i]} · {class_names[j]}" if len(class_names) > 1 else station_names[i]
        for i, j in zip(k, r, strict=True)
    ]
    ax.set_yticks(y, list(map(style.literal, labels)), fontsize="small" if len(k) > 12 else None)
    ax.set_xlim(left=left)
    ax.set_ylim(y[-1] + 0.7, -0.7)
    style.legend_above(ax)
    y_label = f"The {MAX_ROWS} largest of {len(cells):,} demands" if len(cells) > MAX_ROWS else ""
    return style.finish(ax, f"Service demand ({style.time_unit(unit)})", y_label, "both")


def height(n_rows: int) -> float:
    """Inches for a figure of this many demands."""
    return 1.4 + 0.22 * min(n_rows, MAX_ROWS)


def usual_stations(network: Network) -> list[int]:
    """All but the think stations, whose demands would dwarf the others."""
    working = ~network.servers.is_think
    return np.flatnonzero(working | ~working.any()).tolist()


def is_bound_only(fit: Fit) -> Array:
    """(stations, classes) true where the interval reaches down to practically zero."""
    lower, upper = fit.interval(0.95)
    return BOUND_ONLY * lower < upper


def _measured(measured: NumberTable | None, network: Network) -> Array:
    if is_single(measured):
        raise InputError("measured must give demands by station, such as {'cpu': {'browse': 0.01}}.")
    rows = by_name(measured, network.stations, "measured", "station")
    return np.array([numbers_by_name(row, network.classes, "measured", "class", zero=True) for row in rows])
