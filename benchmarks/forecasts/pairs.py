"""How often `compare` raises a false alarm, and how often it catches a system that is 25% slower."""

import numpy as np
import pandas as pd
from loky import get_reusable_executor

import pmqn
from benchmarks.forecasts.common import DATA, fitted
from benchmarks.forecasts.simulated import SYSTEMS, closed_test

SLOWDOWNS = {"same": 1, "slower": 1.25}
RUN_NOISE = 0.03
"""The standard deviation of the log speed of a simulated run."""
DESIGNS = {
    "past the knee": ([0.3, 0.9, 1.8], [0.3, 0.9, 1.8]),
    "other loads": ([0.3, 0.9, 1.8], [0.2, 0.7, 1.3, 2.2]),
    "below the knee": ([0.2, 0.5], [0.2, 0.5]),
    "one full level": ([1.8], [1.8]),
}
"""The loads before and after, as multiples of the knee."""
LEVEL_SECONDS = 45


def simulated_round(seed):
    """One run before, which is compared with an unchanged run and with a slower one."""
    system, design = list(SYSTEMS.values())[seed % 2], list(DESIGNS)[seed // 2 % len(DESIGNS)]
    luck = np.exp(RUN_NOISE * np.random.default_rng(seed).standard_normal(3))

    def run(i, slowdown, multiples):
        loads = [round(multiple * system.knee) for multiple in multiples]
        return fitted(
            closed_test(system.slowed(slowdown * luck[i]), loads, LEVEL_SECONDS, 3 * seed + i, 3), False
        )

    before, rows = run(0, 1, DESIGNS[design][0]), []
    for i, (kind, slowdown) in enumerate(SLOWDOWNS.items(), 1):
        verdict = pmqn.compare(before, run(i, slowdown, DESIGNS[design][1])).verdict
        rows.append({"case": design, "kind": kind, "verdict": verdict})
    return rows


def simulated(n_rounds):
    spread = get_reusable_executor().map if n_rounds > 10 else map
    return [row for rows in spread(simulated_round, range(n_rounds)) for row in rows]


def recorded():
    for path in sorted((DATA / "pairs").glob("*_before.csv")):
        name, before = path.stem.removesuffix("_before"), fitted(path, False)
        for kind in SLOWDOWNS:
            found = pmqn.compare(before, fitted(path.with_name(f"{name}_{kind}.csv"), False))
            changes = {row["measure"]: row["estimate"] for row in reversed(found.changes)}
            figures = {measure: changes.get(measure, np.nan) for measure in ("capacity", "demand")}
            yield {
                "case": name.rpartition("_")[0],
                "pair": name,
                "kind": kind,
                "verdict": found.verdict,
                **figures,
            }


def tally(rows):
    """The number of each verdict, by case and over all."""
    table = pd.DataFrame(rows)
    table = pd.concat([table, table.assign(case="all")])
    return pd.crosstab([table.kind, table.case], table.verdict).reset_index().to_dict("records")
