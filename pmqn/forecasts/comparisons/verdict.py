"""From the draws of each change to a verdict, its reason, and what to run next."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from pmqn.core.numbers import central_interval
from pmqn.core.types import Array
from pmqn.forecasts.comparisons.figures import Key
from pmqn.forecasts.comparisons.result import ChangeRow, Verdict
from pmqn.forecasts.comparisons.run_noise import Change

LIKELY = 0.75
"""The probability, on either side of the tolerance, that decides a figure."""
FALSE_ALARMS = 0.05
"""The most that noise may raise an alarm, over all the figures together."""


class Figure(NamedTuple):
    change: Change
    sensitivity: float
    bound: Literal["before", "after"] | None = None  # the side whose capacity is only a lower bound


def judge(figures: Mapping[Key, Figure], tolerance: float) -> list[ChangeRow]:
    harms = {
        key: one.change.log_ratio * (-1 if key.measure == "capacity" else 1) for key, one in figures.items()
    }
    noise_reach = _noise_reach(list(harms.values()))
    rows = []
    for (key, (change, sensitivity, bound)), harm in zip(figures.items(), harms.values(), strict=True):
        allowed = -np.log1p(-tolerance) if key.measure == "capacity" else np.log1p(tolerance)
        probability = float((harm > allowed).mean())
        # Near the knee a response time magnifies any slowdown, that of a noisy run too. So it is cleared
        # if the slowdown behind it is within the tolerance.
        is_clear = (harm > allowed * sensitivity).mean() <= 1 - LIKELY and probability < 0.5
        is_worse = probability >= LIKELY and np.median(harm) > noise_reach * _scale(harm)
        verdict: Verdict = "cannot tell"
        if is_worse and bound != "after":
            verdict = "regression"
        elif is_clear and bound != "before":
            verdict = "no regression"
        lower, upper = central_interval(np.expm1(change.log_ratio), 0.95)
        row: ChangeRow = {
            "measure": key.measure,
            "station": key.station,
            "class": key.job_class,
            "load": key.load,
            "before": change.before,
            "after": change.after,
            "estimate": change.after / change.before - 1,
            "lower": float(lower),
            "upper": float(upper),
            "probability": probability,
            "verdict": verdict,
            "bound": bound,
        }
        rows.append(row)
    return rows


def _scale(harm: Array) -> float:
    return float(np.median(harm) - np.quantile(harm, 0.1))


def _noise_reach(harms: Sequence[Array]) -> float:
    """How far the luckiest of all these figures gets by chance, in units of each one's `_scale`."""
    highest = np.max([(np.median(harm) - harm) / _scale(harm) for harm in harms], axis=0)
    return float(np.quantile(highest, 1 - FALSE_ALARMS))


def holds_back(row: ChangeRow) -> bool:
    """Whether an undecided figure rules out "no regression".

    The totals must be cleared. A single class or demand may stay vague, as long as it does not look worse.
    """
    is_total = row["measure"] != "demand" and row["class"] is None
    looks_worse = row["probability"] >= 0.5 and row["lower"] > -row["estimate"]
    return row["verdict"] == "cannot tell" and (is_total or looks_worse)
