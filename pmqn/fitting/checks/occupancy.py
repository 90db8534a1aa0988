"""Whether each station's queue-length distribution is the model's. The fit matched only its mean."""

from dataclasses import replace

import numpy as np
from scipy import special

from pmqn.algorithms.method import CHOOSERS
from pmqn.core.errors import BudgetError
from pmqn.core.names import plural
from pmqn.core.wording.figures import in_full, percent
from pmqn.evidence.snapshots.correlation import MIN_BLOCKS
from pmqn.evidence.snapshots.long_run import long_run_variance
from pmqn.fitting.checks.check import NEEDS_TRACE, Check, Findings
from pmqn.fitting.peak import Peak
from pmqn.solving.simulation import draw_states

FALSE_ALARMS = 0.02
SMALLEST_GAP = 0.01
"""In the share of time. A long trace of any real system differs detectably from the model."""
SMALL_GAP, LARGE_GAP = 0.05, 0.2
QUEUE_WEIGHT = 4


def run(peak: Peak, rng: np.random.Generator) -> Findings | None:
    """Compare the share of time with at most a few given numbers of jobs against draws from the fit."""
    trace = peak.observations.snapshots.blocks
    seen = None if trace is None else trace.occupancy
    if seen is None or np.count_nonzero(seen.sizes) < MIN_BLOCKS:
        return None
    shares = peak.shares
    n_seen = seen.sizes.sum()
    blocks = seen.sizes > 0
    n_draws = int(np.clip(min(4 * n_seen, 1e7 / shares.size), 2000, 40_000))
    network = replace(peak.observations.network, demands=shares, population=seen.population.astype(np.int64))
    try:
        jobs = draw_states(network, n_draws, rng, limit=3e6).sum(axis=2)
    except BudgetError:
        return None
    at_most = (jobs[:, :, None] <= seen.cuts).reshape(n_draws, -1)

    # Take out what the mean queue lengths explain, since fitting has already matched those.
    expected = at_most.mean(axis=0)
    mean_jobs = jobs.mean(axis=0)
    slopes = np.linalg.lstsq(jobs - mean_jobs, at_most - expected, rcond=1e-9)[0]
    model_variance = (at_most - (jobs - mean_jobs) @ slopes).var(axis=0)
    counted = seen.at_most.reshape(len(seen.sizes), -1)
    residuals = (counted - seen.jobs @ slopes - np.outer(seen.sizes, expected - mean_jobs @ slopes))[blocks]
    gap = residuals.sum(axis=0) / n_seen
    # Where a count never changes only rounding is left, which would pass for an endless correlation.
    spread = long_run_variance(np.round(residuals - np.outer(seen.sizes[blocks], gap), 6))
    variance = np.maximum(spread.variance / n_seen**2, model_variance / n_seen) + model_variance / n_draws
    chance = 2 * special.stdtr(spread.freedom, -np.abs(gap) / np.sqrt(variance + 1e-300))
    n_tests = sum(len(set(cuts)) for cuts in seen.cuts)
    failed = (chance * n_tests < FALSE_ALARMS) & (np.abs(gap) > SMALLEST_GAP)
    if not failed.any():
        return Findings()
    is_queue = np.repeat(~network.servers.is_delay, seen.cuts.shape[1])
    # A fault at a queue shows at a delay station too, where there is nothing to mend.
    worst = int(np.argmax(failed * np.abs(gap) * np.where(is_queue, QUEUE_WEIGHT, 1)))
    station = worst // seen.cuts.shape[1]
    cut = seen.cuts.ravel()[worst]
    state = "was empty" if cut == 0 else f"held at most {plural(cut, 'job')}"
    share = counted[:, worst].sum() / n_seen
    warning = (
        f"Poor fit. Station {network.servers.label(station)} {state} {percent(share, 1)} of the time, but "
        f"the model's queue-length distribution expects {percent(expected[worst], 1)}. "
        f"{_weigh(abs(share - expected[worst]))} {_causes(peak, station)}"
    )
    return Findings([warning])


def _weigh(gap: float) -> str:
    points = f"{100 * gap:.1f} points"
    if gap < SMALL_GAP:
        return f"A gap of {points} is small, but more than chance, so the intervals may be too narrow."
    if gap < LARGE_GAP:
        return f"With a gap of {points}, the demands may be off by more than their intervals show."
    return f"A gap of {points} is very large: do not rely on these demands, or on forecasts from them."


def _causes(peak: Peak, station: int) -> str:
    servers = peak.observations.network.servers
    name = servers.label(station)
    if servers.is_think[station]:
        return "Look for a load that changes, users who act in step, or a stall elsewhere in the system."
    others = "first-come-first-served with unequal or very regular service times, and a load that changes"
    if any(crowding.station == station for crowding in peak.observations.snapshots.crowding):
        return f"Its number of servers was inferred. Likely causes are {others}."
    entry = servers.spec[station]
    if isinstance(entry, tuple):
        return f"Check the speeds that it was given. Other causes are {others}."
    taken = (
        "to have no queue"
        if servers.is_delay[station]
        else f"to have {in_full(entry)} server{'s' * (entry != 1)}"
    )
    infer = f", or servers={{{name}: 'infer'}}" * (peak.options.method.name in (*CHOOSERS, "ca"))
    fix = f"If that is wrong, give servers={{{name}: N}}{infer}."
    return f"It was taken {taken}. {fix} Other causes are {others}."


CHECK = Check(
    "occupancy",
    run,
    "Do the queues behave as the model says?",
    "Short and long queues were seen about as often as the model expects.",
    NEEDS_TRACE,
)
