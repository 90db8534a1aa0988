"""Whether the snapshots add up as those of a closed system do."""

import numpy as np

from pmqn.core.wording.figures import percent
from pmqn.evidence.snapshots.populations import NOT_CLOSED, REACH
from pmqn.fitting.checks.check import Check, Findings
from pmqn.fitting.peak import Peak

MOST_DROPPED = 0.25


def run(peak: Peak, rng: np.random.Generator) -> Findings | None:
    snapshots = peak.observations.snapshots
    warnings: list[str] = []
    notes: list[str] = []
    if snapshots.blocks is None:
        return None
    n_kept, n_dropped = snapshots.statistics.n_samples, snapshots.n_dropped
    if n_dropped:
        share = n_dropped / (n_kept + n_dropped)
        (warnings if share > MOST_DROPPED else notes).append(
            f"Dropped {n_dropped:,} of {n_kept + n_dropped:,} snapshots ({percent(share)}) that were up "
            f"to {REACH} jobs off the population, as happens when a job moves while it is being counted."
            + f" That is too many to be the only cause. {NOT_CLOSED}"
            * (share > MOST_DROPPED)
        )
    if snapshots.n_wobbles > max(20, 0.05 * n_kept):
        warnings.append(
            f"The number of jobs changes {snapshots.n_changes:,} times in {n_kept:,} snapshots. {NOT_CLOSED}"
        )
    return Findings(warnings, notes)


CHECK = Check(
    "population",
    run,
    "Do the snapshots account for every job?",
    "The jobs add up as they should in a system with a fixed set of users.",
    "It needs snapshots, and the data were averages.",
    optional=False,
)
