"""The paper's estimation problem: demands from mean queue lengths and each class's total demand."""

import math
import time
import warnings
from typing import Any

import numpy as np

import pmqn
from benchmarks.paper.labels import method_for
from benchmarks.paper.run import Row


def exact_queue_length(demands: np.ndarray, jobs: int) -> np.ndarray:
    return demands * pmqn.log_g_and_grad(demands, [jobs] * demands.shape[1], method="exact")[1]


def fit_options(label: str, demands: np.ndarray, start: np.ndarray, seed: int) -> dict[str, Any]:
    """Maximum likelihood. As in the paper, a random method draws afresh at every call."""
    return {
        "total_demand": demands.sum(axis=0),
        "prior": "flat",
        "method": method_for(label, np.random.default_rng(seed)),
        "start": start,
        "checks": False,
        "random_seed": seed,
    }


def percentage_error(estimate: np.ndarray, demands: np.ndarray) -> float:
    return float(100 * np.mean(np.abs(estimate - demands) / demands))


def warm_up(label: str) -> None:
    """Compile a method's kernels, so that no time limit is spent on that."""
    if not label.startswith(("MCI", "TE")):
        demands = np.array([[1.0], [2.0]])
        fit_exact_means(demands, 2, None, fit_options(label, demands, demands, seed=0))
    else:
        pmqn.log_g([[1.0], [2.0]], [2], method=method_for(label, 0))


def fit_exact_means(demands: np.ndarray, jobs: int, time_limit: float | None, options: dict[str, Any]) -> Row:
    """One fit, with an error of NaN where it fails. One that stops early is scored where it stopped."""
    queue_length = exact_queue_length(demands, jobs)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=pmqn.PmqnWarning):  # `converged` records it
        try:
            fit = pmqn.fit_map(queue_length, n_samples=10**6, time_limit=time_limit, **options)
            error, converged = percentage_error(fit.demands, demands), bool(fit.converged)
        except (pmqn.MethodError, pmqn.NumericalError):
            error, converged = math.nan, False
    return {"error": error, "converged": converged, "seconds": time.process_time() - start}
