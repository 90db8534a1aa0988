"""The load levels in snapshots that were read from a log, such as one window of it."""

import numpy as np

from pmqn.core.load_test import BY_CLASS, SYSTEM, LoadTest
from pmqn.core.names import THINK, plural
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.readers.load_tests.batches import batch_error

_BATCHES = 10
_FEWEST_CYCLES = 3
_MOST_LEVELS = 100


def levels_of(states: States) -> LoadTest | None:
    """A level for each stretch with one population, or None if they are no log's or too short."""
    is_log = set(states.stations) == {SYSTEM, THINK} and states.observed is None and len(states) >= _BATCHES
    if not is_log or states.completion_rate is None:
        return None
    users, step = states.counts.sum(axis=1), float(np.median(np.diff(states.times)))
    runs = np.split(np.arange(len(states)), np.flatnonzero(np.diff(users, axis=0).any(axis=1)) + 1)
    runs = [
        rows
        for rows in sorted(runs, key=len)[-_MOST_LEVELS:]
        if len(rows) >= _BATCHES
        and states.completion_rate[rows].sum() * step > _FEWEST_CYCLES * users[rows[0]].sum()
    ]
    if not runs:
        return None
    runs.sort(key=lambda rows: rows[0])
    jobs = states.counts[:, states.stations.index(SYSTEM)]
    levels = [_level(users[rows[0]], jobs[rows], states.completion_rate[rows], step) for rows in runs]
    if any(((level["users"] > 0) & (level["response_time"] == 0)).any() for level in levels):
        return None
    note = f"Fitted these snapshots of a log as a load test with {plural(len(runs), 'level')}."
    if n_left := len(states) - sum(map(len, runs)):
        note += f" Left out {plural(n_left, 'snapshot')} in which the load was not held for long enough."
    return LoadTest(
        states.classes,
        **{name: np.array([level[name] for level in levels]) for name in BY_CLASS},  # type: ignore[arg-type]
        start=np.array([states.times[rows[0]] - step / 2 for rows in runs]),
        end=np.array([states.times[rows[-1]] + step / 2 for rows in runs]),
        notes=(*states.notes, note),
        _origin=states._origin,
    )


def _level(users: Array, jobs: Array, rates: Array, step: float) -> dict[str, Array]:
    edges = np.linspace(0, len(jobs), _BATCHES + 1).astype(int)
    busy, done = (np.add.reduceat(values * step, edges[:-1]) for values in (jobs, rates))
    requests = done.sum(axis=0)
    ran = requests > 0
    time_each = np.divide(len(jobs) * step, requests, out=np.zeros(len(users)), where=ran)
    return {
        "users": users * 1.0 * ran,
        "throughput": rates.mean(axis=0),
        "response_time": jobs.mean(axis=0) * time_each,
        "think_time": (users - jobs.mean(axis=0)) * time_each,
        "failed_share": np.zeros(len(users)),
        "requests": requests.round(),
        "response_time_error": batch_error(busy, done, False),
        "throughput_error": batch_error(done, np.diff(edges)[:, None] * np.ones(len(users)), False),
    }
