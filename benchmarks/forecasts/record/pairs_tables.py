"""pairs_tables.py FOLDER reduces what pairs.sh recorded there to the tables of levels in data/pairs."""

import sys
from pathlib import Path

import pmqn

for run in Path(sys.argv[1]).iterdir():
    table = pmqn.read_load_test(next(run.glob("results*")), run / "cpu.csv").to_frame()
    table.to_csv(
        Path(__file__).parents[1] / "data/pairs" / f"{run.name}.csv", index=False, float_format="%.5g"
    )
