"""How often 95% intervals cover an inferred number of servers, and the demands that go with it."""

import logging

import numba
import numpy as np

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
RUNS, SAMPLED_RUNS = 80, 4


def network(count, load, n_classes):
    """Think times are 1, and a second class needs twice as much of the cpu."""
    jobs, weights = POPULATIONS[n_classes], np.arange(1.0, n_classes + 1)
    cpu = weights * load * count / (weights @ jobs)
    return np.array([cpu, np.full(n_classes, 0.02), np.ones(n_classes)]), jobs, [count, 1, np.inf]


@numba.njit
def markov_trace(demands, jobs, servers, size, step, rng):
    """Jobs visit the stations in turn, and share each one's servers equally. Gillespie's algorithm."""
    state, counts = np.zeros(demands.shape), np.zeros((size, *demands.shape), np.int64)
    state[-1] = jobs
    time, row = -50.0, 0
    while row < size:
        speeds = np.minimum(1, servers / np.maximum(state.sum(axis=1), 1))
        rates = np.cumsum(state / demands * speeds.reshape(-1, 1))
        time += rng.exponential(1 / rates[-1])
        while row < size and row * step < time:
            counts[row] = state
            row += 1
        k, r = divmod(np.searchsorted(rates, rng.random() * rates[-1]), len(jobs))
        state[k, r] -= 1
        state[(k + 1) % len(state), r] += 1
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


def run(quick):
    logging.disable(logging.WARNING)
    n_runs, n_sampled, cases = (1, 0, CASES[:2]) if quick else (RUNS, SAMPLED_RUNS, CASES)
    yield (
        f"| Servers | Load | Classes | Snapshots | Count, % of {n_runs} | cpu | disk | Upper / lower "
        "| Undetermined |"
    )
    yield "|---" * 9 + "|"
    pooled = {"`fit_map`": [], "`fit`": []}
    for number, (count, load, n_classes) in enumerate(cases):
        demands, jobs, servers = network(count, load, n_classes)
        arguments = {"servers": {"cpu": "infer"}, "think_time": 1}
        for correlated in (False, True):
            rows, warned = [], []
            for seed in range(n_runs):
                states = snapshots(demands, jobs, servers, correlated, [number, seed])
                fit = quiet_fit(states, **arguments)
                rows.append(measure(fit, demands, count))
                warned.append(fired(fit, "determined"))
                if seed < n_sampled:
                    pooled["`fit`"].append(measure(sampled_fit(states, seed, **arguments), demands, count))
            pooled["`fit_map`"] += rows
            yield (
                f"| {count} | {load} | {n_classes} | {'correlated' if correlated else 'independent'} | "
                f"{_percentages(rows)} | {np.median(rows, axis=0)[3]:.3g} | {np.mean(warned):.0%} |"
            )
    for name, rows in pooled.items():
        if rows:
            yield f"| All | | | {name}, {len(rows):,} runs | {_percentages(rows)} | | |"


def _percentages(rows):
    return " | ".join(f"{share:.1f}" for share in 100 * np.mean(rows, axis=0)[:3])
