"""G on 2,700 small networks, against its exact value (Section 5.3.1)."""

from collections.abc import Iterator

import pmqn
from benchmarks.paper import published
from benchmarks.paper.accuracy import compare, with_errors
from benchmarks.paper.run import Row, Run, grid, random_demands, seed_of
from benchmarks.paper.tables import failures, table

DETERMINISTIC = ["CUB1", "CUB3", "CUB5", "CUB7", "LE", "LE-A", "RAY", "SPA", "auto"]
RANDOM = ["LS1", "LS2", "LS3", "MCI1", "MCI2", "MCI3", "MCI2, floor 0.01"]


def cases(run: Run) -> list[Row]:
    sizes = [2, 4] if run.quick else [2, 4, 6]
    return grid(repetition=run.repetitions(100), stations=sizes, classes=sizes, jobs=[2, 4, 8])


def measure(repetition: int, stations: int, classes: int, jobs: int) -> list[Row]:
    network = random_demands(stations, classes, jobs, repetition), [jobs] * classes, None
    exact = pmqn.log_g_and_grad(*network, method="exact")
    return compare(DETERMINISTIC + RANDOM, network, exact, seed_of(repetition, stations, classes, jobs))


def report(run: Run) -> Iterator[str]:
    records = with_errors(run.measure("small_models", cases(run), measure))
    for kind, labels in ("deterministic", DETERMINISTIC), ("random", RANDOM):
        title = f"Small models, {kind} methods: mean error on G (%), by jobs per class"
        yield table(title, records[records["method"].isin(labels)], "error_on_g", published.SMALL_MODELS)
    yield table("Small models: mean error of the gradient (%)", records, "gradient_error")
    yield failures("Small models: failures (%)", records, "value")
    two = records[records["method"].isin(["LS1", "MCI1"])]
    for size in "stations", "classes":
        yield table(f"Small models: mean error on G (%), by {size}", two, "error_on_g", by=size)
