"""Time `read_states` on a long CSV table, beside a bare pyarrow parse of the same file.

    python -m benchmarks.reading [--quick] [--shuffled]

Each reading runs in a fresh process, so that its peak memory is its own. Imports are not timed.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from pmqn.readers.api import read_states

STATIONS = ["cpu", "lock", "think"]
CLASSES = ["browse", "checkout", "search"]
READERS = ("pyarrow", "pmqn")


def write_table(path: Path, n_rows: int, shuffled: bool) -> int:
    """Write one row a count, and return the sum of the counts."""
    rng = np.random.default_rng(0)
    rows = rng.permutation(n_rows) if shuffled else np.arange(n_rows)
    counts = rng.integers(0, 20, n_rows)
    columns = {
        "time": rows // 9 / 10,
        "station": pa.array(STATIONS).take(rows // 3 % 3),
        "class": pa.array(CLASSES).take(rows % 3),
        "count": counts,
    }
    with path.open("wb") as file:
        file.write(",".join(columns).encode() + b"\n")
        csv.write_csv(pa.table(columns), file, csv.WriteOptions(include_header=False, quoting_style="none"))
    return int(counts.sum())


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would report the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure(reader: str, path: str) -> dict[str, float]:
    from pyarrow import compute

    memory, wall, processor = peak_megabytes(), time.perf_counter(), time.process_time()
    result = read_states(path) if reader == "pmqn" else csv.read_csv(path)
    figures = {
        "wall": time.perf_counter() - wall,
        "processor": time.process_time() - processor,
        "memory": peak_megabytes() - memory,
    }
    total = result.counts.sum() if reader == "pmqn" else compute.sum(result["count"]).as_py()
    return figures | {"total": int(total)}


def compare(path: Path, total: int, repeats: int) -> dict[str, dict[str, float]]:
    """The best of several runs. The readers take turns, so that other load falls on both."""
    runs: dict[str, list[dict[str, float]]] = {reader: [] for reader in READERS}
    for reader in READERS * repeats:
        output = subprocess.check_output([sys.executable, __file__, "--measure", reader, str(path)])
        runs[reader].append(json.loads(output))
        if runs[reader][-1]["total"] != total:
            sys.exit(f"{reader} read the wrong counts.")
    return {reader: {key: min(run[key] for run in some) for key in some[0]} for reader, some in runs.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small tables, read once")
    parser.add_argument("--shuffled", action="store_true", help="rows in random order")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(*options.measure)))
        return
    print(f"pyarrow {pa.__version__} on {pa.cpu_count()} threads")
    print("      rows  pyarrow s  pmqn s  ratio  CPU ratio  ns/row  pyarrow MB  pmqn MB  bytes/row")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "states.csv")
        for n_rows in (10**5, 10**6) if options.quick else (10**6, 3 * 10**6, 10**7):
            best = compare(path, write_table(path, n_rows, options.shuffled), 1 if options.quick else 5)
            bare, ours = best["pyarrow"], best["pmqn"]
            print(
                f"{n_rows:10,} {bare['wall']:10.3f} {ours['wall']:7.3f} {ours['wall'] / bare['wall']:6.2f} "
                f"{ours['processor'] / bare['processor']:10.2f} {ours['wall'] / n_rows * 1e9:7.0f} "
                f"{bare['memory']:11.0f} {ours['memory']:8.0f} {ours['memory'] / n_rows * 1e6:10.0f}"
            )


if __name__ == "__main__":
    main()
