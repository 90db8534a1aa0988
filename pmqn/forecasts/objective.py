"""A limit on response time, and the search for where it stops being met."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmqn.core.arguments import numbers_by_name
from pmqn.core.errors import InputError
from pmqn.core.types import Array, Numbers
from pmqn.forecasts.prediction import Prediction


class Objective(NamedTuple):
    limits: Array  # (classes,) on the percentile if the prediction has one, and else on the mean
    limited: Array  # (classes,) which have a limit and a load

    def chance(self, prediction: Prediction) -> float:
        """That every limit is met."""
        times = (prediction.percentile or prediction.response_time).draws
        return float((times[:, self.limited] <= self.limits[self.limited]).all(axis=1).mean())


def check_objective(response_time: Numbers, classes: tuple[str, ...], loads: Array) -> Objective:
    limits = numbers_by_name(response_time, classes, "response_time", "class")
    limited = ~np.isnan(limits) & (loads > 0)
    if not limited.any():
        raise InputError("response_time gives no limit for any class in the mix.")
    return Objective(limits, limited)


def last_true(holds: Callable[[int], bool], first: int, guess: int, most: int) -> int:
    """The last whole number from `first` to `most` that `holds`, as all before it do, or else `first` − 1."""
    if not holds(first):
        return first - 1
    best, too_many = first, None
    while best < most if too_many is None else too_many - best > 1:
        trial = min(max(2 * best, guess), most) if too_many is None else (best + too_many) // 2
        if holds(trial):
            best = trial
        else:
            too_many = trial
    return best
