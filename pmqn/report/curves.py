"""A report's pictures against load, for one run or for two together."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from pmqn.forecasts.sweep import Sweep, sweep
from pmqn.report.answers import Aim
from pmqn.report.charts import load, style
from pmqn.report.svg import Picture, picture
from pmqn.results.fit import Fit


def shared_sweeps(runs: dict[str, Fit], aim: Aim | None) -> dict[str, Sweep]:
    """Each run's, out to the same load."""
    percent = None if aim is None else aim.percent
    if len(runs) == 1:
        return {name: load.fine_sweep(fit, percent) for name, fit in runs.items()}
    loads = np.unique(np.concatenate([load.fine_sweep(fit).loads for fit in runs.values()]))
    return {name: sweep(fit, loads, percentile=percent) for name, fit in runs.items()}


def curve_pictures(
    curves: dict[str, Sweep], unit: str | None, measured: dict[float, float], aim: Aim | None
) -> dict[str, Picture | None]:
    """The `measured` throughputs are the last run's."""
    *_, last = curves

    def draw(plot: Callable[..., Axes], points: dict[float, float], limit: float | None, ax: Axes) -> None:
        for name, curve in curves.items():
            plot(
                curve, measured=points or None if name == last else None, label=name or None, unit=unit, ax=ax
            )
        if limit is not None:
            ax.axhline(limit, color=style.ink(), linewidth=1, linestyle=":", label="Objective")
            style.legend_above(ax)

    percent, limit = (None, None) if aim is None else (aim.percent, aim.line)
    by_percentile = partial(draw, partial(load.response_time, percentile=percent), {}, limit)
    return {
        "throughput": picture(partial(draw, load.throughput, measured, None), 3.5),
        "response_time": picture(partial(draw, load.response_time, {}, None if percent else limit), 3.3),
        "percentile": picture(by_percentile, 3.3) if percent else None,
    }
