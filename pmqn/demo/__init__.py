"""A recording of a real PostgreSQL server, with demands that were measured separately.

PostgreSQL 15, pinned to one core, served 20 pgbench clients for 400 s, and ``pg_stat_activity`` was read
every 0.1 s. A client thinks, runs a CPU-bound query, and may then hold one shared advisory lock. All three
times are exponential. A second run, of 120 s, had twice the clients.
"""

import json
from pathlib import Path

from pmqn.core.states import States
from pmqn.readers.api import read_states

Measurements = dict[str, dict[str, float]]
_FOLDER = Path(__file__).parent


def demo_path() -> Path:
    """The path of the raw ``pg_stat_activity`` dump, a gzipped CSV file."""
    return _FOLDER / "pg_stat_activity.csv.gz"


def demo_states() -> States:
    """The recording as 4,000 snapshots of the stations cpu, lock and think, for three classes.

    A job at ``lock`` waits for the lock (wait type Lock) or sleeps while holding it (Timeout).
    """
    return read_states(demo_path(), merge={"lock": ["Lock", "Timeout"]})


def demo_measurements(*, doubled: bool = False) -> Measurements:
    """What was measured without the snapshots, in the recorded run or the one with twice the clients.

    Returns
    -------
    dict
        ``population``, ``think_time`` (s), ``throughput`` (per s), ``cpu`` (s, from kernel accounting) and
        ``lock`` (s, nominal), each a dict by class.
    """
    by_class = json.loads((_FOLDER / ("truth_doubled.json" if doubled else "truth.json")).read_text())
    keys = {
        "population": "population",
        "think_time": "think_time_s",
        "throughput": "throughput_per_s",
        "cpu": "cpu_demand_s",
        "lock": "nominal_lock_demand_s",
    }
    return {
        name: {job_class: by_class[job_class][key] for job_class in sorted(by_class)}
        for name, key in keys.items()
    }
