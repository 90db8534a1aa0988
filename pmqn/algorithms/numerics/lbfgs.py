"""Maximising a log density, by L-BFGS with a preconditioner.

SciPy's takes no preconditioner, and without one a thousand demands need hundreds of steps, not ten.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pmqn.core.deadline import OutOfTime, check_time
from pmqn.core.errors import MethodError, NumericalError
from pmqn.core.types import Array

Objective = Callable[[Array], tuple[float, Array]]

MAX_STEPS = 1000
MAX_MOVE = 3.0


class SearchResult(NamedTuple):
    vector: Array
    converged: bool


def ascend(
    objective: Objective, start: Array, precondition: Callable[[Array], Array], tolerance: float
) -> SearchResult:
    """Climb until the preconditioned gradient is below `tolerance` in every coordinate, or time runs out."""
    point = start
    history: deque[tuple[Array, Array]] = deque(maxlen=30)
    with suppress(OutOfTime):
        value, gradient = objective(point)
        for _ in range(MAX_STEPS):
            if np.abs(precondition(gradient)).max() < tolerance:
                return SearchResult(point, True)
            found = _search(objective, point, value, gradient, _direction(gradient, history, precondition))
            if found is None:
                if not history:
                    break
                history.clear()
                continue
            move, value, new_gradient = found
            if move @ (gradient - new_gradient) > 0:
                history.append((move, gradient - new_gradient))
            point, gradient = point + move, new_gradient
    return SearchResult(point, False)


def _direction(
    gradient: Array, history: deque[tuple[Array, Array]], precondition: Callable[[Array], Array]
) -> Array:
    direction = gradient.copy()
    weights = []
    for move, change in reversed(history):
        weights.append(move @ direction / (move @ change))
        direction -= weights[-1] * change
    direction = precondition(direction)
    for (move, change), weight in zip(history, reversed(weights), strict=True):
        direction += (weight - change @ direction / (move @ change)) * move
    return direction * min(1, MAX_MOVE / np.abs(direction).max())


def _search(
    objective: Objective, point: Array, value: float, gradient: Array, move: Array
) -> tuple[Array, float, Array] | None:
    """Halve `move` until it climbs. Near the top the value is lost in rounding, so the slope decides."""
    for _ in range(25):
        check_time()
        try:
            with np.errstate(divide="ignore"):
                reached, slope = objective(point + move)
        except (MethodError, NumericalError):  # outside the method's domain: step back
            reached, slope = -np.inf, gradient
        gain, expected = reached - value, gradient @ move
        if gain > 1e-4 * expected or (
            gain > -1e-10 * (1 + abs(value)) and abs(slope @ move) < 0.9 * expected
        ):
            return move, reached, slope
        move = move / 2
    return None
