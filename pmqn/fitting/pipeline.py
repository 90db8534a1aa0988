"""Estimating and checking in one step: what `fit`, `fit_map` and `build_model` share."""

from dataclasses import replace

from pmqn.algorithms.method import Method, option_names
from pmqn.core.deadline import time_limit
from pmqn.core.numbers import as_generator
from pmqn.evidence.observations import Observations
from pmqn.evidence.snapshots.calibration import Calibrated
from pmqn.fitting.checks.registry import run_checks
from pmqn.fitting.inferred.search import InferredPeak, find_inferred_peak
from pmqn.fitting.peak import FitOptions, Peak, find_peak
from pmqn.results.info import FitInfo


def estimate_and_check(observations: Observations, options: FitOptions) -> tuple[Peak, FitInfo]:
    rng = as_generator(0 if options.random_seed is None else options.random_seed)
    method = options.method
    if "rng" in option_names(method.name) and method.options.get("rng") is None:
        # A numerical gradient needs the same draws at every call.
        method = Method(method.name, **method.options | {"rng": int(rng.integers(2**32))})
    with time_limit(options.time_limit):
        find = find_inferred_peak if observations.network.servers.inferred else find_peak
        peak = find(observations, replace(options, method=method), rng)
        return peak, run_checks(peak, _describe(peak), rng)


def _describe(peak: Peak) -> FitInfo:
    network, snapshots, likelihood = peak.observations.network, peak.observations.snapshots, peak.likelihood
    notes = peak.observations.notes
    if likelihood.for_curvature is not likelihood:
        notes += (
            f"Method {likelihood.solver.name!r} has no reliable second derivatives, so the intervals of a "
            "MAP fit, and the scaling of demands to a given throughput, come from "
            f"{likelihood.for_curvature.solver.name!r}.",
        )
    prior = peak.prior.description
    inferred: tuple[str, ...] = ()
    if isinstance(peak, InferredPeak):
        prior += f"; {peak.joint.prior.description}"
        inferred = tuple(network.stations[k] for k in peak.joint.profile.stations)
    elif snapshots.crowding:
        notes += (
            "The search stopped before it had inferred the servers. The numbers shown are only its last try.",
        )
    return FitInfo(
        stations=network.stations,
        classes=network.classes,
        servers=network.servers.spec,
        population=tuple(network.population.tolist()),
        anchors=peak.observations.anchors.kinds,
        prior=prior,
        method=likelihood.solver.name,
        reference=likelihood.method.reference if isinstance(likelihood.method, Calibrated) else None,
        approximation_error=None,
        n_samples=snapshots.statistics.n_samples,
        n_dropped=snapshots.n_dropped,
        effective_samples=snapshots.statistics.n_samples / peak.pilot.adjustment.inflation[1],
        warnings=(),
        notes=notes,
        failed=(),
        checked=(),
        inferred=inferred,
    )
