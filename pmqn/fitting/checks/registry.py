"""The table of checks, and running them."""

import copy
from dataclasses import replace

import numpy as np

from pmqn.core.deadline import OutOfTime
from pmqn.core.errors import PmqnWarning, warn
from pmqn.fitting.checks import (
    anchor,
    approximation,
    convergence,
    determined,
    drift,
    failures,
    length,
    occupancy,
    population,
    recording,
    utilization,
    window,
)
from pmqn.fitting.checks.check import Findings, with_findings
from pmqn.fitting.peak import Peak
from pmqn.results.info import FitInfo

CHECKS = [
    population.CHECK,
    recording.CHECK,
    failures.CHECK,
    window.CHECK,
    drift.CHECK,
    length.CHECK,
    occupancy.CHECK,
    anchor.CHECK,
    utilization.CHECK,
    determined.CHECK,
    approximation.CHECK,
    convergence.CHECK,
]
OUT_OF_TIME = "The time limit came before the checks had finished. Raise time_limit, or give checks=False."


def run_checks(peak: Peak, info: FitInfo, rng: np.random.Generator) -> FitInfo:
    """`info` with what they found. Each gets the same random numbers, so that none moves another."""
    try:
        for check in CHECKS:
            skipped = check.optional and not (peak.options.checks and peak.converged)
            if skipped or check.unless_failed in info.failed:
                continue
            if (findings := check.run(peak, copy.deepcopy(rng))) is not None:
                info = with_findings(info, check.name, findings)
                if check is not convergence.CHECK:  # it always runs, and was released as not listed
                    info = replace(info, checked=(*info.checked, check.name))
    except OutOfTime:
        return with_findings(info, convergence.CHECK.name, Findings([OUT_OF_TIME]))
    return info


def announce(info: FitInfo) -> None:
    categories = {check.name: check.category for check in CHECKS}
    for name, message in zip(info.failed, info.warnings, strict=True):
        warn(message, categories.get(name, PmqnWarning))
