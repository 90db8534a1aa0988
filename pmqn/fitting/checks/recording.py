"""Whether reading a log raised doubts."""

import numpy as np

from pmqn.fitting.checks.check import Check, Findings
from pmqn.fitting.peak import Peak


def run(peak: Peak, rng: np.random.Generator) -> Findings | None:
    return None if (log := peak.observations.log) is None else Findings(log.warnings)


CHECK = Check(
    "recording",
    run,
    "Could the recording be taken as it is?",
    "Reading it raised no doubts.",
    not_run=None,
    optional=False,
)
