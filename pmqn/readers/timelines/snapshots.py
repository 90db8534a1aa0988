"""From visits to snapshots on a regular grid.

The grid does not depend on the requests. Sampling at arrivals would show the network with one job fewer.
"""

import math

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import THINK, listing, plural
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.readers.cells.clock import Clock, outside_range, time_range
from pmqn.readers.cells.labels import given_population
from pmqn.readers.options import Reading
from pmqn.readers.timelines.ramps import refuse_pause, steady_by_clients, steady_by_rate
from pmqn.readers.timelines.unlisted_jobs import MAX_GRID, add_think, check_size
from pmqn.readers.timelines.visits import Grid, Visits, are_sessions, steady_population

DEFAULT_SNAPSHOTS = (1_000, 200_000)
DEFAULT_CELLS = 20_000_000


def sample_visits(
    visits: Visits, completes: Array | None, failed: Array, clock: Clock, reading: Reading
) -> States:
    """Sample the visits. `completes` marks those whose end completes a cycle."""
    if failed.any():
        reading.note(f"Counted {plural(failed.sum(), 'failed request')} like the others.")
    stations, classes = visits.stations, visits.classes
    n_stations, n_classes = len(stations.names), len(classes.names)
    slots = stations.codes * n_classes + classes.codes
    grid = _choose_grid(visits, slots, clock, reading)
    counts = grid.occupancy(visits.start, visits.end, slots, n_stations * n_classes)
    counts = counts.reshape(-1, n_stations, n_classes)
    rate = None
    if completes is not None:
        rate = grid.tally(visits.end[completes], classes.codes[completes], n_classes)[1:-1] / grid.step
    population, keep = _population(visits, grid, counts.sum(axis=1), reading)
    if not keep.all():
        kept = grid.times[keep]
        reading.note(
            f"Left out {(~keep).mean():.1%} of the time as ramp-up and ramp-down, and kept snapshots from "
            f"{kept[0]:.6g} s to {kept[-1]:.6g} s. Turn the trim option off (--no-trim) to keep all."
        )
    population = population[keep]
    present = population.any(axis=0) | counts[keep].any(axis=(0, 1))
    if not present.any():
        raise InputError(
            "No snapshot finds a job. Check the durations, and the start, end and interval options."
        )
    if not present.all():
        absent = [classes.names[i] for i in np.flatnonzero(~present)]
        reading.note(f"Left out {listing(absent)}, which did not run in the time that was kept.")
    population = population[:, present]
    states = States(
        counts[keep][:, :, present],
        stations.names,
        [classes.names[i] for i in np.flatnonzero(present)],
        grid.times[keep],
        population=population[0] if (population == population[0]).all() else population,
        completion_rate=None if rate is None else rate[keep][:, present],
    )
    return _complete(states, reading)._dated(clock.origin)


def _complete(states: States, reading: Reading) -> States:
    """Add `think`, unless the log covers every station and misses jobs only at its two ends."""
    whole = (states.counts.sum(axis=1) == states.population).all(axis=1)
    margin = len(whole) // 20
    if len(states.stations) == 1 or THINK in states.stations or not whole[margin : len(whole) - margin].all():
        return add_think(states, reading)
    reading.note("The logged stations hold every job, so no 'think' station was added.")
    if not whole.all():
        reading.note(f"Left out {plural((~whole).sum(), 'snapshot')} with unlogged visits at the log's ends.")
    return states[whole]


def _choose_grid(visits: Visits, slots: Array, clock: Clock, reading: Reading) -> Grid:
    durations = visits.end - visits.start
    if durations.max() < 1e-12:
        raise InputError("Every request has a duration of zero. Log times with a finer resolution.")
    first, last = visits.start.min(), visits.end.max()
    start, end = time_range(clock, first, last, reading)
    start, end = max(start, first), min(end, last)
    if end - start < 1e-12:
        raise outside_range(first, last, clock)
    if reading.start is not None or reading.end is not None:
        reading.note(f"Kept {end - start:.6g} s of the log's {last - first:.6g} s, between start and end.")
    if reading.trim:
        refuse_pause(visits.start, visits.end, (start, end), visits.place)
    shape = (len(visits.stations.names) + 1, len(visits.classes.names))
    step = reading.interval
    if step is None:
        # At half the shortest mean visit, the grid's means are within a few percent as precise as the log's.
        means = np.bincount(slots, durations) / np.maximum(np.bincount(slots), 1)
        fewest, most = DEFAULT_SNAPSHOTS
        most = max(min(most, DEFAULT_CELLS // math.prod(shape)), 100)
        step = max(min(means[means > 0].min() / 2, (end - start) / fewest), (end - start) / most)
        decade = 10.0 ** math.floor(math.log10(step))
        step = math.ceil(step / decade) * decade
    if not step <= end - start <= step * MAX_GRID:
        raise InputError(
            f"The interval is {step:g} s, but the log covers {end - start:.6g} s. "
            f"Choose one that gives from 1 to {MAX_GRID:,} snapshots."
        )
    grid = Grid(start, step, int((end - start) / step + 1e-9))
    check_size((grid.size, *shape))
    reading.note(f"Sampled {plural(len(slots), 'request')} every {step:.6g} s.")
    instants = np.unique(visits.start)
    if 1 < len(instants) < len(slots) / 2 and (resolution := np.diff(instants).min()) > durations.mean():
        reading.note(
            f"Time stamps are {resolution:.3g} s apart, longer than a typical request. "
            "Rounded stamps bunch requests together and distort the queues."
        )
    return grid


def _population(visits: Visits, grid: Grid, totals: Array, reading: Reading) -> tuple[Array, Array]:
    """The (snapshots, classes) population, and which snapshots to keep."""
    running = None if visits.clients is None else _running_clients(visits, visits.clients, grid)
    everything = np.ones(grid.size, dtype=bool)
    if running is not None and _ids_are_sessions(visits, grid, running, reading):
        running = None
    if reading.population is None and running is not None:
        peaks = zip(visits.classes.names, running.max(axis=0), strict=True)
        reading.note(
            "Counted each client in the population from its first request to its last: up to "
            f"{', '.join(f'{peak} in {name!r}' for name, peak in peaks)}."
        )
        return running, steady_by_clients(running, reading) if reading.trim else everything
    if reading.population is not None:
        population = given_population(visits.classes.names, reading)
    else:
        population = steady_population(totals, visits.classes.names, reading)
    keep = everything
    if reading.trim:
        keep = ~everything if running is None else (running == population).all(axis=1)
        if keep.mean() < 0.1:
            keep = steady_by_rate(visits.start, visits.end, grid.times)
    return np.broadcast_to(population, totals.shape), keep


def _ids_are_sessions(visits: Visits, grid: Grid, running: Array, reading: Reading) -> bool:
    """Whether ids turn over so fast that the thinking between two of a user's ids would be missed."""
    assert visits.clients is not None
    inside = (visits.end >= grid.origin) & (visits.start <= grid.origin + grid.step * grid.size)
    n_ids, most = len(np.unique(visits.clients[inside])), int(running.max(axis=0).sum())
    if not are_sessions(n_ids, most, int(inside.sum())):
        return False
    finding = f"The log has {n_ids:,} client ids but at most {most:,} at a time, so they are short sessions"
    if reading.population is None:
        raise InputError(f"{finding} and do not count the users. Set the population option.")
    reading.note(f"{finding}, and were not used to find the ramps.")
    return True


def _running_clients(visits: Visits, clients: Array, grid: Grid) -> Array:
    n_clients = int(clients.max()) + 1
    first, last = np.full(n_clients, np.inf), np.full(n_clients, -np.inf)
    np.minimum.at(first, clients, visits.start)
    np.maximum.at(last, clients, visits.end)
    job_class = np.zeros(n_clients, dtype=np.int64)
    job_class[clients] = visits.classes.codes
    seen = np.isfinite(first)
    return grid.occupancy(first[seen], last[seen], job_class[seen], len(visits.classes.names))
