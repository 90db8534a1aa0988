"""How far one method's log G and gradient lie from a reference."""

import math
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pmqn
from benchmarks.paper.labels import method_for
from benchmarks.paper.run import Row

STEP = 1e-6
MOST_EXACT_DIRECTIONS = 36
RANDOM_DIRECTIONS = 8


def compare(
    labels: Iterable[str], network: tuple[Any, ...], reference: tuple[float, np.ndarray], seed: int
) -> list[Row]:
    """A row for each method, with NaN where it refuses or fails.

    The gradient's error is ‖Q̂ − Q‖ / ‖Q‖ as a percentage, with Q = ∂ log G / ∂ log demands.
    """
    demands, *others = network
    queue_length = demands * reference[1]
    rows = []
    for label in labels:
        method = method_for(label, seed)
        value = distance = seconds = math.nan
        try:
            start = time.process_time()
            value = pmqn.log_g(*network, method=method)
            seconds = time.process_time() - start
            try:
                gradient = pmqn.log_g_and_grad(*network, method=method)[1]
                distance = float(np.linalg.norm(demands * gradient - queue_length))
            except pmqn.MethodError:
                log_g = partial(pmqn.log_g, population=others[0], servers=others[1], method=method)
                distance = _numerical_distance(log_g, demands, value, queue_length, seed)
        except (pmqn.MethodError, pmqn.NumericalError):
            pass
        rows.append(
            {
                "method": label,
                "value": value,
                "reference": reference[0],
                "gradient_error": 100 * distance / float(np.linalg.norm(queue_length)),
                "seconds": seconds,
            }
        )
    return rows


def _numerical_distance(
    log_g: Callable[[np.ndarray], float], demands: np.ndarray, value: float, target: np.ndarray, seed: int
) -> float:
    """Forward differences, at one seed. On a large network, along random signs: E (d·e)² = ‖e‖²."""
    if demands.size <= MOST_EXACT_DIRECTIONS:
        directions, weight = np.eye(demands.size).reshape(-1, *demands.shape), 1.0
    else:
        directions = np.random.default_rng([seed, 1]).choice([-1, 1], (RANDOM_DIRECTIONS, *demands.shape))
        weight = 1 / RANDOM_DIRECTIONS
    errors = [(log_g(demands * np.exp(STEP * d)) - value) / STEP - (d * target).sum() for d in directions]
    return math.sqrt(weight * np.square(errors).sum())


def with_errors(records: pd.DataFrame) -> pd.DataFrame:
    """Add the absolute error on log G, and the percentage errors on G and on log G."""
    difference = records["value"] - records["reference"]
    return records.assign(
        absolute_error=difference.abs(),
        error_on_g=100 * np.expm1(difference.clip(upper=700)).abs(),
        error_on_log_g=100 * (difference / records["reference"]).abs(),
    )
