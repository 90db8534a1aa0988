"""Published curves of throughput against load, and TeaStore on more cores than it was fitted to."""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import pmqn
from benchmarks.forecasts.common import DATA, covers, errors, fitted, width


def scalability_law(seen, loads):
    """Gunther's Universal Scalability Law, fitted by least squares with both coefficients in [0, 1]."""
    unit = seen.throughput.iloc[0] / seen.users.iloc[0]

    def law(users, rate, contention, coherency):
        return rate * users / (1 + (users - 1) * (contention + coherency * users))

    def misses(coefficients):
        return law(seen.users, *coefficients) - seen.throughput / unit

    start = [1, 0.01, 1e-4]
    found = least_squares(misses, start, bounds=(0, [np.inf, 1, 1]), x_scale=start)
    return unit * law(np.asarray(loads, float), *found.x)


def tasks(path, sample):
    """Forecast the second half of a curve, and its last two levels."""
    curve = pd.read_csv(path)
    for n_seen in sorted({max(3, -(-len(curve) // 2)), len(curve) - 2}):
        seen, later = curve[:n_seen], curve[n_seen:]
        throughput = pmqn.sweep(fitted(seen, sample), later.users).total_throughput
        yield {
            "curve": path.stem,
            "levels seen": n_seen,
            "pmqn": errors(throughput, later.throughput).mean(),
            "scalability law": np.abs(scalability_law(seen, later.users) / later.throughput - 1).mean(),
            "last value": np.abs(seen.throughput.iloc[-1] / later.throughput - 1).mean(),
            "covered": covers(throughput, later.throughput).mean(),
            "upper/lower": np.median(width(throughput)),
        }


def more_cores(sample):
    runs = pd.read_csv(DATA / "teastore.csv")
    fit = fitted(runs[runs.servers_system <= 4], sample)
    for cores in (8, 10):
        later = runs[runs.servers_system == cores]
        throughput = pmqn.sweep(fit, later.users, servers={"system": cores}).total_throughput
        yield {
            "cores": cores,
            "runs": len(later),
            "worst error": errors(throughput, later.throughput).max(),
            "covered": covers(throughput, later.throughput).mean(),
        }
