"""The 95th percentile of the recordings, and the largest load within a limit on it."""

import numpy as np

import pmqn
from benchmarks.forecasts.common import covers, errors, width
from benchmarks.forecasts.recordings import fit_recording

RISE = 1.25
"""A limit is put before each step whose p95 is this many times that of every earlier one."""


def study(name, with_cpu, sample=False):
    """One row of the table."""
    (whole, truth), (short, _) = (fit_recording(name, n_steps, with_cpu, sample) for n_steps in (8, 6))
    matched, forecast = (
        pmqn.sweep(fit, truth.users, percentile=95).overall_percentile for fit in (whole, short)
    )
    users, p95 = truth.users.to_numpy(), truth.p95.to_numpy()
    steps = np.flatnonzero(p95[1:] > RISE * np.maximum.accumulate(p95)[:-1])
    found = [pmqn.max_load(whole, np.sqrt(p95[i] * p95[i + 1]), percentile=95) for i in steps]

    def between(loads):
        return int(((users[steps] <= loads) & (loads <= users[steps + 1])).sum())

    return {
        "recording": name,
        "cpu": with_cpu,
        "whole: worst error": errors(matched, p95).max(),
        "limits": len(steps),
        "load between the steps": between(np.array([one.load for one in found])),
        "estimate between": between(np.array([one.estimate or 0 for one in found])),
        "6 steps: covered": covers(forecast, p95)[6:].mean(),
        "upper/lower": np.median(width(forecast)[6:]),
    }
