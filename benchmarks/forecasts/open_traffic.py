"""Forecasts of open traffic from a simulated closed test, against a simulation of that traffic."""

import numpy as np

import pmqn
from benchmarks.forecasts.common import covers, fitted, width
from benchmarks.forecasts.simulated import SYSTEMS, closed_test, response_times

STEPS = np.array([0.15, 0.35, 0.55, 0.75, 0.95, 1.2, 1.6, 2.1])
"""The closed test's loads, as multiples of the knee."""


def study(name, sample=False, shares=(0.3, 0.6, 0.8, 0.9), level_seconds=90, open_seconds=4000):
    """A row for each measure at each share of the capacity."""
    system = SYSTEMS[name]
    fit = fitted(
        closed_test(system, (STEPS * system.knee).round().astype(int).tolist(), level_seconds, 0), sample
    )
    for share in shares:
        rate = share * system.capacity
        times = response_times(system, open_seconds, 1, rate=rate)
        found = {
            percent: pmqn.predict(fit, arrival_rate=rate, percentile=percent) for percent in (50, 95, 99)
        }
        measures = {"mean": (found[95].mean_response_time, times.mean())}
        measures |= {f"p{p}": (one.overall_percentile, np.percentile(times, p)) for p, one in found.items()}
        for measure, (forecast, truth) in measures.items():
            yield {
                "system": name,
                "share of capacity": share,
                "measure": measure,
                "Ciw": truth,
                "error": forecast.estimate / truth - 1,
                "covered": bool(covers(forecast, truth)),
                "upper/lower": width(forecast),
                "cannot keep up": found[95].overload_probability,
            }
