"""How often 90% intervals cover the truth on simulated traces, and how often the checks fire."""

import logging
import warnings

import numpy as np

import pmqn
from benchmarks.calibration import traces

LOADS = {"light": (traces.LIGHT, 12_000), "heavy": (traces.HEAVY, 10_000)}
SERVICES = {"exponential": 1, "high variance": 8}
STEPS = {"fast": 1.0, "slow": 20.0}
ALARMS = ("drift", "occupancy", "determined")
UNEQUAL = np.array([[0.3, 4.0], [0.6, 0.5], [6.0, 25.0]])
FAULTS = {
    "The cpu's demand drifts up by 60%, light load": (
        traces.LIGHT,
        {"cpu_factor": lambda time: 1 + time / 20_000},
    ),
    "The same, heavy load": (traces.HEAVY, {"cpu_factor": lambda time: 1 + time / 20_000}),
    "The cpu is 2.5 times slower for the first eighth": (
        traces.LIGHT,
        {"cpu_factor": lambda time: 2.5 if time < 1500 else 1},
    ),
    "First come, first served, with service times 0.3 and 4": (UNEQUAL, {"cpu_servers": 1}),
}


def quiet_fit(states, **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmqn.PmqnWarning)  # they are counted from the result
        return pmqn.fit_map(states, **arguments)


def sampled_fit(states, seed, **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmqn.PmqnWarning)  # one short chain may have a low ESS
        sampling = {"draws": 800, "tune": 150, "chains": 1, "progressbar": False, "random_seed": seed}
        return pmqn.fit(states, checks=False, **sampling | arguments)


def covers(fit, demands):
    result = pmqn.summary(fit, 0.9)
    return ((result.lower < demands) & (demands < result.upper))[:2].ravel()


def fired(fit, *checks):
    return any(check in fit.info.failed for check in checks)


def measure(demands, states):
    """Coverage by default, as if independent, and by measured throughput; the alarms; the effective size."""
    fit = quiet_fit(states, think_time=demands[2])
    naive = quiet_fit(states, think_time=demands[2], independent=True, checks=False)
    alarms = [fired(fit, *ALARMS), fired(fit, "length")]
    return (
        covers(fit, demands),
        covers(naive, demands),
        covers(quiet_fit(states, checks=False), demands),
        alarms,
        fit.info.effective_samples,
    )


def span(hits):
    rates = 100 * np.mean(hits, axis=0)
    return f"{rates.min():.1f}–{rates.max():.1f}"


def run(quick):
    logging.disable(logging.WARNING)
    n_runs = 2 if quick else 600
    yield (
        f"| Load | Service | Sampling | Snapshots | Effective samples | `fit_map`, % of {n_runs} | `fit` "
        "| As if independent | Anchored by measured throughput | False alarm | Too short |"
    )
    yield "|---" * 11 + "|"
    for load, (demands, duration) in LOADS.items():
        for service, variability in SERVICES.items():
            results = {sampling: [] for sampling in STEPS}
            for seed in range(n_runs):
                visits = traces.simulate(demands, duration, seed, variability=variability)
                for sampling, step in STEPS.items():
                    states = traces.snapshots(visits, duration, step)
                    sampled = sampled_fit(states, seed, think_time=demands[2])
                    results[sampling].append((covers(sampled, demands), *measure(demands, states)))
            for sampling, rows in results.items():
                by_nuts, default, naive, by_throughput, alarms, effective = zip(*rows, strict=True)
                false_alarm, too_short = np.mean(alarms, axis=0)
                yield (
                    f"| {load} | {service} | {sampling} | {duration / STEPS[sampling]:,.0f} | "
                    f"{np.median(effective):,.0f} | {span(default)} | {span(by_nuts)} | {span(naive)} | "
                    f"{span(by_throughput)} | {false_alarm:.1%} | {too_short:.1%} |"
                )


def run_faults(quick):
    n_runs = 1 if quick else 50
    yield f"| Fault | Not steady, of {n_runs} | Poor fit |"
    yield "|---|---|---|"
    for name, (demands, fault) in FAULTS.items():
        runs = (
            traces.snapshots(traces.simulate(demands, 12_000, seed, **fault), 12_000, 1.0)
            for seed in range(n_runs)
        )
        fits = [quiet_fit(states, think_time=demands[2]) for states in runs]
        unsteady, poor = (sum(fired(fit, check) for fit in fits) for check in ("drift", "occupancy"))
        yield f"| {name} | {unsteady} | {poor} |"
