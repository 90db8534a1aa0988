"""From visits to snapshots on a regular grid.

The grid does not depend on the requests. Sampling at arrivals would show the network with one job fewer.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import THINK, listing, plural
from pmqn.core.states import GOOD_REQUESTS, REQUESTS, Logged, States
from pmqn.core.types import Array
from pmqn.core.wording.figures import apart, figure, in_full, percent
from pmqn.readers.cells.clock import Clock, outside_range, time_range
from pmqn.readers.cells.labels import given_population
from pmqn.readers.options import Reading
from pmqn.readers.timelines.ramps import steady_by_clients, steady_by_rate
from pmqn.readers.timelines.runs import find_runs, list_runs, run_bounds, runs_between
from pmqn.readers.timelines.spans import Spans, request_spans, user_spans
from pmqn.readers.timelines.unlisted_jobs import MAX_GRID, add_think, check_size
from pmqn.readers.timelines.users import most_at_once, users_by_id, warn_of_unlike_runs
from pmqn.readers.timelines.visits import Grid, Visits, are_sessions, steady_population
from pmqn.readers.timelines.window import FEWEST_DURATIONS, Window, check_window

DEFAULT_SNAPSHOTS = (1_000, 200_000)
DEFAULT_CELLS = 20_000_000


class _Run(NamedTuple):
    grid: Grid
    rows: Array  # of its visits


class _Sampled(NamedTuple):
    """Each array has a row for each snapshot."""

    times: Array
    counts: Array
    completions: Array
    amounts: Array
    population: Array
    steady: Array
    ramp: Array  # whether it lies on the way up to the steady part, with a population that was counted


def sample_visits(
    visits: Visits, completes: Array | None, failed: Array, clock: Clock, reading: Reading
) -> States:
    """Sample the visits. `completes` marks those whose end completes a cycle."""
    numbers = find_runs(visits)
    bounds = _runs_in_range(run_bounds(visits, numbers), clock, reading)
    inside = (
        (visits.end >= bounds[0, 0]) & (visits.start <= bounds[-1, 1]) & (np.diff(bounds)[numbers, 0] > 0)
    )
    step = _choose_step(visits, inside, np.diff(bounds).sum(), reading)
    rows = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
    grids = [Grid(start, step, int((end - start) / step + 1e-9)) for start, end in bounds]
    runs = [_Run(grid, own) for grid, own in zip(grids, rows, strict=True) if grid.size]
    bounds = bounds[np.diff(bounds)[:, 0] > 0]
    if not runs:
        raise InputError(f"The interval is {in_full(step)} s, longer than each run. Choose a shorter one.")
    if n_short := len(bounds) - len(runs):
        reading.note(f"Left out {plural(n_short, 'run')} shorter than the interval.")

    users = _users(visits, numbers, inside, len(runs), reading)
    counted = users is not None and reading.population is None
    is_request = np.array([name != THINK for name in visits.stations.names])[visits.stations.codes]
    parts = [_sample(visits, completes, failed, is_request, users, run, reading) for run in runs]
    sampled = _Sampled(*map(np.concatenate, zip(*parts, strict=True)))
    if counted:
        peaks = zip(visits.classes.names, sampled.population.max(axis=0), strict=True)
        reading.note(
            "Counted each client in the population from its first request to its last: up to "
            f"{', '.join(f'{peak} in {name!r}' for name, peak in peaks)}."
        )
    elif reading.population is not None:
        warn_of_unlike_runs(visits, numbers, reading)
    _note_trimming(sampled, reading)
    n_notes = len(reading.notes)
    _note_failures(sampled, reading)

    kept = _stretches(sampled, step)
    if users is None:
        users = _constant_users(sampled, kept)
    start, end, classes = (values[is_request] for values in (visits.start, visits.end, visits.classes.codes))
    doubts = []
    if is_request.any():
        requests = request_spans(start, end, classes, np.ones(len(end)), end - start, failed[is_request])
        doubts = check_window(Window(bounds, kept, bounds), users, requests, visits.classes.names, 0, reading)
    window_notes = (*reading.notes[n_notes:], *doubts)
    states = _as_states(visits, sampled, step, completes is not None, reading)
    assert states._logged is not None
    logged = states._logged._replace(
        warnings=tuple(reading.warnings), window_warnings=tuple(doubts), window_notes=window_notes
    )
    for warning in (*logged.warnings, *doubts):
        reading.note(warning)  # for whoever reads the snapshots without fitting them
    return replace(states, _logged=logged, _origin=clock.origin)


def _runs_in_range(bounds: Array, clock: Clock, reading: Reading) -> Array:
    first, last = bounds[0, 0], bounds[-1, 1]
    start, end = time_range(clock, first, last, reading)
    if min(end, last) - max(start, first) < 1e-12:
        raise outside_range(first, last, clock)
    cut = runs_between(bounds, start, end, reading)
    if np.diff(cut).sum() < 1e-12:
        raise InputError(f"The start and end options lie between two runs. Use {list_runs(bounds)}.")
    if reading.start is not None or reading.end is not None:
        part, whole = apart(np.diff(cut).sum().round(6), np.diff(bounds).sum().round(6))
        reading.note(f"Kept {part} s of the log's {whole} s, between start and end.")
    return cut


def _choose_step(visits: Visits, inside: Array, length: float, reading: Reading) -> float:
    shape = (len(visits.stations.names) + 1, len(visits.classes.names))
    durations = visits.end - visits.start
    step = reading.interval
    if step is None:
        # At half the shortest mean visit, the grid's means are within a few percent as precise as the log's.
        slots = (visits.stations.codes * shape[1] + visits.classes.codes)[inside]
        means = np.bincount(slots, durations[inside]) / np.maximum(np.bincount(slots), 1)
        fewest, most = DEFAULT_SNAPSHOTS
        most = max(min(most, DEFAULT_CELLS // math.prod(shape)), 100)
        step = max(min(means[means > 0].min(initial=np.inf) / 2, length / fewest), length / most)
        decade = 10.0 ** math.floor(math.log10(step))
        step = math.ceil(step / decade) * decade
    if not step <= length <= step * MAX_GRID:
        raise InputError(
            f"The interval is {in_full(step)} s, but the log covers {figure(length, 6)} s. "
            f"Choose one that gives from 1 to {MAX_GRID:,} snapshots."
        )
    check_size((int(length / step + 1e-9), *shape))
    reading.note(f"Sampled {plural(inside.sum(), 'request')} every {in_full(step)} s.")
    instants = np.unique(visits.start)
    if 1 < len(instants) < len(durations) / 2 and (resolution := np.diff(instants).min()) > durations.mean():
        reading.note(
            f"Time stamps are {figure(resolution)} s apart, longer than a typical request. "
            "Rounded stamps bunch requests together and distort the queues."
        )
    return step


def _users(visits: Visits, runs: Array, inside: Array, n_runs: int, reading: Reading) -> Spans | None:
    """None without ids, or if they turn over so fast that the thinking between two would be missed."""
    if visits.clients is None:
        return None
    users = users_by_id(visits, visits.clients, runs, reading)
    n_ids = len(np.unique(visits.clients[inside]))
    most = int(most_at_once(users, len(visits.classes.names)).sum())
    if not are_sessions(n_ids // n_runs, most, int(inside.sum()) // n_runs):
        return users
    finding = f"The log has {n_ids:,} client ids but at most {most:,} at a time, so they are short sessions"
    if reading.population is None:
        raise InputError(f"{finding} and do not count the users. Set the population option.")
    reading.note(f"{finding}, and were not used to find the ramps.")
    return None


def _sample(
    visits: Visits,
    completes: Array | None,
    failed: Array,
    is_request: Array,
    users: Spans | None,
    run: _Run,
    reading: Reading,
) -> _Sampled:
    grid, rows = run
    n_stations, n_classes = len(visits.stations.names), len(visits.classes.names)
    start, end, classes = visits.start[rows], visits.end[rows], visits.classes.codes[rows]
    counts = grid.occupancy(
        start, end, visits.stations.codes[rows] * n_classes + classes, n_stations * n_classes
    )
    counts = counts.reshape(-1, n_stations, n_classes)

    def ending(weights: Array) -> Array:
        return grid.tally(end, classes, n_classes, weights=weights)[1:-1]

    every = is_request[rows]
    good = (is_request & ~failed)[rows] if failed.any() else is_request[rows]
    amounts = np.stack([ending(own * size) for own in (every, good) for size in (1.0, end - start)], axis=-1)
    completions = ending(np.zeros(len(rows)) if completes is None else completes[rows])
    running = None
    if users is not None:
        own = users.take((users.end >= start.min()) & (users.start <= end.max()))
        running = grid.occupancy(own.start, own.end, own.classes, n_classes)
    population, steady = _population(visits, run, counts.sum(axis=1), running, reading)
    if not steady.all() and steady.sum() * grid.step < FEWEST_DURATIONS * (end - start).mean():
        reading.note("The steady part is hardly longer than a request, so no ramps were trimmed.")
        steady = np.ones(grid.size, dtype=bool)
    ramp = (np.arange(grid.size) < steady.argmax()) & (population is running)
    return _Sampled(grid.times, counts, completions, amounts, population, steady, ramp)


def _population(
    visits: Visits, run: _Run, totals: Array, running: Array | None, reading: Reading
) -> tuple[Array, Array]:
    """The (snapshots, classes) population, and which snapshots to keep."""
    everything = np.ones(run.grid.size, dtype=bool)
    if reading.population is None and running is not None:
        return running, steady_by_clients(running, reading) if reading.trim else everything
    if reading.population is not None:
        population = given_population(visits.classes.names, reading)
    else:
        population = steady_population(totals, visits.classes.names, reading)
    keep = everything
    if reading.trim:
        keep = ~everything if running is None else (running == population).all(axis=1)
        if keep.mean() < 0.1:
            keep = steady_by_rate(visits.start[run.rows], visits.end[run.rows], run.grid.times)
    return np.broadcast_to(population, totals.shape), keep


def _note_trimming(sampled: _Sampled, reading: Reading) -> None:
    if not sampled.steady.all():
        first, last = (figure(round(time, 9), 6) for time in sampled.times[sampled.steady][[0, -1]])
        reading.note(
            f"Left out {percent((~sampled.steady).mean(), 1)} of the time as ramp-up and ramp-down, and kept "
            f"snapshots from {first} s to {last} s. Turn the trim option off (--no-trim) to keep all."
        )


def _note_failures(sampled: _Sampled, reading: Reading) -> None:
    totals = sampled.amounts[sampled.steady].sum(axis=(0, 1))
    if n_failed := round(totals[REQUESTS] - totals[GOOD_REQUESTS]):
        reading.note(
            f"In the time kept, {n_failed:,} of {plural(totals[REQUESTS], 'request')} failed. The snapshots "
            "count them like the others."
        )


def _stretches(sampled: _Sampled, step: float) -> Array:
    """(stretches, 2) the bounds of the time kept, parted at its gaps and around each load that it holds."""
    times, population = sampled.times[sampled.steady], sampled.population[sampled.steady]
    changes = np.flatnonzero(np.append(True, np.diff(population, axis=0).any(axis=1)))
    stops = np.append(changes[1:], len(times))
    held = stops - changes > len(times) / 100
    gaps = np.flatnonzero(np.diff(times) > 1.001 * step) + 1
    cuts = np.unique(np.concatenate([[0, len(times)], gaps, changes[held], stops[held]]))
    return np.column_stack([times[cuts[:-1]] - step / 2, times[cuts[1:] - 1] + step / 2]).round(9)


def _constant_users(sampled: _Sampled, kept: Array) -> Spans:
    population = sampled.population[np.searchsorted(sampled.times, kept[:, 0])]
    stretch, classes = np.nonzero(population)
    return user_spans(kept[stretch, 0], kept[stretch, 1], classes, population[stretch, classes])


def _as_states(visits: Visits, sampled: _Sampled, step: float, has_cycles: bool, reading: Reading) -> States:
    keep, names = sampled.steady, visits.classes.names
    present = sampled.population[keep].any(axis=0) | sampled.counts[keep].any(axis=(0, 1))
    if not present.any():
        raise InputError(
            "No snapshot finds a job. Check the durations, and the start, end and interval options."
        )
    if not present.all():
        absent = [names[i] for i in np.flatnonzero(~present)]
        reading.note(f"Left out {listing(absent)}, which did not run in the time that was kept.")
    classes = tuple(names[i] for i in np.flatnonzero(present))

    def pick(rows: Array, ramp: States | None) -> States:
        population = sampled.population[rows][:, present]
        return States(
            sampled.counts[rows][:, :, present],
            visits.stations.names,
            classes,
            sampled.times[rows],
            population=population[0] if (population == population[0]).all() else population,
            completion_rate=sampled.completions[rows][:, present] / step if has_cycles else None,
            _logged=Logged(classes, step, sampled.amounts[rows][:, present], ramp=ramp),
        )

    on_ramp = sampled.ramp & ~sampled.population[:, ~present].any(axis=1) & sampled.population.any(axis=1)
    has_ramp = on_ramp.any() and len(visits.stations.names) == 1
    ramp = add_think(pick(on_ramp, None), replace(reading, notes=[])) if has_ramp else None
    return _complete(pick(keep, ramp), reading)


def _complete(states: States, reading: Reading) -> States:
    """Add `think`, unless the log covers every station and misses jobs only at the ends of its runs."""
    assert states._logged is not None
    whole = (states.counts.sum(axis=1) == states.population).all(axis=1)
    pieces = np.split(whole, np.flatnonzero(np.diff(states.times) > 1.001 * states._logged.step) + 1)
    is_covered = all(one[len(one) // 20 : len(one) - len(one) // 20].all() for one in pieces)
    if len(states.stations) == 1 or THINK in states.stations or not is_covered:
        return add_think(states, reading)
    reading.note("The logged stations hold every job, so no 'think' station was added.")
    if not whole.all():
        reading.note(f"Left out {plural((~whole).sum(), 'snapshot')} with unlogged visits at the log's ends.")
    return states[whole]
