"""Reproduce the experiments of Casale (2017), and print our figures beside the paper's.

A full run keeps its records in benchmarks/results/paper, and resumes from them. Delete that folder to
start afresh.
"""

import argparse
import tempfile
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.paper.run import Run

EXPERIMENTS = [
    "estimation",
    "small_models",
    "think_times",
    "large_models",
    "optimisation",
    "single_class",
    "costs",
]
RESULTS = Path(__file__).parents[1] / "results" / "paper"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("experiments", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="a few small cases, in a temporary folder")
    parser.add_argument("--out", type=Path, help="another folder for the records, tables and chart")
    parser.add_argument("--repetitions", type=int, help="random networks of each size, for every method")
    parser.add_argument("--time-limit", type=float, help="seconds for each fit; the paper allowed 600")
    arguments = parser.parse_args()
    for name in arguments.experiments:
        if name not in EXPERIMENTS:
            parser.error(f"there is no experiment {name!r}; choose from {', '.join(EXPERIMENTS)}")
    for name in ("repetitions", "time_limit"):
        if (value := getattr(arguments, name)) is not None and not value > 0:
            parser.error(f"--{name.replace('_', '-')} must be positive")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    with tempfile.TemporaryDirectory() as temporary, threadpool_limits(1):
        folder = arguments.out or (Path(temporary) if arguments.quick else RESULTS)
        folder.mkdir(parents=True, exist_ok=True)
        run = Run(folder, arguments.quick, arguments.repetitions, arguments.time_limit)
        for name in arguments.experiments or EXPERIMENTS:
            report = "\n".join(import_module(f"benchmarks.paper.{name}").report(run))
            (folder / f"{name}.md").write_text(report, encoding="utf-8")
            print(report, flush=True)


if __name__ == "__main__":
    main()
