"""Whether reading a log raised doubts."""

import numpy as np

from pmqn.fitting.checks.check import Check, Findings
from pmqn.fitting.peak import Peak


def run(peak: Peak, rng: np.random.Generator) -> Findings | None:
    return None if (log := peak.observations.log) is None else Findings(log.warnings)


CHECK = Check(
    "recording",
    run,
    "Was the recording read without problems?",
    "Reading it gave no warnings.",
    not_run=None,
    optional=False,
)
