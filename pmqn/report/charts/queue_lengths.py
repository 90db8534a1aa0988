"""Observed queue-length distributions against the model's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pmqn.core.errors import InputError
from pmqn.core.network import Network
from pmqn.core.states import States
from pmqn.core.types import Array, Names
from pmqn.evidence.observations import Data
from pmqn.evidence.snapshots.populations import drop_miscounts
from pmqn.evidence.snapshots.statistics import group_rows
from pmqn.report.charts import style
from pmqn.report.charts.arguments import pick, snapshots
from pmqn.results.api import FitLike, as_fit
from pmqn.results.fit import Fit
from pmqn.solving.simulation import draw_states

USUAL_STATIONS = 4
MAX_BINS = 40
MAX_POPULATIONS = 16
TAIL = 0.001


@dataclass(frozen=True, eq=False)
class Distributions:
    """For each station that was ever observed, the share of time with 0, 1, 2, ... jobs."""

    network: Network
    observed: dict[int, Array]
    predicted: dict[int, Array]

    def longest_queues(self) -> list[int]:
        is_delay = self.network.servers.is_delay
        queues = [k for k in self.observed if not is_delay[k]] or list(self.observed)
        queues.sort(key=lambda k: -self.observed[k] @ np.arange(len(self.observed[k])))
        return sorted(queues[:USUAL_STATIONS])


def queue_lengths(fit: FitLike, data: Data, *, stations: Names | None = None, ax: Axes | None = None) -> Axes:
    """Plot how often each station held 0, 1, 2, ... jobs, with the data as points and the model as lines.

    Use it to check the model. For single-server and delay stations a fit matches only the mean queue
    lengths, so agreement in shape is evidence that the model suits the system. The lines come from
    simulating the network at its estimated service demands, with the numbers of jobs that are in the data.

    Parameters
    ----------
    fit : ArviZ object, MapFit or path
        The result of `pmqn.fit` or `pmqn.fit_map`, or the path of a saved fit.
    data : States, DataFrame, path or array_like of shape (samples, stations, classes)
        Snapshots of the fit's stations and classes. They may be from another run, at another load.
    stations : str or sequence of str, optional
        Up to six stations to draw. By default the four with the longest queues are drawn.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pmqn
    >>> states = pmqn.demo_states()
    >>> fit = pmqn.fit_map(states, think_time={"browse": 0.4, "search": 0.8, "checkout": 0.3})
    >>> ax = pmqn.plot.queue_lengths(fit, states)
    >>> ax.figure.savefig("queue_lengths.png")
    """
    found = distributions(as_fit(fit), snapshots(data))
    rows = found.longest_queues() if stations is None else pick(stations, found.network.stations, "stations")
    if len(rows) > len(style.COLOURS):
        raise InputError(f"{len(rows)} stations are too many for one plot. Name up to {len(style.COLOURS)}.")
    for k in rows:
        if k not in found.observed:
            raise InputError(f"Station {found.network.stations[k]!r} was never observed. Leave it out.")
    return draw(style.axes(ax), found, rows)


def distributions(fit: Fit, trace: States) -> Distributions:
    network, demands = fit.network, fit.estimate
    check_same_names(network, trace)
    trace, populations = drop_miscounts(trace)
    order = [trace.stations.index(name) for name in network.stations]
    classes = [trace.classes.index(name) for name in network.classes]
    populations, group = _representatives(populations[:, classes])
    jobs = trace.counts.sum(axis=2, dtype=np.int64)
    size = max(jobs.max(), populations.sum(axis=1).max()) + 1
    rng = np.random.default_rng(0)
    n_draws = np.clip(1e7 / demands.size, 2000, 100_000) * np.bincount(group) / len(group)
    simulated = []
    for population, n in zip(populations, n_draws, strict=True):
        loaded = replace(network, demands=demands, population=population)
        simulated.append(draw_states(loaded, math.ceil(n) + 200, rng, 3e6).sum(axis=2))
    observed, predicted = {}, {}
    for k, column in enumerate(order):
        seen = np.ones(len(jobs), bool) if trace.observed is None else trace.observed[:, column]
        if seen.any():
            observed[k] = np.bincount(jobs[seen, column], minlength=size) / seen.sum()
            weights = np.bincount(group[seen], minlength=len(populations)) / seen.sum()
            predicted[k] = weights @ [np.bincount(one[:, k], minlength=size) / len(one) for one in simulated]
    return Distributions(network, observed, predicted)


def check_same_names(network: Network, trace: States) -> None:
    for kind in ("stations", "classes"):
        if unmatched := sorted(set(getattr(network, kind)) ^ set(getattr(trace, kind))):
            raise InputError(
                f"The data and the fit have different {kind}: only one of them has {unmatched[0]!r}. "
                "Read the data with the same options as for the fit."
            )


def _representatives(populations: Array) -> tuple[Array, Array]:
    """A few populations to simulate, and the one that stands for each snapshot's."""
    distinct, group = group_rows(populations)
    if len(distinct) > MAX_POPULATIONS:
        parts = np.array_split(np.argsort(populations.sum(axis=1), kind="stable"), MAX_POPULATIONS)
        distinct = np.array([np.round(populations[part].mean(axis=0)) for part in parts])
        for i, part in enumerate(parts):
            group[part] = i
    return distinct.astype(np.int64), group


def draw(ax: Axes, found: Distributions, rows: Sequence[int]) -> Axes:
    running = np.cumsum([shares[k] for k in rows for shares in (found.observed, found.predicted)], axis=1)
    low, high = int((running > TAIL).argmax(axis=1).min()), int((running >= 1 - TAIL).argmax(axis=1).max())
    width = math.ceil((high - low + 1) / MAX_BINS)
    starts = np.arange(low, high + 1, width)
    centres = starts + (width - 1) / 2
    names = style.short_names(found.network.stations)
    for k, colour, marker in zip(rows, style.COLOURS, style.MARKERS, strict=False):
        label = f"{style.literal(names[k])}, observed"
        observed = np.add.reduceat(found.observed[k][: starts[-1] + width], starts)
        predicted = np.add.reduceat(found.predicted[k][: starts[-1] + width], starts)
        ax.plot(centres, observed, marker, color=colour, markersize=5, label=label, clip_on=False)
        line = "-" if len(centres) > 1 else "_"
        ax.plot(centres, predicted, line, color=colour, linewidth=1.3, markersize=20)
    ax.plot([], [], color=style.ink() if len(rows) > 1 else style.COLOURS[0], linewidth=1.3, label="Model")
    ax.set_xlim(low - width / 2, max(centres[-1], low + 1) + width / 2)
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")
    style.legend_above(ax)
    x_label = "Jobs at the station" + (f", in groups of {width}" if width > 1 else "")
    return style.finish(ax, x_label, "Share of snapshots")
