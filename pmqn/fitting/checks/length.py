"""Whether the trace is long enough to measure its own correlation."""

import numpy as np

from pmqn.fitting.checks.check import Check, Findings
from pmqn.fitting.peak import Peak

TOO_SHORT = (
    "The trace is too short to tell how strongly its snapshots are correlated, so the intervals may be "
    "too narrow. Record for longer, or give independent=True if the snapshots are far apart."
)


def run(peak: Peak, rng: np.random.Generator) -> Findings | None:
    if peak.options.independent or peak.observations.snapshots.blocks is None:
        return None
    return Findings([TOO_SHORT] if peak.pilot.adjustment.too_short else [])


CHECK = Check(
    "length",
    run,
    "Was the recording long enough?",
    "Neighbouring snapshots repeat each other, and there were enough to measure that and allow for it.",
    "It does not apply where the snapshots were taken as independent, or the system changed.",
    unless_failed="drift",  # which also looks like a correlation too long for the trace
)
