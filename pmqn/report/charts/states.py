"""Snapshots over time."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from pmqn.core.types import Array, Names
from pmqn.evidence.observations import Data
from pmqn.report.charts import style
from pmqn.report.charts.arguments import pick, snapshots

MAX_POINTS = 200
MAX_LABELS = 40


def states(
    data: Data,
    *,
    stations: Names | None = None,
    classes: Names | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the number of jobs at each station over time, to spot a warm-up or a change of load.

    A long recording is averaged down to about 200 points. Up to six stations are drawn as lines, and more
    as the rows of a heat map. There is a gap where a station was not observed or the recording paused.

    Parameters
    ----------
    data : States, DataFrame, path or array_like of shape (samples, stations, classes)
        The snapshots.
    stations : str or sequence of str, optional
        The stations to draw. By default all are drawn.
    classes : str or sequence of str, optional
        The classes whose jobs are counted together. By default all are.
    unit : str, optional
        The name of the unit of ``States.times``, such as ``"s"``. It is used only in labels.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pmqn
    >>> ax = pmqn.plot.states(pmqn.demo_states(), stations=["cpu", "lock"], unit="s")
    >>> ax.figure.savefig("states.png")
    """
    trace = snapshots(data)
    rows, counted = pick(stations, trace.stations, "stations"), pick(classes, trace.classes, "classes")
    pauses = _pauses(trace.times)
    length = math.ceil(len(trace) / MAX_POINTS)
    starts = np.union1d(np.arange(0, len(trace), length), pauses)
    ends = np.append(starts[1:], len(trace))
    # Stretch by stretch, so that no copy of a long trace is made.
    means = np.full((len(starts), len(rows)), np.nan)
    for mean, start, end in zip(means, starts, ends, strict=True):
        jobs = trace.counts[start:end].sum(axis=0, dtype=np.int64)[np.ix_(rows, counted)].sum(axis=1)
        seen = end - start if trace.observed is None else trace.observed[start:end].sum(axis=0)[rows]
        np.divide(jobs, seen, out=mean, where=seen > 0)
    breaks = np.searchsorted(starts, pauses)
    means = np.insert(means, breaks, np.nan, axis=0)
    first, last = trace.times[starts], trace.times[ends - 1]
    first, last = np.insert(first, breaks, last[breaks - 1]), np.insert(last, breaks, first[breaks])

    names = style.short_names(trace.stations)
    labels = [style.literal(names[k]) for k in rows]
    quantity = "Jobs" + (f" (mean of {length:,} snapshots)" if length > 1 else "")
    x_label = "Time" + ("" if unit is None else f" ({style.time_unit(unit)})")
    ax = style.axes(ax, height(len(rows)))
    ax.locator_params(axis="x", nbins=5)
    if len(rows) > len(style.COLOURS):
        _heat_map(ax, np.append(first, last[-1]), means, labels, quantity)
        ax.set_xlabel(x_label)
        return ax
    _lines(ax, (first + last) / 2, means, labels)
    return style.finish(ax, x_label, quantity)


def height(n_stations: int) -> float:
    """Inches for a figure of this many stations."""
    return max(style.SIZE[1], 0.9 + 0.16 * min(n_stations, MAX_LABELS))


def _pauses(times: Array) -> Array:
    """The snapshots that come after a pause long enough to see."""
    steps = np.diff(times)
    if not steps.size:
        return np.zeros(0, int)
    return np.flatnonzero(steps > max(10 * np.median(steps), (times[-1] - times[0]) / 50)) + 1


def _lines(ax: Axes, times: Array, means: Array, labels: Sequence[str]) -> None:
    for series, label, colour in zip(means.T, labels, style.COLOURS, strict=False):
        (line,) = ax.plot(times, series, color=colour, linewidth=1.3, label=label)
        gaps = np.pad(np.isnan(series), 1, constant_values=True)
        if (alone := gaps[:-2] & gaps[2:] & ~gaps[1:-1]).any():  # a point between two gaps makes no line
            line.set(marker=".", markevery=alone.tolist())
    ax.set_ylim(bottom=0)
    ax.margins(x=0.01)
    style.legend_above(ax)


def _heat_map(ax: Axes, edges: Array, means: Array, labels: Sequence[str], quantity: str) -> None:
    if edges[0] == edges[-1]:
        edges = edges[0] + np.linspace(0, 1, len(edges))
    rows = np.arange(len(labels) + 1) - 0.5
    # A root scale keeps the small queues visible beside a crowded think station.
    mesh = ax.pcolormesh(edges, rows, means.T, cmap="viridis", norm=PowerNorm(0.5, vmin=0), rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=quantity)
    step = math.ceil(len(labels) / MAX_LABELS)
    ax.set_yticks(range(0, len(labels), step), labels[::step], fontsize="small")
    ax.set_ylim(rows[-1], rows[0])
