"""Whether the data, and the method, are good enough for the intervals."""

import numpy as np

from pmqn.algorithms.monte_carlo.reference import find_reference
from pmqn.core.network import Array
from pmqn.evidence.snapshots.calibration import MATTERS, Calibrated, shift_in_deviations
from pmqn.fitting.peak import Estimation

VAGUE = 0.5
"""A log demand's standard deviation at which its 95% interval spans a factor of seven."""


def name_cells(estimation: Estimation, cells: Array) -> str:
    stations, classes = estimation.evidence.stations, estimation.evidence.classes
    names = [f"{classes[r]!r} at {stations[k]!r}" for k, r in np.argwhere(cells)[:6]]
    more = np.count_nonzero(cells) - len(names)
    return ", ".join(names) + (f" and {more} more" if more else "")


def check_length(estimation: Estimation) -> list[str]:
    if not estimation.target.adjustment.too_short:
        return []
    return [
        "The trace is too short to tell how strongly its snapshots are correlated, so the intervals may be "
        "too narrow. Record for longer, or declare independent=True if the snapshots are far apart."
    ]


def check_determined(estimation: Estimation) -> tuple[list[str], list[str]]:
    """Warnings and notes on the demands that the prior, not the data, decides."""
    target, deviation = estimation.target, estimation.log_deviation
    never = estimation.evidence.statistics.never_seen & ~target.anchors.fixed
    unseen = estimation.evidence.statistics.never_counted[:, None] & ~target.anchors.fixed
    # A demand seen a few times is vague in ratio only: it is known to be small.
    rare = never | (estimation.sightings < 10)
    vague = (deviation > VAGUE) & ~rare & ~unseen
    warnings, notes = [], []
    if unseen.any():
        warnings.append(
            f"The data cannot determine the demand of {name_cells(estimation, unseen)}: those stations "
            "were never observed, and jobs could be shared among them in other ways. Observe one of them "
            "at least sometimes."
        )
    if vague.any():
        warnings.append(
            f"The data cannot determine the demand of {name_cells(estimation, vague)}, so the prior is "
            "speaking. At a saturated bottleneck the jobs are almost never anywhere else, whatever its "
            "demand. Anchor by throughput, or record at a lighter load or for longer."
        )
    prior_curvature = (
        target.prior.concentration
        if target.prior.on_demands is None
        else target.demand_prior(estimation.peak)[2]
    )
    led = (prior_curvature * deviation**2 > 0.4) & ~vague & ~never & ~unseen
    if led.any():
        notes.append(
            f"The prior weighs as much as the data, or more, on the demand of {name_cells(estimation, led)}."
        )
    if never.any():
        notes.append(
            f"Never seen: {name_cells(estimation, never)}. The data give only an upper bound on such a "
            "demand."
        )
    return warnings, notes


def approximation_error(estimation: Estimation, calibrated_here: bool, rng: np.random.Generator) -> float:
    """How far the method moves the worst demand, in posterior standard deviations."""
    likelihood, statistics = estimation.target.likelihood, estimation.evidence.statistics
    if likelihood.solver.exact:
        return 0.0
    if calibrated_here and isinstance(likelihood.method, Calibrated):
        return likelihood.method.error
    shares = estimation.target.likelihood_shares(estimation.peak)
    n_samples = statistics.n_samples / estimation.target.adjustment.inflation[0]
    error = np.inf
    for effort in (1, n_samples):  # a short run is enough to show a large error
        reference = find_reference(
            shares, statistics.populations, statistics.weights, statistics.servers, effort, rng
        )
        error = shift_in_deviations(likelihood, shares, reference, n_samples)
        noise = reference.error * np.sqrt(n_samples / effort)
        if noise < max(MATTERS, error / 3):
            break
    return error


def check_approximation(method: str, error: float, automatic: bool) -> list[str]:
    if error <= MATTERS:
        return []
    advice = "Widen the intervals by that much" if automatic else "Use method='auto'"
    return [
        f"The approximation of log G by {method!r} may move a demand by {error:.2g} posterior standard "
        f"deviations, so the intervals may miss the truth. {advice}."
    ]
