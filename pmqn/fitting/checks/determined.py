"""Whether the data, and not the prior, decide the demands and any inferred numbers of servers."""

import numpy as np

from pmqn.core.types import Array
from pmqn.core.wording.figures import figure
from pmqn.evidence.utilization import Utilization
from pmqn.fitting.checks.check import Check, Findings
from pmqn.fitting.inferred.search import InferredPeak
from pmqn.fitting.peak import Peak

VAGUE = 0.5
"""A log demand's standard deviation at which its 95% interval spans a factor of seven."""
VAGUE_SERVERS = 2.0
"""The same span, for a number of servers."""


def _name_cells(peak: Peak, cells: Array) -> str:
    stations, classes = peak.observations.network.stations, peak.observations.network.classes
    names = [f"{classes[r]!r} at {stations[k]!r}" for k, r in np.argwhere(cells)[:6]]
    more = np.count_nonzero(cells) - len(names)
    return ", ".join(names) + (f" and {more} more" if more else "")


def _unknown_servers(peak: InferredPeak) -> list[str]:
    warnings = []
    for crowding, marginal in zip(peak.observations.snapshots.crowding, peak.joint.marginals, strict=True):
        lower, _, upper = marginal.quantiles
        name = peak.observations.network.servers.label(crowding.station)
        finding = f"The data cannot determine the number of servers at {name}"
        give = f"give the number with servers={{{name}: N}}"
        if crowding.least <= lower and upper > max(crowding.most, VAGUE_SERVERS * lower):
            warnings.append(
                f"{finding}: it is at least {figure(lower)}, and jobs were seldom or never seen to wait "
                "there. The estimate and the upper limit come from the prior, not from the data. Record at "
                f"a heavier load, or {give}."
            )
        elif lower < crowding.least and 1.2 * lower < upper <= crowding.most:
            warnings.append(
                f"{finding}: it is at most {figure(upper)}, and they were always all busy. Only the demand "
                f"per server is known. Record at a lighter load, or {give}."
            )
        elif upper > VAGUE_SERVERS * lower:
            warnings.append(
                f"{finding}: it is between {figure(lower)} and {figure(upper)}. Record for longer, at a load "
                f"where jobs wait there only some of the time, or {give}."
            )
    return warnings


def run(peak: Peak, rng: np.random.Generator) -> Findings | None:
    statistics, fixed = peak.likelihood.statistics, peak.observations.anchors.fixed
    deviation = peak.log_deviation
    never = statistics.never_seen & ~fixed
    unknown = statistics.never_counted.copy()
    for evidence in peak.observations.others:
        if isinstance(evidence, Utilization):
            unknown[evidence.stations] = False
    if unknown.sum() < min(2, int(statistics.never_counted.sum())):
        unknown[:] = False  # the monitor leaves one station, which holds the rest of the jobs
    unseen = unknown[:, None] & ~fixed
    # A demand seen a few times is vague in ratio only: it is known to be small.
    rare = never | (peak.sightings < 10)
    vague = (deviation > VAGUE) & ~rare & ~unseen
    warnings = _unknown_servers(peak) if isinstance(peak, InferredPeak) else []
    notes = []
    if unseen.any():
        warnings.append(
            f"The data cannot determine the demand of {_name_cells(peak, unseen)}: those stations "
            "were never observed, and jobs could be shared among them in other ways. Observe one of them "
            "at least sometimes."
        )
    if vague.any():
        warnings.append(
            f"The data cannot determine the demand of {_name_cells(peak, vague)}, so the estimate mostly "
            "reflects the prior (what was assumed before seeing the data). This happens when a bottleneck "
            "is saturated: nearly all the jobs are there, whatever its demand is. Give the measured "
            "throughput with the throughput option, in place of a think time or total demand, or record at "
            "a lighter load or for longer."
        )
    led = (peak.prior_weight * deviation**2 > 0.4) & ~vague & ~never & ~unseen
    if led.any():
        notes.append(
            f"The prior has at least as much influence as the data on the demand of {_name_cells(peak, led)}."
        )
    if never.any():
        notes.append(
            f"No snapshot shows a job of {_name_cells(peak, never)}. The data give only an upper bound on "
            "such a demand."
        )
    return Findings(warnings, notes)


CHECK = Check(
    "determined",
    run,
    "Do the data determine the service demands?",
    "The data determine the demand wherever a class was seen at a station more than a few times.",
)
