"""Recordings of two real servers: snapshots of PostgreSQL, and a load test of a web shop.

PostgreSQL 15, pinned to one core, served 20 pgbench clients for 400 s, and ``pg_stat_activity`` was read
every 0.1 s. A client thinks, runs a CPU-bound query, and may then hold one shared advisory lock. All three
times are exponential. A second run, of 120 s, had twice the clients. The demands were measured separately.

The shop is 96 gunicorn workers on one core, and a request takes about 9 ms of CPU and 60 ms of waiting.
JMeter loaded it in eight steps of 45 s, from 10 to 180 users who think for about 1 s.
"""

import json
from pathlib import Path

from pmqn.core.load_test import LoadTest
from pmqn.core.states import States
from pmqn.readers.api import read_states

Measurements = dict[str, dict[str, float]]
_FOLDER = Path(__file__).parent


def demo_path() -> Path:
    """The path of the raw ``pg_stat_activity`` dump, a gzipped CSV file.

    Examples
    --------
    >>> import pmqn
    >>> pmqn.demo_path().name
    'pg_stat_activity.csv.gz'
    """
    return _FOLDER / "pg_stat_activity.csv.gz"


def demo_states() -> States:
    """The recording as 4,000 snapshots of the stations cpu, lock and think, for three classes.

    A job at ``lock`` waits for the lock (wait type Lock) or sleeps while holding it (Timeout).

    Examples
    --------
    >>> import pmqn
    >>> pmqn.demo_states().classes
    ('browse', 'checkout', 'search')
    """
    return read_states(demo_path(), merge={"lock": ["Lock", "Timeout"]})


def demo_load_test(*, end: float | None = None) -> LoadTest:
    """A JMeter test of a web shop in eight steps of 45 s, with the utilization of its CPU as ``app``.

    Parameters
    ----------
    end : float, optional
        Keep only this many seconds of it.

    Examples
    --------
    >>> import pmqn
    >>> pmqn.demo_load_test().users.shape  # levels and classes
    (8, 1)
    """
    from pmqn.readers.load_tests.api import read_load_test

    return read_load_test(_FOLDER / "shop.jtl.gz", _FOLDER / "shop_cpu.csv", end=end)


def demo_measurements(*, doubled: bool = False) -> Measurements:
    """What was measured without the snapshots, in the recorded run or the one with twice the clients.

    Returns
    -------
    dict
        ``population``, ``think_time`` (s), ``throughput`` (per s), ``cpu`` (s, from kernel accounting) and
        ``lock`` (s, nominal), each a dict by class.

    Examples
    --------
    >>> import pmqn
    >>> pmqn.demo_measurements(doubled=True)["population"]
    {'browse': 20, 'checkout': 12, 'search': 8}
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
