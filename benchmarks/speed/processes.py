"""Whole runs in new processes: start-up time and peak memory."""

import json
import time

import numpy as np

import pmqn
from benchmarks.reading import peak_megabytes
from benchmarks.speed.timing import Row, duration, networks, race, ratio_row, run_python

THINK_TIMES = "browse=0.4,search=0.8,checkout=0.3"
MAP_FIT = ("fit", str(pmqn.demo_path()), "--merge", "lock=Lock,Timeout", "--think-time", THINK_TIMES, "--map")


def large_fit(kind):
    """Run in a process of its own, so that the peak memory is the fit's."""
    size, jobs = (32, 40) if kind == "fit" else (64, 64)
    (demands,) = networks(size, size, 1)
    truth = pmqn.solve(demands, [jobs] * size)
    arguments = {"n_samples": 1e4, "total_demand": demands.sum(axis=0)}
    start, figures = time.perf_counter(), {"busiest": truth.utilization.max()}
    if kind == "fit":
        fit = pmqn.fit(truth.queue_length, cores=1, progressbar=False, random_seed=0, **arguments)
        info = pmqn.fit_info(fit)
        figures |= {
            "r_hat": info.r_hat,
            "ess": info.ess,
            "steps": float(fit["sample_stats"]["n_steps"].mean()),
        }
    else:
        fit = pmqn.fit_map(truth.queue_length, **arguments)
        figures["converged"] = bool(fit.converged and np.isfinite(fit.interval()).all())
    memory = peak_megabytes() / 1e3
    print(json.dumps(figures | {"seconds": time.perf_counter() - start, "memory": memory}))


def run_large():
    def measure(kind):
        return json.loads(
            run_python("-c", f"from benchmarks.speed.processes import large_fit; large_fit({kind!r})")
        )

    fit = measure("fit")
    yield Row(
        f"`fit` at K = R = 32, N_r = 40, with the busiest station at {fit['busiest']:.1%}",
        "R-hat < 1.01, ESS > 400, ≤ 32 gradients per draw, < 2 GB",
        f"R-hat {fit['r_hat']:.3f}, ESS {fit['ess']:,.0f}, {fit['steps']:.0f} gradients, "
        f"{fit['memory']:.2f} GB, {duration(fit['seconds'])}",
        fit["r_hat"] < 1.01 and fit["ess"] > 400 and fit["steps"] <= 32 and fit["memory"] < 2,
    )
    peak = measure("fit_map")
    yield Row(
        "`fit_map` at K = R = 64, N_r = 64",
        "converges, with intervals, < 1 GB",
        f"{'converges' if peak['converged'] else 'fails'}, {peak['memory']:.2f} GB, "
        f"{duration(peak['seconds'])}",
        peak["converged"] and peak["memory"] < 1,
    )


def run_start_up():
    commands = [("-c", "import pymc"), ("-m", "pmqn", "demo"), ("-m", "pmqn", *MAP_FIT)]
    baseline, demo, fit = race(
        *((lambda command: run_python(*command), [command]) for command in commands),
        rounds=5,
        clock=time.perf_counter,
    )
    yield ratio_row("A second `pmqn demo`, against `import pymc`", demo, baseline, 5)
    yield ratio_row("A second `pmqn fit --map` on the demo data, against `import pymc`", fit, baseline, 1)
