"""The optimisation study's problems: true demands, their mean queue lengths, and a starting point."""

from functools import partial
from typing import NamedTuple

import numpy as np

import pmqn
from benchmarks.paper.run import Row, Run, grid, random_demands, seed_of


class Program(NamedTuple):
    name: str
    repetition: int
    jobs: int
    demands: np.ndarray
    start: np.ndarray
    queue_length: np.ndarray
    is_exact: bool


def n_samples(run: Run) -> int:
    """Monte Carlo, in the true queue lengths and in `auto` alike, is run for this many snapshots."""
    return 100 if run.quick else 10_000


def _true_means(repetition: int, stations: int, classes: int, jobs: int, run: Run) -> list[Row]:
    demands, population = random_demands(stations, classes, jobs, repetition), [jobs] * classes
    seed = seed_of(repetition, stations, classes, jobs, "truth")
    calibrated = pmqn.calibrate(demands, population, n_samples=n_samples(run), rng=seed)
    queue_length = demands * pmqn.log_g_and_grad(demands, population, method=calibrated)[1]
    return [{"queue_length": queue_length.tolist(), "is_exact": calibrated.reference != "monte carlo"}]


def programs(run: Run) -> list[Program]:
    sizes = [2, 8] if run.quick else [2, 4, 8, 16, 32]
    cases = grid(repetition=run.repetitions(15), stations=sizes, classes=sizes, jobs=[2, 20, 40])
    found = []
    for row in run.measure("true_queue_lengths", cases, partial(_true_means, run=run)).itertuples():
        name = f"{row.stations}x{row.classes}-{row.jobs}-{row.repetition}"
        demands = random_demands(row.stations, row.classes, row.jobs, row.repetition)
        start = np.random.default_rng(seed_of(name, "start")).random(demands.shape)
        found.append(
            Program(name, row.repetition, row.jobs, demands, start, np.array(row.queue_length), row.is_exact)
        )
    return found
