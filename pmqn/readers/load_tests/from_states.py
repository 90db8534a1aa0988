"""The load levels in snapshots that were read from a log, such as one window of it."""

from dataclasses import replace

import numpy as np

from pmqn.core.load_test import BY_CLASS, MAX_LEVELS, SYSTEM, LoadTest
from pmqn.core.names import THINK, listing, plural
from pmqn.core.states import GOOD_REQUESTS, GOOD_SECONDS, REQUESTS, SECONDS, WINDOW_FACTOR, States
from pmqn.core.types import Array
from pmqn.core.wording.figures import apart, figure
from pmqn.readers.load_tests.batches import batch_error

_BATCHES = 10
_FEWEST_CYCLES = 3
_FEWEST_ON_RAMP = 5  # requests
_MOST_ON_RAMP = 24


def levels_of(states: States) -> LoadTest | None:
    """A level for each stretch with one population, or None if they are no log's or too short."""
    is_log = set(states.stations) == {SYSTEM, THINK} and states.observed is None and len(states) >= _BATCHES
    if not is_log or states.completion_rate is None:
        return None
    held = sorted(_held(states), key=len)[-(MAX_LEVELS - _MOST_ON_RAMP) :]
    levels = [_level(states, rows) for rows in held]
    if not any(level["throughput"].any() for level in levels):
        return None
    if any(((level["users"] > 0) & (level["response_time"] == 0)).any() for level in levels):
        return None
    on_ramp = _on_ramp(states)
    note = f"Fitted these snapshots of a log as a load test with {plural(len(levels + on_ramp), 'level')}."
    if on_ramp:
        note += f" The ramp that was trimmed from them gave {len(on_ramp)} of those."
    if n_left := len(states) - sum(map(len, held)):
        note += f" Left out {plural(n_left, 'snapshot')} in which the load was not held for long enough."
    test = _as_test(states, levels + on_ramp)
    if idle := [name for name, users in zip(test.classes, test.users.T, strict=True) if not users.any()]:
        note += f" Left out {listing(idle)}, which finishes no request at any level."
    test = replace(test, notes=(*states.notes, note))
    if states._logged is None:
        return test
    doubts = window_warnings(states)
    return replace(test, warnings=(*states._logged.warnings, *doubts), _window_warnings=doubts)


def window_warnings(states: States) -> tuple[str, ...]:
    """The reader's doubts about the time kept, or else whether the snapshots agree with its requests."""
    logged = states._logged
    assert logged is not None
    if logged.window_warnings:
        return logged.window_warnings
    at_work = [name != THINK for name in states.stations]
    seen = states.counts.sum(axis=0)[at_work].sum(axis=0) * logged.step
    amounts = logged.of(states.classes).sum(axis=0)
    length = len(states) * logged.step
    for name, busy, own in zip(states.classes, seen, amounts, strict=True):
        count, seconds = own[REQUESTS], own[SECONDS]
        if not count and busy > length / 2:
            return (f"Class {name!r} finishes no request in the time kept, {figure(length)} s. Keep more.",)
        n_independent = min(count, max(busy, seconds) / logged.step)
        if n_independent < 1:
            continue
        if min(busy, seconds) < max(busy, seconds) * np.exp(-3 / np.sqrt(n_independent)) / WINDOW_FACTOR:
            shown, true = apart(busy / count, seconds / count)
            subject = f" for class {name!r}" * (len(states.classes) > 1)
            return (
                f"The snapshots do not represent the log{subject}. They imply a mean response time of "
                f"{shown} s, but the requests that ended among them took {true} s. Keep more time than these "
                f"{figure(length)} s, or leave out the interval option.",
            )
    return ()


def _held(states: States) -> list[Array]:
    """The rows of each unbroken stretch with one population that lasts a few cycles."""
    assert states.completion_rate is not None
    users = states.counts.sum(axis=1)
    step = _step(states)
    # A few missing snapshots are no break, but a pause between runs is.
    breaks = np.diff(users, axis=0).any(axis=1) | (np.diff(states.times) > max(10 * step, 1))
    return [
        rows
        for rows in np.split(np.arange(len(states)), np.flatnonzero(breaks) + 1)
        if len(rows) >= _BATCHES
        and states.completion_rate[rows].sum() * step > _FEWEST_CYCLES * users[rows[0]].sum()
    ]


def _step(states: States) -> float:
    return float(np.median(np.diff(states.times)))


def _on_ramp(states: States) -> list[dict[str, Array]]:
    ramp = None if states._logged is None else states._logged.ramp
    if ramp is None or len(ramp) < _BATCHES or ramp.completion_rate is None or SYSTEM not in ramp.stations:
        return []
    if ramp.classes != states.classes:
        return []
    levels = [
        level
        for level in (_level(ramp, rows) for rows in _held(ramp))
        if level["requests"].sum() >= _FEWEST_ON_RAMP
        and (level["response_time"][level["users"] > 0] > 0).all()
    ]
    return levels[:: len(levels) // _MOST_ON_RAMP + 1]


def _as_test(states: States, levels: list[dict[str, Array]]) -> LoadTest:
    levels = sorted(levels, key=lambda level: float(level["start"]))
    arrays = {name: np.array([level[name] for level in levels]) for name in (*BY_CLASS, "start", "end")}
    return LoadTest(states.classes, **arrays, _origin=states._origin)  # type: ignore[arg-type]


def _level(states: States, rows: Array) -> dict[str, Array]:
    assert states.completion_rate is not None
    users = states.counts[rows[0]].sum(axis=0)
    jobs = states.counts[rows, states.stations.index(SYSTEM)]
    rates = states.completion_rate[rows]
    step = _step(states[rows])
    edges = np.linspace(0, len(jobs), _BATCHES + 1).astype(int)
    busy, done = (np.add.reduceat(values * step, edges[:-1]) for values in (jobs, rates))
    requests = done.sum(axis=0)
    ran = requests > 0
    time_each = np.divide(len(jobs) * step, requests, out=np.zeros(len(users)), where=ran)
    good_share, good_time = np.ones((2, len(users)))
    if states._logged is not None:
        amounts = states._logged.part(rows).of(states.classes).sum(axis=0).T
        np.divide(amounts[GOOD_REQUESTS], amounts[REQUESTS], out=good_share, where=amounts[REQUESTS] > 0)
        np.divide(amounts[GOOD_SECONDS], amounts[SECONDS], out=good_time, where=amounts[SECONDS] > 0)
    return {
        "users": users * 1.0 * ran,
        "throughput": rates.mean(axis=0) * good_share,
        "response_time": jobs.mean(axis=0) * time_each * good_time / np.where(good_share, good_share, np.nan),
        "think_time": (users - jobs.mean(axis=0)) * time_each,
        "failed_share": 1 - good_share,
        "requests": requests.round(),
        "response_time_error": batch_error(busy, done, False),
        "throughput_error": batch_error(done, np.diff(edges)[:, None] * np.ones(len(users)), False),
        "start": states.times[rows[0]] - step / 2,
        "end": states.times[rows[-1]] + step / 2,
    }
