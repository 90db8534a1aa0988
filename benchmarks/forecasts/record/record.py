"""Record a stepped load test of a real server on loopback, with the server's CPU use.

    python benchmarks/forecasts/record/record.py ledger FOLDER
    python benchmarks/forecasts/record/record.py catalog FOLDER

`ledger` is PostgreSQL behind a threaded Python app, limited by row locks and loaded by Locust. `catalog` is a
Node.js event loop, limited by its CPU and loaded by k6. It needs Linux, two cores, psutil, and on PATH either
initdb, postgres and locust (with psycopg and psycopg-pool in this Python), or node and k6.

FOLDER gets the tool's own results, cpu.csv in UTC, and levels.csv, which is computed without pmqn.
"""

import argparse
import contextlib
import csv
import gzip
import itertools
import math
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import fmean, quantiles
from typing import Any, NamedTuple

import psutil

HERE = Path(__file__).resolve().parent
SETTLING = 8  # seconds at the start of each step that levels.csv leaves out
Process = subprocess.Popen[bytes]


class Request(NamedTuple):
    end: float  # Unix seconds
    duration: float
    succeeded: bool


class Rig:
    """Starts programs on their cores, and stops them when `stack` closes."""

    def __init__(self, stack: contextlib.ExitStack, steps: list[int], seconds: int, slowdown: float) -> None:
        self.stack = stack
        self.home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.generator_core, self.server_core = sorted(os.sched_getaffinity(0))[:2]
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        settings = {"PORT": self.port, "STEPS": ",".join(map(str, steps)), "STEP_SECONDS": seconds}
        settings["SLOWDOWN"] = slowdown
        self.environment = os.environ | {name: str(value) for name, value in settings.items()}
        self.environment |= {"NO_PROXY": "127.0.0.1", "PYTHONDONTWRITEBYTECODE": "1"}

    def start(self, name: str, command: list[object], **options: Any) -> Process:
        program = shutil.which(str(command[0])) or sys.exit(f"{command[0]} is not on PATH. Install it.")
        # A child inherits the core, and so does everything that it starts.
        os.sched_setaffinity(0, {self.generator_core if name == "generator" else self.server_core})
        with (self.home / f"{name}.log").open("w") as log:
            options |= {"cwd": self.home, "env": self.environment, "stdout": log, "stderr": log}
            process = subprocess.Popen([program, *map(str, command[1:])], **options)
        os.sched_setaffinity(0, {self.generator_core})
        self.stack.callback(stop, process)
        return process

    def log(self, name: str) -> str:
        return (self.home / f"{name}.log").read_text()

    def wait_for(self, name: str, process: Process, words: str) -> Process:
        deadline = time.time() + 120
        while True:
            has_ended = process.poll() is not None
            if words in self.log(name):
                return process
            if has_ended or time.time() > deadline:
                sys.exit(f"{name} did not start:\n{self.log(name)}")
            time.sleep(0.1)


def stop(process: Process) -> None:
    process.send_signal(signal.SIGINT)  # for PostgreSQL, the shutdown that does not wait for clients
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def serve_ledger(rig: Rig) -> dict[str, Process]:
    data, user = rig.home / "data", {"user": "nobody"} if os.geteuid() == 0 else {}  # it refuses root
    data.mkdir()
    if user:
        rig.home.chmod(0o711)
        shutil.chown(data, "nobody")
    creating = rig.start("initdb", ["initdb", "-D", data, "-U", "ledger", "-A", "trust", "--no-sync"], **user)
    rig.wait_for("initdb", creating, "Success").wait()
    command = ["postgres", "-D", data, "-k", data, "-p", rig.port, "-h", "", "-c", "fsync=off"]
    database = rig.wait_for("db", rig.start("db", command, **user), "ready to accept")
    app = rig.start("app", [sys.executable, HERE / "ledger_app.py", data])
    return {"app": rig.wait_for("app", app, "listening"), "db": database}


def serve_catalog(rig: Rig) -> dict[str, Process]:
    return {"app": rig.wait_for("app", rig.start("app", ["node", HERE / "catalog_app.js"]), "listening")}


def locust_requests(home: Path) -> Iterator[Request]:
    with (home / "requests.csv").open() as file:
        for end, duration, succeeded in csv.reader(file):
            yield Request(float(end), float(duration), succeeded == "True")


def k6_requests(home: Path) -> Iterator[Request]:
    with (home / "results.csv").open() as file:
        for row in csv.DictReader(file):
            if row["metric_name"] == "http_req_duration":
                yield Request(
                    float(row["timestamp"]), float(row["metric_value"]) / 1e3, row["status"] == "200"
                )


class System(NamedTuple):
    serve: Callable[[Rig], dict[str, Process]]
    generator: list[object]
    results: str
    requests: Callable[[Path], Iterator[Request]]
    steps: list[int]


LOCUST = ["locust", "--headless", "--only-summary", "--csv", "results", "--csv-full-history", "-f"]
K6 = ["k6", "run", "--quiet", "--no-usage-report", "--address", "", "--out", "csv=results.csv"]
SYSTEMS = {
    # Three locks, each held for about 27 ms, allow about 110 requests a second. Users think for 0.8 s.
    "ledger": System(
        serve_ledger,
        [*LOCUST, HERE / "ledger_load.py"],
        "results_stats_history.csv",
        locust_requests,
        [8, 20, 36, 54, 74, 98, 130, 175],
    ),
    # About 4 ms of CPU allow about 270 requests a second. Users think for 0.5 s.
    "catalog": System(
        serve_catalog,
        [*K6, HERE / "catalog_load.js"],
        "results.csv",
        k6_requests,
        [10, 28, 50, 75, 105, 140, 195, 275],
    ),
}


def cpu_seconds(process: Process) -> float:
    """Of a server and all its children, living or ended."""
    parent, total = psutil.Process(process.pid), 0.0
    for member in (parent, *parent.children(recursive=True)):
        with contextlib.suppress(psutil.NoSuchProcess):
            total += sum(member.cpu_times()[:4])
    return total


def watch(servers: dict[str, Process], generator: Process) -> list[tuple[int, list[float]]]:
    """At each whole second, each server's share of its core since the last."""
    marks = []
    while generator.poll() is None:
        time.sleep(1 - time.time() % 1)
        marks.append((time.time(), [cpu_seconds(server) for server in servers.values()]))
    return [
        (int(now), [max(new - old, 0) / (now - then) for old, new in zip(before, after, strict=True)])
        for (then, before), (now, after) in itertools.pairwise(marks)
    ]


def measure(requests: list[Request], cpu: list[tuple[int, list[float]]], start: int, end: int) -> list[float]:
    """Throughput, mean response time, p95 and each utilization, between two whole seconds."""
    durations = [one.duration for one in requests if one.succeeded and start <= one.end < end]
    shares = zip(*(row for stamp, row in cpu if start < stamp <= end), strict=True)
    p95 = quantiles(durations, n=20)[-1] if len(durations) > 1 else math.nan
    return [len(durations) / (end - start), fmean(durations or [math.nan]), p95, *map(fmean, shares)]


def write_csv(path: Path, header: list[str], rows: list[list[object]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def record(system: System, folder: Path, seconds: int, slowdown: float) -> None:
    with contextlib.ExitStack() as stack:
        rig = Rig(stack, system.steps, seconds, slowdown)
        servers = system.serve(rig)
        generator = rig.start("generator", system.generator)
        cpu = watch(servers, generator)
        began = re.search(r"began at (\d+\.\d+)", rig.log("generator"))
        if began is None or not (requests := list(system.requests(rig.home))):
            sys.exit(f"The load generator made no requests:\n{rig.log('generator')}")
        results = gzip.compress((rig.home / system.results).read_bytes(), mtime=0)
    (folder / f"{system.results}.gz").write_bytes(results)
    rows: list[list[object]] = [
        [time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(stamp)), *(f"{share:.1%}" for share in shares)]
        for stamp, shares in cpu
    ]
    write_csv(folder / "cpu.csv", ["Time", *servers], rows)
    rows = []
    for i, users in enumerate(system.steps):
        start = float(began[1]) + i * seconds
        bounds = math.ceil(start + SETTLING * (seconds > SETTLING + 2)), math.floor(start + seconds)
        rows.append([users, *(f"{figure:.5g}" for figure in measure(requests, cpu, *bounds))])
    header = ["users", "throughput", "response_time", "p95", *(f"utilization_{name}" for name in servers)]
    write_csv(folder / "levels.csv", header, rows)
    print((folder / "levels.csv").read_text(), end="")
    print(f"{sum(not one.succeeded for one in requests)} of {len(requests)} requests failed.")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("system", choices=SYSTEMS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--step-seconds", type=int, default=30, help="the length of each step")
    parser.add_argument("--steps", type=int, nargs="+", help="the users at each step (default: 8 steps)")
    parser.add_argument("--slowdown", type=float, default=1, help="how many times longer a request takes")
    arguments = parser.parse_args()
    if arguments.step_seconds < 2 or len(os.sched_getaffinity(0)) < 2:
        parser.error("It needs steps of 2 s or more, and two cores.")
    try:
        os.nice(-15)
    except PermissionError:
        print("Running at normal priority, so keep the machine idle.", file=sys.stderr)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that the servers are stopped then too
    arguments.folder.mkdir(parents=True, exist_ok=True)
    system = SYSTEMS[arguments.system]
    system = system._replace(steps=arguments.steps or system.steps)
    record(system, arguments.folder, arguments.step_seconds, arguments.slowdown)


if __name__ == "__main__":
    main()
