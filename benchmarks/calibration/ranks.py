"""Simulation-based calibration: with the truth drawn from the prior, its rank among the draws is uniform."""

import logging
import warnings

import numpy as np
from scipy import stats

import pmqn

# Servers, population, snapshots, method. Plain LE is the control: the test must fail on it.
CASES = {
    "exact": ([1, 2, np.inf], [4, 3], 30, "auto"),
    "calibrated LE": ([1] * 6 + [np.inf], [15] * 4, 30_000, "auto"),
    "calibrated SPA": ([4, 2, 1, 1, np.inf], [13] * 4, 30_000, "auto"),
    "plain LE (control)": ([1] * 6 + [np.inf], [15] * 4, 30_000, "le"),
}
N_DRAWS, THIN, N_BINS = 99, 3, 10


def ranks(servers, population, size, method, seed):
    """The method used, and the rank of each true demand among 99 posterior draws."""
    rng = np.random.default_rng(seed)
    demands = rng.dirichlet(np.full(len(servers), 0.5), len(population)).T
    states = pmqn.sample_states(demands, population, servers, size=size, rng=rng)
    sampling = {"draws": N_DRAWS * THIN, "tune": 200, "chains": 1, "progressbar": False, "random_seed": seed}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmqn.PmqnWarning)  # one short chain has a low ESS
        fit = pmqn.fit(states, servers=servers, total_demand=1, method=method, checks=False, **sampling)
    return pmqn.fit_info(fit).method, (fit["posterior"]["demands"].values[0, ::THIN] < demands).sum(
        axis=0
    ).ravel()


def uniformity(all_ranks):
    """The least chi-squared p-value over the demands, times their number."""
    counts = [
        np.bincount(column * N_BINS // (N_DRAWS + 1), minlength=N_BINS) for column in np.transpose(all_ranks)
    ]
    return min(1, len(counts) * min(stats.chisquare(count).pvalue for count in counts))


def central_share(all_ranks):
    return np.mean((np.array(all_ranks) >= 5) & (np.array(all_ranks) < 95))


def run(quick):
    logging.disable(logging.WARNING)
    yield "| Path | Method | Snapshots | Fits | p-value of uniformity | Truth in the central 90% |"
    yield "|---|---|---|---|---|---|"
    for name, case in CASES.items():
        methods, all_ranks = zip(*(ranks(*case, seed) for seed in range(2 if quick else 300)), strict=True)
        figures = f"{uniformity(all_ranks):.2g} | {central_share(all_ranks):.1%}"
        yield f"| {name} | {methods[0]} | {case[2]:,} | {len(methods)} | {figures} |"
