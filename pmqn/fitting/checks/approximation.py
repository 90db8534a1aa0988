"""Whether an approximate log G moves the posterior."""

import numpy as np

from pmqn.core.errors import ApproximationWarning
from pmqn.core.wording.figures import figure
from pmqn.evidence.snapshots.calibration import MATTERS, Calibrated, measure_shift
from pmqn.fitting.checks.check import Check, Findings
from pmqn.fitting.peak import Peak


def run(peak: Peak, rng: np.random.Generator) -> Findings | None:
    error = _worst_shift(peak, rng)
    advice = (
        "Widen the intervals by that much (a 95% interval is about 4 standard deviations wide)"
        if peak.options.method.name == "auto"
        else "Use method='auto'"
    )
    message = (
        f"The network was solved approximately, by {peak.likelihood.solver.name!r}. That may shift a demand "
        f"by {figure(error, 2)} standard deviations of its estimate, so the intervals may miss the true "
        f"value. {advice}."
    )
    return Findings([] if error <= MATTERS else [message], figures={"approximation_error": error})


def _worst_shift(peak: Peak, rng: np.random.Generator) -> float:
    """How far the method moves the worst demand, in posterior standard deviations."""
    likelihood, n_samples = peak.likelihood, peak.n_for_calibration
    if likelihood.solver.exact:
        return 0.0
    if peak.options.method.name == "auto" and isinstance(likelihood.method, Calibrated):
        return likelihood.method.error
    return measure_shift(likelihood, peak.shares, n_samples, rng)


CHECK = Check(
    "approximation",
    run,
    "Was the network solved accurately enough?",
    "The calculation is exact, or its error is small beside the intervals shown.",
    category=ApproximationWarning,
)
