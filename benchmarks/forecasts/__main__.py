"""Run the forecast study: ``python -m benchmarks.forecasts``. Errors are shares of the measured figure."""

import argparse
from pathlib import Path

import pandas as pd

from benchmarks.forecasts import curves, open_traffic, pairs, percentiles, recordings
from benchmarks.forecasts.common import DATA
from benchmarks.forecasts.simulated import SYSTEMS

PARTS = ("recordings", "curves", "cores", "percentiles", "open", "pairs")


def show(title, rows):
    table = pd.DataFrame(rows)
    print(f"\n{title}\n{table.round(3).to_string(index=False)}", flush=True)
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=PARTS, action="append", help="run only this (default: all)")
    parser.add_argument("--recording", choices=recordings.STEP_SECONDS, action="append", help="only this one")
    parser.add_argument("--curves", type=Path, default=DATA / "curves", help="a folder of tables of levels")
    parser.add_argument("--sample", action="store_true", help="use fit in place of fit_map")
    parser.add_argument("--rounds", type=int, default=200, help="simulated pairs of each kind (default: 200)")
    parser.add_argument("--quick", action="store_true", help="one recording from one start, and one curve")
    arguments = parser.parse_args()
    parts, sample, quick = arguments.part or PARTS, arguments.sample, arguments.quick
    names = ["shop"] if quick else arguments.recording or recordings.STEP_SECONDS
    cases = [(name, cpu) for name in names for cpu in ([True] if quick else [False, True])]
    if "recordings" in parts:
        starts = [6] if quick else range(1, 8)
        show("Recordings", [recordings.study(name, cpu, sample, starts) for name, cpu in cases])
    if "curves" in parts:
        paths = sorted(arguments.curves.glob("*.csv"))[: 1 if quick else None]
        table = show("Published curves", [row for path in paths for row in curves.tasks(path, sample)])
        medians = table.drop(columns=["curve", "levels seen", "covered"]).median().to_dict()
        show(
            f"Medians of {len(table)} tasks, and mean coverage", [medians | {"covered": table.covered.mean()}]
        )
    if "cores" in parts and not quick:
        show("TeaStore, fitted on 2 and 4 cores", list(curves.more_cores(sample)))
    if "percentiles" in parts:
        show("p95 of the recordings", [percentiles.study(name, cpu, sample) for name, cpu in cases])
    if "open" in parts and not quick:
        rows = [row for name in SYSTEMS for row in open_traffic.study(name, sample)]
        show("Open traffic, from a closed test, against Ciw", rows)
    if "pairs" in parts:
        show("Simulated pairs", pairs.tally(pairs.simulated(1 if quick else arguments.rounds)))
        if not quick:
            real = show("Recorded pairs", list(pairs.recorded()))
            show("Recorded pairs, together", pairs.tally(real.to_dict("records")))


if __name__ == "__main__":
    main()
