"""The motivating example: 3 stations, 3 classes and θ_kr = k r (Section 2.3)."""

from collections.abc import Iterator

import numpy as np

from benchmarks.paper import published
from benchmarks.paper.fitting import fit_exact_means, fit_options, warm_up
from benchmarks.paper.run import Row, Run, grid
from benchmarks.paper.tables import beside, figure, markdown, table

METHODS = [*published.ESTIMATION_ERROR, "LE-A", "auto"]
SLOW = ["MCI6", "TE-3"]
DEMANDS = np.outer([1.0, 2, 3], [1, 2, 3])
START = np.random.default_rng(0).random((3, 3))


def measure(method: str, jobs: int, time_limit: float) -> list[Row]:
    label = method.removesuffix(", no limit")
    warm_up(label)
    options = fit_options(label, DEMANDS, START, seed=jobs)
    return [fit_exact_means(DEMANDS, jobs, time_limit if label == method else None, options)]


def report(run: Run) -> Iterator[str]:
    methods = [label for label in METHODS if not (run.quick and label in SLOW)]
    populations, limit = [2] if run.quick else [2, 20, 40], run.time_limit(15)
    records = run.measure("estimation", grid(method=methods, jobs=populations, time_limit=[limit]), measure)
    title = "Estimation example: mean error of the demands (%), by jobs per class"
    yield table(title, records, "error", published.ESTIMATION_ERROR)

    rows: dict[str, list[str]] = {label: [label] for label in methods}
    for fit in records.itertuples():
        ours = figure(fit.seconds) + ("" if fit.converged else "*")
        rows[fit.method].append(beside(ours, published.ESTIMATION_SECONDS.get(fit.method, {}).get(fit.jobs)))
    title = f"Estimation example: CPU seconds, with a limit of {limit:g} s; * did not converge"
    yield markdown(title, ["Method", *populations], rows.values())
