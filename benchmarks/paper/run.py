"""One run's settings, and the records that let it resume."""

import json
import sys
import time
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Row = dict[str, Any]


def grid(**axes: Iterable[Any]) -> list[Row]:
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def seed_of(*key: Any) -> int:
    """A seed that depends on the case alone, and not on the order in which cases run."""
    return zlib.crc32(json.dumps(key).encode())


def random_demands(stations: int, classes: int, jobs: int, repetition: int) -> np.ndarray:
    return np.random.default_rng(seed_of(stations, classes, jobs, repetition)).random((stations, classes))


@dataclass(frozen=True)
class Run:
    folder: Path
    quick: bool
    chosen_repetitions: int | None = None
    chosen_time_limit: float | None = None

    def repetitions(self, full: int) -> range:
        return range(self.chosen_repetitions or (1 if self.quick else full))

    def time_limit(self, full: float) -> float:
        return float(self.chosen_time_limit or (0.1 if self.quick else full))

    def measure(self, name: str, cases: list[Row], function: Callable[..., list[Row]]) -> pd.DataFrame:
        """The rows of ``function(**case)`` for each case, computing only those not yet on record."""
        path = self.folder / f"{name}{'.quick' if self.quick else ''}.jsonl"
        # An interruption can leave half a line, which is dropped.
        lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
        known = {json.dumps(case): rows for case, rows in map(json.loads, lines)}
        missing = [case for case in cases if json.dumps(case) not in known]
        with path.open("ab") as file:
            file.truncate(sum(len(line) + 1 for line in lines))
            shown = time.monotonic()
            for done, case in enumerate(missing, start=len(cases) - len(missing) + 1):
                rows = known[json.dumps(case)] = function(**case)
                file.write(json.dumps([case, rows]).encode() + b"\n")
                file.flush()
                if time.monotonic() > shown + 5 or done == len(cases):
                    print(f"{name}: {done} of {len(cases)}", file=sys.stderr, flush=True)
                    shown = time.monotonic()
        return pd.DataFrame([case | row for case in cases for row in known[json.dumps(case)]])
