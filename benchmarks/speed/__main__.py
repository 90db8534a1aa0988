"""Measure the figures of docs/measurements/speed.md. The parts line and draws need the benchmark extra."""

import argparse
import os
from importlib import import_module

# One thread, for everything that is imported later and for every child process.
os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"))
PARTS = {
    "numpy": "kernels",
    "line": "kernels",
    "hardware": "kernels",
    "model": "sampling",
    "draws": "sampling",
    "large": "processes",
    "scaling": "scaling",
    "start_up": "processes",
    "first": "first_runs",
    "load_test": "first_runs",
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
parts = parser.parse_args().only
print("| What | Target | Measured | |\n|---|---|---|---|")
for part in parts:
    for row in getattr(import_module(f"benchmarks.speed.{PARTS[part]}"), f"run_{part}")():
        print(
            f"| {row.what} | {row.target} | {row.measured} | {'met' if row.met else '**missed**'} |",
            flush=True,
        )
