"""How often 95% intervals cover an inferred number of servers, and the demands that go with it."""

import logging
from functools import partial

import numba
import numpy as np
from pytensor.compile.mode import Mode
from pytensor.link.vm import VMLinker

import pmqn
from benchmarks.calibration.coverage import fired, quiet_fit, sampled_fit
from benchmarks.calibration.traces import STATIONS
from pmqn.results.api import as_fit

CASES = [  # servers, the load offered to each of them, classes
    (1, 0.5, 1), (1, 1.0, 2), (2, 0.4, 2), (2.5, 0.8, 1), (4, 0.8, 2), (4, 1.3, 1), (8, 0.9, 1),
    (8, 0.2, 1), (3, 5.0, 1),
]  # fmt: skip
POPULATIONS = {1: np.array([20]), 2: np.array([8, 4])}
N_INDEPENDENT, N_CORRELATED = 1000, 10_000
RUNS, SAMPLED_RUNS = 30, 1


def network(count, load, n_classes):
    """Think times are 1, and a second class needs twice as much of the cpu."""
    jobs, weights = POPULATIONS[n_classes], np.arange(1.0, n_classes + 1)
    cpu = weights * load * count / (weights @ jobs)
    return np.array([cpu, np.full(n_classes, 0.02), np.ones(n_classes)]), jobs, [count, 1, np.inf]


@numba.njit
def markov_trace(demands, jobs, servers, size, step, rng):
    """Jobs visit the stations in turn, and share each one's servers equally. Gillespie's algorithm."""
    n_stations, n_classes = demands.shape
    state, counts = np.zeros(demands.shape, np.int64), np.zeros((size, n_stations, n_classes), np.int64)
    for r in range(n_classes):
        state[-1, r] = jobs[r]
    time, row = -50.0, 0
    while row < size:
        wait, station, moving = np.inf, 0, 0
        for k, r in np.ndindex(n_stations, n_classes):
            if state[k, r] > 0:
                speed = state[k, r] * min(1.0, servers[k] / state[k].sum())
                own = rng.standard_exponential() * demands[k, r] / speed
                if own < wait:
                    wait, station, moving = own, k, r
        time += wait
        while row < size and row * step < time:
            for k, r in np.ndindex(n_stations, n_classes):
                counts[row, k, r] = state[k, r]
            row += 1
        state[station, moving] -= 1
        state[(station + 1) % n_stations, moving] += 1
    return counts


def snapshots(demands, jobs, servers, correlated, seed):
    """A trace has two snapshots in the time between departures from the cpu at its busiest."""
    rng = np.random.default_rng(seed)
    if correlated:
        step = demands[0, 0] / servers[0] / 2
        return pmqn.States(markov_trace(demands, jobs, np.array(servers), N_CORRELATED, step, rng), STATIONS)
    return pmqn.States(pmqn.sample_states(demands, jobs, servers, size=N_INDEPENDENT, rng=rng), STATIONS)


def measure(fit, demands, count):
    """Whether the count is covered, the share of cpu and disk demands that are, and the count's span."""
    lower, upper = np.quantile(as_fit(fit).groups()["posterior"]["servers"], [0.025, 0.975])
    result = pmqn.summary(fit)
    covered = (result.lower < demands) & (demands < result.upper)
    return lower <= count <= upper, *covered[:2].mean(axis=1), upper / lower


def fits(fit, n_runs, cases=CASES):
    """For each case and kind of snapshots: its cells in the table, and each run's fit with its measures."""
    for number, (count, load, n_classes) in enumerate(cases):
        demands, jobs, servers = network(count, load, n_classes)
        for correlated in (False, True):
            data = (snapshots(demands, jobs, servers, correlated, [number, seed]) for seed in range(n_runs))
            results = [fit(states, servers={"cpu": "infer"}, think_time=1) for states in data]
            cells = f"{count} | {load} | {n_classes} | {'correlated' if correlated else 'independent'}"
            yield cells, results, [measure(result, demands, count) for result in results]


def run(quick):
    n_runs, pooled = 1 if quick else RUNS, []
    yield (
        f"| Servers | Load | Classes | Snapshots | Effective samples | Count, % of {n_runs} | cpu | disk "
        "| Width | Undetermined |"
    )
    yield "|---" * 10 + "|"
    for cells, results, rows in fits(quiet_fit, n_runs, CASES[:2] if quick else CASES):
        pooled += rows
        effective = np.median([fit.info.effective_samples for fit in results])
        warned = np.mean([fired(fit, "determined") for fit in results])
        span = np.median(rows, axis=0)[3]
        yield f"| {cells} | {effective:,.0f} | {percentages(rows)} | {span:.3g} | {warned:.0%} |"
    yield f"| All {len(pooled):,} runs | | | | | {percentages(pooled)} | | |"


def run_sampled(quick):
    """The quick mode leaves it to the tests, since compiling one model would take longer than the rest."""
    if quick:
        return
    logging.disable(logging.WARNING)
    # Each data set has a graph of its own, which would take longer to compile than one chain does to run.
    mode = Mode(VMLinker(use_cloop=False, c_thunks=False), "fast_run").excluding("cxx_only", "fusion")
    pooled, diverged = [], 0
    for _, results, rows in fits(
        partial(sampled_fit, seed=0, draws=400, compile_kwargs={"mode": mode}), SAMPLED_RUNS
    ):
        pooled += rows
        diverged += sum(pmqn.fit_info(fit).divergences > 0 for fit in results)
    yield "| Runs | Count, % | cpu | disk | Runs with a divergence |"
    yield "|---" * 5 + "|"
    yield f"| {len(pooled)} | {percentages(pooled)} | {diverged} |"


def percentages(rows):
    return " | ".join(f"{share:.1f}" for share in 100 * np.mean(rows, axis=0)[:3])
