"""The arguments that several plots take."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pmqn.core.arguments import known_name
from pmqn.core.errors import InputError
from pmqn.core.numbers import as_numbers
from pmqn.core.states import States
from pmqn.core.types import Names, SupportsArray
from pmqn.evidence.observations import Data, as_states

Points = Mapping[int, float] | Mapping[float, float] | SupportsArray
"""Measurements by total number of jobs, as a dict or a pandas Series."""


def snapshots(data: Data) -> States:
    states = as_states(data)
    if not isinstance(states, States):
        raise InputError("Mean queue lengths cannot be plotted as snapshots. Give States, a table or a path.")
    return states


def pick(wanted: Names | None, names: Sequence[str], argument: str) -> list[int]:
    """The positions of the `wanted` stations or classes, or of all where that is None."""
    if wanted is None:
        return list(range(len(names)))
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    kind = "class" if argument == "classes" else "station"
    chosen = [known_name(name, names, argument, kind) for name in (wanted if several else [wanted])]
    if not chosen:
        raise InputError(f"{argument} is empty. Name at least one, or leave it out.")
    return [names.index(name) for name in dict.fromkeys(chosen)]


def measured_points(measured: Points | None, argument: str = "measured") -> dict[float, float]:
    """Checked {total jobs: value}, in order of load."""
    if measured is None:
        return {}
    measured = measured.to_dict() if hasattr(measured, "to_dict") else measured
    advice = (
        f"{argument} must map total numbers of jobs to finite values ≥ 0, such as {{20: 44.9, 40: 76.8}}."
    )
    if not isinstance(measured, Mapping):
        raise InputError(advice)
    try:
        points = as_numbers([(float(load), float(value)) for load, value in measured.items()], argument)
    except (TypeError, ValueError):
        raise InputError(advice) from None
    if not (np.isfinite(points) & (points >= 0)).all():
        raise InputError(advice)
    return dict(sorted(points.tolist()))
