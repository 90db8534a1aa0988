"""Whether the requests behind a log's snapshots succeeded."""

import numpy as np

from pmqn.core.states import GOOD_REQUESTS, REQUESTS
from pmqn.core.wording.figures import percent
from pmqn.fitting.checks.check import Check, Findings
from pmqn.fitting.peak import Peak

MAX_FAILED = 0.01


def run(peak: Peak, rng: np.random.Generator) -> Findings | None:
    if (log := peak.observations.log) is None:
        return None
    classes, made = peak.observations.network.classes, log.amounts[:, REQUESTS]
    failed = made - log.amounts[:, GOOD_REQUESTS]
    shares = failed / np.maximum(made, 1)
    places = [
        f"{percent(shares[r])} ({failed[r]:,.0f} of {made[r]:,.0f})"
        + f" in {classes[r]!r}" * (len(classes) > 1)
        for r in np.argsort(-shares)[:5]
        if shares[r] >= MAX_FAILED
    ]
    warning = (
        f"Requests failed: {', '.join(places)}. The snapshots count them like the others, but requests that "
        "fail quickly make the system look faster than it is, so do not plan on these results. Fix the "
        "cause, and run the test again."
    )
    return Findings([warning] if places else [])


CHECK = Check(
    "failures",
    run,
    "Did the requests succeed?",
    "In each class, under 1% are recorded as failed.",
    not_run=None,
    optional=False,
)
