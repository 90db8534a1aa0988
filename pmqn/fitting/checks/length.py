"""Whether the trace is long enough to measure its own correlation."""

import numpy as np

from pmqn.fitting.checks.check import Check, Findings
from pmqn.fitting.peak import Peak

TOO_SHORT = (
    "The recording is too short to tell how strongly its snapshots are correlated, so the intervals may be "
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
    "There were enough snapshots to measure how alike neighbouring ones are, and the intervals allow for "
    "that.",
    "It does not apply where the snapshots were taken as independent, or the system changed.",
    unless_failed="drift",  # which also looks like a correlation too long for the trace
)
