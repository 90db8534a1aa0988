"""Whether the anchors that the user gave agree with the throughput that the data counted."""

import numpy as np

from pmqn.core.wording.figures import figure, in_full
from pmqn.evidence.snapshots.long_run import long_run_variance
from pmqn.evidence.throughput import Completions
from pmqn.fitting.checks.check import Check, Findings
from pmqn.fitting.peak import Peak

SLACK = 0.1
"""In the log. A load generator's own delays add a little to the think time that it was set to."""
DEVIATIONS = 3
OTHER_UNITS = (1e3, 1e6, 1e9, 1e-3, 60, 1 / 60, 1 / 3600)
"""Results come out in the anchors' unit of time, which may be milliseconds for a log in seconds."""


def run(peak: Peak, rng: np.random.Generator) -> Findings | None:
    anchors, classes = peak.observations.anchors, peak.observations.network.classes
    counted = next((other for other in peak.observations.others if isinstance(other, Completions)), None)
    if counted is None or not (given := ~anchors.measured & counted.counts.any(axis=0)).any():
        return None
    model, point = peak.likelihood.throughput, peak.point
    measured = counted.counts.sum(axis=0)[given] / counted.blocks.sizes.sum()
    implied = model(point.demands)[given]
    slopes = np.array([point.pull_back(row) for row in model.elasticities(point.shares)[given]])
    variance = (slopes @ peak.covariance * slopes).sum(axis=1)
    variance += long_run_variance(counted.pulls(peak.pilot, given)).cautious
    gap = np.log(measured / implied)
    allowed = SLACK + DEVIATIONS * np.sqrt(variance)
    if (np.abs(gap) <= allowed).all():
        return Findings()
    for factor in () if anchors.measured.any() else OTHER_UNITS:
        if (np.abs(gap - np.log(factor)) <= np.minimum(allowed, 0.5)).all():
            return Findings(
                notes=[
                    f"The data's unit of time is {in_full(round(factor, 6))} times that of the anchors and "
                    "the results."
                ]
            )
    warnings = []
    for i in np.flatnonzero(np.abs(gap) > allowed):
        r = np.flatnonzero(given)[i]
        kind, value, factor = anchors.kinds[r], anchors.values[r], measured[i] / implied[i]
        own = "" if kind == "throughput" else f", which means a throughput of {figure(implied[i])}"
        theirs = "" if kind == "throughput" else f", which means a {kind} of {figure(value / factor)}"
        warnings.append(
            f"The anchor contradicts the data. Class {classes[r]!r} was given a {kind} of "
            f"{in_full(value)}{own}, but the data count a throughput of {figure(measured[i])}{theirs}. Its "
            f"demands are {figure(factor)} times what the data say. Correct the value that you gave, or "
            "leave it out to use the data's own throughput."
        )
    return Findings(warnings)


CHECK = Check(
    "anchor",
    run,
    "Do the figures given agree with the data?",
    "The think times, total demands or throughputs given agree with the throughput in the data.",
    not_run=None,
)
