"""Whether the data, and not the prior, decide the demands."""

import numpy as np

from pmqn.core.types import Array
from pmqn.fitting.checks.check import Check, Findings
from pmqn.fitting.peak import Peak

VAGUE = 0.5
"""A log demand's standard deviation at which its 95% interval spans a factor of seven."""


def _name_cells(peak: Peak, cells: Array) -> str:
    stations, classes = peak.observations.network.stations, peak.observations.network.classes
    names = [f"{classes[r]!r} at {stations[k]!r}" for k, r in np.argwhere(cells)[:6]]
    more = np.count_nonzero(cells) - len(names)
    return ", ".join(names) + (f" and {more} more" if more else "")


def run(peak: Peak, rng: np.random.Generator) -> Findings | None:
    statistics, fixed = peak.likelihood.statistics, peak.observations.anchors.fixed
    deviation = peak.log_deviation
    never = statistics.never_seen & ~fixed
    unseen = statistics.never_counted[:, None] & ~fixed
    # A demand seen a few times is vague in ratio only: it is known to be small.
    rare = never | (peak.sightings < 10)
    vague = (deviation > VAGUE) & ~rare & ~unseen
    warnings, notes = [], []
    if unseen.any():
        warnings.append(
            f"The data cannot determine the demand of {_name_cells(peak, unseen)}: those stations "
            "were never observed, and jobs could be shared among them in other ways. Observe one of them "
            "at least sometimes."
        )
    if vague.any():
        warnings.append(
            f"The data cannot determine the demand of {_name_cells(peak, vague)}, so the prior is "
            "speaking. At a saturated bottleneck the jobs are almost never anywhere else, whatever its "
            "demand. Anchor by throughput, or record at a lighter load or for longer."
        )
    led = (peak.prior_weight * deviation**2 > 0.4) & ~vague & ~never & ~unseen
    if led.any():
        notes.append(
            f"The prior weighs as much as the data, or more, on the demand of {_name_cells(peak, led)}."
        )
    if never.any():
        notes.append(
            f"Never seen: {_name_cells(peak, never)}. The data give only an upper bound on such a demand."
        )
    return Findings(warnings, notes)


CHECK = Check(
    "determined",
    run,
    "Do the data pin down the demands?",
    "Every demand that was seen more than a few times is pinned down.",
)
