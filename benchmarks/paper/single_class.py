"""Estimating θ_k = k / K for one class, from equal demands (Section 5.4.3)."""

from collections.abc import Iterator

import numpy as np

from benchmarks.paper import published
from benchmarks.paper.fitting import fit_exact_means, fit_options
from benchmarks.paper.run import Row, Run, grid
from benchmarks.paper.tables import beside, figure, markdown


def measure(method: str, stations: int, jobs: int) -> list[Row]:
    demands = np.arange(1, stations + 1)[:, None] / stations
    options = fit_options(method, demands, np.full_like(demands, 1 / stations), seed=0)
    return [fit_exact_means(demands, jobs, None, options)]


def report(run: Run) -> Iterator[str]:
    sizes = [2, 4] if run.quick else [2, 4, 8, 16, 32]
    cases = grid(method=[*published.SINGLE_CLASS, "auto"], stations=sizes, jobs=[2, 20, 40])
    rows = [
        [
            label,
            beside(figure(fits["error"].mean()), published.SINGLE_CLASS.get(label)),
            (~fits["converged"] & fits["error"].notna()).sum(),
            fits["error"].isna().sum(),
        ]
        for label, fits in run.measure("single_class", cases, measure).groupby("method", sort=False)
    ]
    header = ["Method", "Mean error of the demands (%)", "Did not converge", "Failed"]
    yield markdown(f"One class: {3 * len(sizes)} fits for each method", header, rows)
