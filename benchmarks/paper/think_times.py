"""The small networks again, with a delay station (Section 5.3.3)."""

import math
from collections.abc import Iterator

import numpy as np

import pmqn
from benchmarks.paper import published, small_models
from benchmarks.paper.accuracy import compare, with_errors
from benchmarks.paper.run import Row, Run, random_demands
from benchmarks.paper.tables import failures, table

METHODS = ["PAN", "LE", "SPA", "auto"]


def measure(repetition: int, stations: int, classes: int, jobs: int, think_time: float) -> list[Row]:
    queues = random_demands(stations, classes, jobs, repetition)
    demands = np.vstack([queues, np.full(classes, think_time * queues.max())])
    network = demands, [jobs] * classes, [1] * stations + [math.inf]
    return compare(METHODS, network, pmqn.log_g_and_grad(*network, method="exact"), seed=0)


def report(run: Run) -> Iterator[str]:
    cases = [case | {"think_time": ratio} for case in small_models.cases(run) for ratio in (0.1, 1, 10, 100)]
    records = with_errors(run.measure("think_times", cases, measure))
    for title, value, figures in [
        ("mean error on G (%), by think time over the largest demand", "error_on_g", published.THINK_TIMES),
        ("mean error on log G (%)", "error_on_log_g", None),
        ("mean error of the gradient (%)", "gradient_error", None),
    ]:
        yield table(f"Think times: {title}", records, value, figures, by="think_time")
    yield failures("Think times: refusals (%)", records, "value", by="think_time")
