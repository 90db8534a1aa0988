"""Demands with their intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from pmqn.core.arguments import by_name, numbers_by_name, think_stations
from pmqn.core.errors import InputError
from pmqn.core.network import Array, Servers
from pmqn.report.charts import style
from pmqn.report.charts.arguments import pick
from pmqn.results.info import FitInfo, estimates_of

MAX_ROWS = 30
WIDEST_LINEAR = 50
"""The ratio between demands beyond which the small ones would vanish on a linear axis."""
BOUND_ONLY = 500
"""A 95% interval spans a ratio of about 5,000 for a demand never seen, and 40 for one seen once."""


def demands(
    fit: Any,
    *,
    stations: Any = None,
    classes: Any = None,
    measured: Any = None,
    probability: float = 0.95,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Service demands with their intervals, one row for each station and class.

    Of more than 30, the 30 largest are drawn. The axis is logarithmic where they differ widely. A demand
    that the data bound only from above, as when it was never seen, is an arrow at that bound.

    Parameters
    ----------
    fit : ArviZ object, MapFit or path
    stations, classes : str or sequence of str, optional
        Those to draw. By default all, except for think times.
    measured : dict by station or array_like (stations, classes), optional
        Demands known in another way, such as ``{"cpu": {"browse": 0.01}}``.
    probability : float
        The probability inside each interval.
    unit : str, optional
        The name of the anchors' unit of time, such as ``"s"``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    info, estimate, lower, upper = estimates_of(fit, probability)
    bounded, known = is_bound_only(fit), _measured(measured, info)
    rows = usual_stations(info) if stations is None else pick(stations, info.stations, "stations")
    cells = np.array([(k, r) for k in rows for r in pick(classes, info.classes, "classes")])
    k, r = cells[np.sort(np.argsort(-estimate[*cells.T], kind="stable")[:MAX_ROWS])].T
    estimate, lower, upper, bounded, known = (
        table[k, r] for table in (estimate, lower, upper, bounded, known)
    )
    group = np.cumsum(np.diff(k, prepend=k[0]) != 0)
    y = np.arange(len(k)) + 0.4 * group

    ax, colour = style.axes(ax, height(len(k))), style.COLOURS[0]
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
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.locator_params(axis="x", nbins=5)
    station_names, class_names = style.short_names(info.stations), style.short_names(info.classes)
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


def usual_stations(info: FitInfo) -> list[int]:
    """All but the think stations, whose demands would dwarf the others."""
    working = ~think_stations(info.stations, Servers(info.servers))
    return np.flatnonzero(working | ~working.any()).tolist()


def is_bound_only(fit: Any) -> Array:
    """(stations, classes) true where the interval reaches down to practically zero."""
    _, _, lower, upper = estimates_of(fit, 0.95)
    return BOUND_ONLY * lower < upper


def _measured(measured: Any, info: FitInfo) -> Array:
    if measured is not None and not isinstance(measured, Mapping | list | tuple) and np.ndim(measured) == 0:
        raise InputError("measured must give demands by station, such as {'cpu': {'browse': 0.01}}.")
    rows = by_name(measured, info.stations, "measured", "station")
    return np.array([numbers_by_name(row, info.classes, "measured", "class", zero=True) for row in rows])
