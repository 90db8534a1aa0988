"""How far the estimate lies from the truth when the data are the true mean queue lengths."""

import warnings

import numpy as np

import pmqn

# Stations, classes, jobs per class, samples, servers at each station but a last, delay one.
CASES = [
    (3, 3, 2, 1e6, None),
    (6, 4, 6, 1e6, None),
    (8, 3, 20, 1e6, None),
    (8, 4, 20, 1e6, 1),
    (8, 4, 20, 1e6, 4),
    (12, 4, 30, 1e6, None),
    (32, 32, 4, 1e4, None),
    (32, 32, 40, 1e4, None),
    (16, 16, 20, 1e4, 4),
    (64, 64, 64, 1e4, None),
]
LONGER = 10


def deviations_off(fit, truth):
    """The worst demand's error, in posterior standard deviations."""
    lower, upper = fit.interval(0.6827)
    return np.abs(np.log(fit.demands / truth) / (np.log(upper / lower) / 2)).max()


def measure(n_stations, n_classes, jobs, n_samples, cores, seed):
    """The default fit, its worst error, and the plain method's."""
    demands, population = (
        np.random.default_rng(seed).uniform(0.05, 1, (n_stations, n_classes)),
        [jobs] * n_classes,
    )
    servers = None if cores is None else [cores] * (n_stations - 1) + [np.inf]
    if cores:
        demands[-1] *= jobs * n_classes / (2 * cores)  # near the knee
    truth = pmqn.calibrate(demands, population, servers, n_samples=LONGER * n_samples, rng=seed + 1000)
    means = pmqn.solve(demands, population, servers, method=truth).queue_length
    arguments = {"servers": servers, "n_samples": n_samples, "total_demand": demands.sum(axis=0)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmqn.PmqnWarning)
        fit = pmqn.fit_map(means, **arguments)
        plain = pmqn.fit_map(means, method="spa" if cores and cores > 1 else "le", checks=False, **arguments)
    return fit, deviations_off(fit, demands), deviations_off(plain, demands)


def run(quick):
    yield (
        "| Stations × classes × jobs per class | Servers | Samples | Networks | Method | Error | Reported "
        "| Uncalibrated |"
    )
    yield "|---|---|---|---|---|---|---|---|"
    for case in CASES[:3] if quick else CASES:
        n_networks = 1 if quick else 12 if case[1] < 16 else 3
        fits, errors, plain = zip(*(measure(*case, seed) for seed in range(n_networks)), strict=True)
        method = fits[0].method + (f", against {fits[0].info.reference}" if fits[0].info.reference else "")
        servers = "1" if case[4] is None else f"{case[4]}, and a delay"
        reported = max(fit.info.approximation_error for fit in fits)
        yield (
            f"| {case[0]} × {case[1]} × {case[2]} | {servers} | {case[3]:,.0f} | {n_networks} | {method} "
            f"| {max(errors):.3f} | {reported:.3f} | {np.median(plain):.1f} |"
        )
