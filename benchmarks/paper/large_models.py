"""log G on networks too large for an exact method (Section 5.3.2).

The reference is `pmqn.calibrate`: Hamiltonian Monte Carlo for the gradient, and bridge sampling for the
value. On the first network of each size it is checked against a second run, and so is the paper's own
reference, MCI with 10⁷ samples.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import pmqn
from benchmarks.paper import published
from benchmarks.paper.accuracy import compare, with_errors
from benchmarks.paper.labels import method_for
from benchmarks.paper.run import Row, Run, grid, random_demands, seed_of
from benchmarks.paper.tables import failures, figure, markdown, table

DETERMINISTIC = ["CUB1", "LE", "LE-A", "RAY", "SPA"]
RANDOM = ["LS1", "LS2", "LS3", "MCI1", "MCI2", "MCI3", "MCI3, floor 0.01"]
REFERENCE_CHECKS = {
    "standard_error": "Reference: its standard error on log G",
    "second_value": "A second run: difference in log G",
    "second_gradient": "A second run: difference in the gradient (%)",
    "mci_standard_error": "MCI7: its standard error on log G",
    "mci_value": "MCI7: difference in log G",
}


def measure(repetition: int, stations: int, classes: int, jobs: int, quick: bool) -> list[Row]:
    demands, seed = (
        random_demands(stations, classes, jobs, repetition),
        seed_of(repetition, stations, classes, jobs),
    )
    network = demands, [jobs] * classes, None
    calibrate = partial(pmqn.calibrate, *network, n_samples=10 if quick else 10_000)
    calibrated = calibrate(rng=seed_of(seed, "reference"))
    value, gradient = pmqn.log_g_and_grad(*network, method=calibrated)
    rows = compare(DETERMINISTIC + RANDOM, network, (value, gradient), seed)
    if repetition == 0:
        second = pmqn.log_g_and_grad(*network, method=calibrate(rng=seed_of(seed, "second")))
        plain = pmqn.log_g(*network, method=method_for("MCI3" if quick else "MCI7", seed))
        distance = np.linalg.norm(demands * (second[1] - gradient)) / np.linalg.norm(demands * gradient)
        rows.append(
            {
                "method": "reference",
                "standard_error": calibrated.value_error,
                "second_value": abs(second[0] - value),
                "second_gradient": 100 * float(distance),
                "mci_standard_error": plain.standard_error,
                "mci_value": abs(plain - value),
            }
        )
    return rows


def measure_fixed_floor(repetition: int, stations: int, classes: int, jobs: int, quick: bool) -> list[Row]:
    """MCI7 with its rates held above 0.01, a floor that reproduces the paper's other MCI figures."""
    demands = random_demands(stations, classes, jobs, repetition)
    method = method_for(f"MCI{3 if quick else 7}, floor 0.01", seed_of(repetition, stations, classes, jobs))
    return [{"fixed_floor": pmqn.log_g(demands, [jobs] * classes, method=method)}]


def report(run: Run) -> Iterator[str]:
    sizes, populations = ([16], [2, 64]) if run.quick else ([16, 32, 64], [2, 4, 8, 16, 32, 64])
    cases = grid(repetition=run.repetitions(3), stations=sizes, classes=sizes, jobs=populations)
    everything = run.measure("large_models", cases, partial(measure, quick=run.quick))
    records = with_errors(everything[everything["method"] != "reference"])
    for kind, labels in ("deterministic", DETERMINISTIC), ("random", RANDOM):
        title = f"Large models, {kind} methods: mean error on log G (%), by jobs per class"
        yield table(title, records[records["method"].isin(labels)], "error_on_log_g", published.LARGE_MODELS)
    yield table("Large models: mean absolute error on log G", records, "absolute_error")
    yield table("Large models: mean error of the gradient (%)", records, "gradient_error")
    yield failures("Large models: failures (%)", records, "value")
    means = everything.groupby("jobs")[list(REFERENCE_CHECKS)].mean()
    rows = [[name, *map(figure, means[column])] for column, name in REFERENCE_CHECKS.items()]
    yield markdown("Large models: the reference's own error, as means", ["Check", *populations], rows)

    heavy = [case for case in cases if case["repetition"] == 0 and case["jobs"] >= 16]
    floored = run.measure("fixed_floor", heavy, partial(measure_fixed_floor, quick=run.quick))
    le = records[records["method"] == "LE"].merge(floored)
    compared = pd.concat(
        [
            le.assign(method="MCI7, floor 0.01, against our reference", value=le["fixed_floor"]),
            le.assign(method="LE, against our reference"),
            le.assign(method="LE, against MCI7, floor 0.01", reference=le["fixed_floor"]),
        ]
    )
    title = "Large models: mean error on log G (%), by choice of reference"
    yield table(title, with_errors(compared), "error_on_log_g")
