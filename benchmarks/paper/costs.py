"""What one call of `log_g` costs, by each method at its default options."""

import time
import timeit
from collections.abc import Iterator
from functools import partial

import pmqn
from benchmarks.paper.run import Row, Run, grid, random_demands
from benchmarks.paper.tables import markdown

METHODS = ["ca", "gj", "recal", "mom", "explicit", "lti", "cub", "le", "spa", "le-a", "ls", "mci"]
SIZES = [[3, 3, 2], [3, 3, 40], [3, 30, 4], [30, 2, 60], [64, 64, 64]]  # stations, classes, jobs per class


def measure(method: str, size: list[int]) -> list[Row]:
    _, classes, jobs = size
    call = partial(pmqn.log_g, random_demands(*size, 0), [jobs] * classes, method=method)
    pmqn.log_g(random_demands(2, 2, 1, 0), [1, 1], method=method)  # compile
    timer = timeit.Timer(call, timer=time.process_time)
    try:
        seconds = timer.timeit(1)
    except pmqn.BudgetError:
        return [{"cost": "over budget"}]
    except pmqn.NumericalError:
        return [{"cost": "cancels"}]
    if repeats := int(0.1 / max(seconds, 1e-3)):
        seconds = timer.timeit(repeats) / repeats
    return [{"cost": f"{float(f'{1000 * seconds:.2g}'):,g}"}]


def report(run: Run) -> Iterator[str]:
    sizes = SIZES[:1] if run.quick else SIZES
    costs = run.measure("costs", grid(method=METHODS, size=sizes), measure).groupby("method", sort=False)
    yield markdown(
        "CPU milliseconds per call, by stations × classes × jobs per class",
        ["Method", *(" × ".join(map(str, size)) for size in sizes)],
        [[f"`{method}`", *calls["cost"]] for method, calls in costs],
    )
