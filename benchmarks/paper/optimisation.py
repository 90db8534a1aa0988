"""Estimating the demands of 1,125 random networks (Section 5.4)."""

import math
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import pmqn
from benchmarks.paper import published
from benchmarks.paper.fitting import fit_options, percentage_error, warm_up
from benchmarks.paper.programs import Program, n_samples, programs
from benchmarks.paper.ranking import draw_ranking, with_ranks
from benchmarks.paper.run import Row, Run, grid, seed_of
from benchmarks.paper.tables import table

METHODS = ["auto", "LE", "LE-A", "RAY", "CUB1", "NOG", "MCI3"]
# A numerical gradient takes 2 K R calls, so these get fewer repetitions, and this many seconds per fit.
SLOW = {"LE-A": 10, "MCI3": 2}
SLOW_REPETITIONS = 4


def fit_batch(
    method: str, repetition: int, jobs: int, time_limit: float, problems: list[Program], run: Run
) -> list[Row]:
    """Fit one network of each size. One worker, so that no fit takes time from another."""
    chosen = [problem for problem in problems if (problem.repetition, problem.jobs) == (repetition, jobs)]
    datasets = {
        name: (queue_length, fit_options(method, demands, start, seed_of(name, "fit")))
        for name, _, _, demands, start, queue_length, _ in chosen
    }
    warm_up(method)
    began = time.process_time()
    with (
        ThreadPoolExecutor(1) as executor,
        warnings.catch_warnings(action="ignore", category=pmqn.PmqnWarning),
    ):
        outcomes = pmqn.fit_many(
            datasets, executor=executor, map=True, n_samples=n_samples(run), time_limit=time_limit
        )
    seconds = (time.process_time() - began) / len(chosen)
    return [
        {
            "program": problem.name,
            "is_exact": problem.is_exact,
            "error": math.nan if outcome.error else percentage_error(outcome.fit.demands, problem.demands),
            "converged": not outcome.error and bool(outcome.fit.converged),
            "failure": outcome.error,
            "seconds": seconds,
        }
        for problem, outcome in zip(chosen, outcomes.values(), strict=True)
    ]


def measure(run: Run) -> pd.DataFrame:
    cases = []
    for method in METHODS:
        repetitions = run.repetitions(SLOW_REPETITIONS if method in SLOW else 15)
        limit = run.time_limit(SLOW[method]) if method in SLOW else run.chosen_time_limit or 600.0
        cases += grid(method=[method], repetition=repetitions, jobs=[2, 20, 40], time_limit=[limit])
    return run.measure("optimisation", cases, partial(fit_batch, problems=programs(run), run=run))


def report(run: Run) -> Iterator[str]:
    records = measure(run)
    failed = records["error"].isna()
    records = records.assign(failed=100.0 * failed, stopped=100.0 * (~failed & ~records["converged"]))
    common = records[records.groupby("program")["method"].transform("size") == len(METHODS)]
    complete = records[records.groupby("method")["program"].transform("size") == records["program"].nunique()]
    for which, fits in [
        ("that every method ran", common),
        ("in all", complete),
        ("with exact queue lengths", complete[complete["is_exact"]]),
        ("with Monte Carlo queue lengths", complete[~complete["is_exact"]]),
    ]:
        if len(fits):
            count = fits["program"].nunique()
            title = f"Optimisation, {count:,} programs {which}: median error of the demands (%)"
            yield table(title, fits, "error", statistic="median")
    yield table("Optimisation: largest error (%)", complete, "error", statistic="max")
    yield table("Optimisation: failures (%)", records, "failed", published.OPTIMISATION_FAILURES)
    yield table("Optimisation: fits that stopped before converging (%)", records, "stopped")
    yield table("Optimisation: mean CPU seconds per fit", records, "seconds")

    papers, everything = with_ranks(common[common["method"] != "auto"]), with_ranks(common)
    for which, ranked in ("among the paper's methods", papers), ("with auto", everything):
        first = ranked.assign(first=np.where(ranked["rank"] == 1, 100, 0))
        yield table(f"Optimisation: ranked first {which} (%)", first, "first")
    draw_ranking(papers, everything, run.folder / "ranking.png")

    errors = records.pivot(index="program", columns="method", values="error")
    behind = (errors["auto"] > errors["LE"]).sum()
    yield f"Optimisation: auto has a larger error than LE on {behind} of the {len(errors):,} programs.\n"
    first = 100 * (papers.loc[papers["method"] == "LE", "rank"] == 1).mean()
    yield f"Optimisation: among the paper's methods, LE ranks first on {first:.0f}% of the programs (41).\n"
