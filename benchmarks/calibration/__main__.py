"""Print the tables of docs/measurements/accuracy.md."""

import argparse

from benchmarks.calibration import bias, coverage, own_model, predictions, ranks, servers

PARTS = {
    "bias": bias.run,
    "ranks": ranks.run,
    "coverage": coverage.run,
    "predictions": predictions.run,
    "faults": coverage.run_faults,
    "servers": servers.run,
    "servers-nuts": servers.run_sampled,
    "own-fleet": own_model.run_fleet,
    "own-traces": own_model.run_traces,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
parser.add_argument("--quick", action="store_true", help="a few runs, to see that the study works")
arguments = parser.parse_args()
for name in arguments.only:
    print(f"\n## {name}\n", flush=True)
    for line in PARTS[name](arguments.quick):
        print(line, flush=True)
