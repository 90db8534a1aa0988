"""Timing rivals side by side on a noisy machine."""

import os
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    what: str
    target: str
    measured: str
    met: bool


def race(*rivals, rounds=15, clock=time.process_time):
    """Seconds per call for each (function, inputs): the best of several passes, taken in turn."""
    best = np.full(len(rivals), np.inf)
    for function, inputs in rivals:
        function(inputs[0])  # compilation is not what is being timed
    for _ in range(rounds):
        for i, (function, inputs) in enumerate(rivals):
            start = clock()
            for value in inputs:
                function(value)
            best[i] = min(best[i], (clock() - start) / len(inputs))
    return best


def duration(seconds):
    return next(
        f"{seconds / unit:.3g} {name}"
        for unit, name in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"))
        if seconds >= unit or name == "µs"
    )


def ratio_row(what, own, other, limit):
    measured = f"{own / other:.2f}× ({duration(own)} against {duration(other)})"
    return Row(what, f"{limit}× or less", measured, own / other <= limit)


def run_python(*arguments, **variables):
    """A new interpreter's output. Without cached bytecode, imports would dominate its time."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    return subprocess.run(
        [sys.executable, *arguments], env=environment | variables, check=True, capture_output=True, text=True
    ).stdout


def networks(n_stations, n_classes, count):
    """Different demands for every call, so that no remembered answer helps."""
    return list(
        np.random.default_rng([n_stations, n_classes]).uniform(0.01, 1, (count, n_stations, n_classes))
    )
