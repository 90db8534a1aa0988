"""Estimating and checking in one step: what `fit`, `fit_map` and `build_model` share."""

from typing import Any

from pmqn.algorithms.method import Method, option_names
from pmqn.algorithms.registry import ALGORITHMS
from pmqn.core.errors import ApproximationWarning, PmqnWarning, warn
from pmqn.core.network import as_generator
from pmqn.evidence.observations import Evidence
from pmqn.fitting.checks import determined as precision
from pmqn.fitting.checks.drift import check_drift
from pmqn.fitting.checks.occupancy import check_occupancy
from pmqn.fitting.peak import Estimation, estimate
from pmqn.results.info import FitInfo, with_findings

NOT_CONVERGED = "The search for the estimate did not converge, so the demands are not the best ones."


def appraise(
    evidence: Evidence, prior: Any, method: Method, independent: bool, checks: bool, seed: Any, **search: Any
) -> tuple[Estimation, FitInfo]:
    rng = as_generator(0 if seed is None else seed)
    if method.name in ALGORITHMS and "rng" in option_names(method.name) and method.options.get("rng") is None:
        # A numerical gradient needs the same draws at every call.
        method = Method(method.name, **method.options | {"rng": int(rng.integers(2**32))})
    estimation = estimate(evidence, prior, method, independent, rng, **search)
    statistics, target = evidence.statistics, estimation.target
    used, notes, error = target.likelihood, list(evidence.notes), None
    findings: dict[str, list[str] | None] = {
        "population": None if evidence.blocks is None else evidence.warnings
    }
    if checks and estimation.converged:
        error = precision.approximation_error(estimation, method.name == "auto", rng)
        vague, remarks = precision.check_determined(estimation)
        drift = check_drift(estimation)
        # A drift also looks like a correlation too long for the trace.
        judge_length = not (drift or independent or evidence.blocks is None)
        findings |= {
            "drift": drift,
            "length": precision.check_length(estimation) if judge_length else None,
            "occupancy": check_occupancy(estimation, rng),
            "determined": vague,
            "approximation": precision.check_approximation(used.solver.name, error, method.name == "auto"),
        }
        notes += remarks
    ran = {check: messages for check, messages in findings.items() if messages is not None}
    info = FitInfo(
        stations=evidence.stations,
        classes=evidence.classes,
        servers=statistics.servers.spec,
        population=tuple(int(jobs) for jobs in statistics.usual_population),
        anchors=evidence.anchors.kinds,
        prior=target.prior.description,
        method=used.solver.name,
        reference=getattr(used.method, "reference", None),
        approximation_error=error,
        n_samples=statistics.n_samples,
        n_dropped=evidence.n_dropped,
        effective_samples=statistics.n_samples / target.adjustment.inflation[1],
        warnings=(),
        notes=tuple(notes),
        failed=(),
        checked=tuple(ran),
    )
    return estimation, with_findings(
        info, ran | {"convergence": [] if estimation.converged else [NOT_CONVERGED]}
    )


def announce(info: FitInfo) -> None:
    for check, message in zip(info.failed, info.warnings, strict=True):
        warn(message, ApproximationWarning if check == "approximation" else PmqnWarning)
