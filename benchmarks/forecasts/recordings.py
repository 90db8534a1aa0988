"""Stepped tests of real servers, fitted whole and from each shorter start."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import pmqn
from benchmarks.forecasts.common import DATA, covers, errors, fitted, width

STEP_SECONDS = {"shop": 45, "pool": 45, "datasette": 45, "ledger": 30, "catalog": 30}


class Forecast(NamedTuple):
    """At every step of a recording, beside what the steps measured."""

    throughput: pmqn.Measure
    response_time: pmqn.Measure
    truth: pd.DataFrame
    found: pmqn.LoadTestInfo


def fit_recording(name, n_steps, with_cpu, sample=False):
    """The fit to its first steps, and what all its steps measured."""
    folder, demo = DATA / "recordings" / name, pmqn.demo_path().parent
    results, cpu = demo / "shop.jtl.gz", demo / "shop_cpu.csv"
    if name != "shop":
        results, cpu = next(folder.glob("results*")), folder / "cpu.csv"
    truth = pd.read_csv(folder / "levels.csv")
    end = None if n_steps == len(truth) else n_steps * STEP_SECONDS[name]
    return fitted(pmqn.read_load_test(results, cpu if with_cpu else None, end=end), sample), truth


def forecast(name, n_steps, with_cpu, sample=False):
    fit, truth = fit_recording(name, n_steps, with_cpu, sample)
    curve = pmqn.sweep(fit, truth.users)
    return Forecast(curve.total_throughput, curve.mean_response_time, truth, pmqn.fit_info(fit).load_test)


def study(name, with_cpu, sample, starts=range(1, 8)):
    """One row of the table."""
    runs = {n: forecast(name, n, with_cpu, sample) for n in {*starts, 6, 8}}
    whole, truth = runs[8], runs[8].truth
    capacity = truth.throughput.max()

    def later(values):
        return np.concatenate([values(runs[n])[n:] for n in starts])

    row = {
        "recording": name,
        "cpu": with_cpu,
        "whole: throughput": errors(whole.throughput, truth.throughput).max(),
        "whole: response": errors(whole.response_time, truth.response_time).max(),
        "6 steps: last two": errors(runs[6].throughput, truth.throughput)[6:].max(),
        "covered: throughput": later(lambda run: covers(run.throughput, truth.throughput)).mean(),
        "covered: response": later(lambda run: covers(run.response_time, truth.response_time)).mean(),
        "upper/lower": np.median(later(lambda run: width(run.throughput))),
        "bottleneck": whole.found.bottleneck,
        "knee seen from step": min((n for n, run in runs.items() if run.found.capacity), default=None),
    }
    if 4 in runs:
        row["4 steps: capacity"] = abs(runs[4].throughput.estimate.max() / capacity - 1)
    return row
