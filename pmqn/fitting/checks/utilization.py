"""Whether a monitor's utilization agrees with what the snapshots imply."""

import numpy as np

from pmqn.core.wording.figures import apart, figure, percent
from pmqn.evidence.utilization import OFFSET, Utilization, UtilizationTerm
from pmqn.fitting.checks.check import Check, Findings
from pmqn.fitting.peak import Peak

DEVIATIONS = 3.5
LEAST_REST = 0.2
"""The least weight ascribed to the other data. Where they miss a station, their curvature can be negative."""


def run(peak: Peak, rng: np.random.Generator) -> Findings | None:
    measured = next((other for other in peak.observations.others if isinstance(other, Utilization)), None)
    if measured is None:
        return None
    whole = measured.whole_term(peak.pilot)
    point = peak.point
    used = next((term for term in peak.posterior.terms if isinstance(term, UtilizationTerm)), None)
    precision = np.zeros(len(measured.values)) if used is None else used.precision
    # The fit has moved toward each reading. Taking that back gives what the rest of the data say.
    slopes = whole.slopes(point)
    variance = (slopes @ peak.covariance * slopes).sum(axis=1)
    rest = np.maximum(1 - precision * variance, LEAST_REST)
    gap = whole.errors(point) / rest
    contradicted = np.abs(gap) > DEVIATIONS * np.sqrt(variance / rest + 1 / whole.precision)
    warnings = []
    servers = whole.servers(point)
    for i in np.flatnonzero(contradicted):
        name, value = peak.observations.network.stations[measured.stations[i]], measured.values[i]
        implied = max((value + OFFSET) * np.exp(min(gap[i], 10)) - OFFSET, 0)
        if measured.in_cores[i]:
            finding = "{} busy cores, but the snapshots imply about {}".format(*apart(value, implied))
        else:
            finding = (
                f"{percent(value)} busy, but the snapshots imply about {percent(min(implied, 1))} with "
                f"{figure(servers[i])} server{'' if servers[i] == 1 else 's'}"
            )
        warnings.append(
            f"The utilization contradicts the snapshots. The monitor has {name!r} at {finding}. Check its "
            f"number of servers (servers={{{name!r}: N}}, or servers={{{name!r}: 'infer'}}), whether 100% "
            "means one core or all, and whether other work ran there."
        )
    agreed = (precision == 0) & ~contradicted
    names = [repr(peak.observations.network.stations[k]) for k in measured.stations[agreed]]
    note = f"The snapshots alone show how many servers were busy at {', '.join(names)}. The monitor agrees."
    return Findings(warnings, [note] if names else [])


CHECK = Check(
    "utilization",
    run,
    "Does the measured utilization agree with the snapshots?",
    "The monitor's utilization agrees with what the snapshots imply.",
    not_run=None,
)
