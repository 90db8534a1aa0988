"""Runs in new processes with empty caches, as in a container, and the second fit of a load test."""

import re
import tempfile
import time
from pathlib import Path

import pmqn
from benchmarks.speed.processes import MAP_FIT
from benchmarks.speed.timing import race, ratio_row, run_python

ROOT = Path(__file__).parents[2]
SAMPLE = "\nwith model:\n    pm.sample(progressbar=False, random_seed=0)\n"
POISSON = """
import numpy as np
import pymc as pm

counts = np.random.default_rng(0).poisson(1.0, 200)
with pm.Model() as model:
    cpu = pm.LogNormal("cpu", mu=-2, sigma=1)
    pm.Poisson("states", 8 * cpu, observed=counts)
"""


def first_run(arguments):
    """With empty Numba and PyTensor caches. Python's own bytecode is there, as it is after pip's install."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {
            "NUMBA_CACHE_DIR": f"{folder}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
        }
        run_python(*arguments, **caches)


def second_run(arguments):
    run_python(*arguments)


def reference_model():
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/reference/python.md").read_text("utf-8"), re.DOTALL
    )
    return next(block for block in blocks if "pm.Model()" in block)


def run_first():
    baseline, demo, fit, own, poisson = race(
        (second_run, [("-c", "import pymc")] * 3),
        (first_run, [("-m", "pmqn", "demo")]),
        (first_run, [("-m", "pmqn", *MAP_FIT)]),
        (first_run, [("-c", reference_model() + SAMPLE)]),
        (first_run, [("-c", POISSON + SAMPLE)]),
        rounds=2,
        clock=time.perf_counter,
    )
    yield ratio_row("The first `pmqn demo`, against a warm `import pymc`", demo, baseline, 15)
    yield ratio_row("The first `pmqn fit --map` on the demo's snapshots, against the same", fit, baseline, 6)
    yield ratio_row(
        "The first run of the reference page's `pm.Model`, against `pm.Poisson`", own, poisson, 2.5
    )


def run_load_test():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        log = pmqn.demo_path().with_name("shop.jtl.gz")
        levels = pmqn.read_load_test(log).to_frame()[["users", "throughput", "response_time"]]
        (levels * [100, 100, 1]).to_csv(folder / "larger.csv", index=False)
        fits = [
            ("-m", "pmqn", "fit", str(path), "--seed", "0", "--report", str(folder / "report.html"))
            for path in (log, folder / "larger.csv")
        ]
        commands = [("-c", "import pymc"), fits[0]]
        baseline, shop = race(*((second_run, [one]) for one in commands), rounds=3, clock=time.perf_counter)
        start = time.perf_counter()
        second_run(fits[1])  # once, since it is slow and needs no other kernel
        larger = time.perf_counter() - start
    what = "A second `pmqn fit` of the shop's load test with its report, against `import pymc`"
    yield ratio_row(what, shop, baseline, 10)
    yield ratio_row(
        "That fit at 100 times the users and throughput, against the shop's own", larger, shop, 10
    )
