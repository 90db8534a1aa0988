"""How many users a log of requests had at each time."""

import numpy as np

from pmqn.core.names import plural
from pmqn.core.types import Array
from pmqn.core.wording.figures import apart, figure
from pmqn.readers.cells.labels import given_population
from pmqn.readers.options import Reading
from pmqn.readers.timelines.clients import successive
from pmqn.readers.timelines.ramps import steady_by_rate
from pmqn.readers.timelines.runs import list_runs, run_bounds
from pmqn.readers.timelines.spans import Spans, user_spans
from pmqn.readers.timelines.visits import Grid, Visits, steady_population

_GRID_SIZE = 2000
_FEW_REQUESTS = 5


def users_by_id(visits: Visits, clients: Array, runs: Array, reading: Reading) -> Spans:
    """Each client is a user from its first request of a run to its last."""
    before, after = successive(clients, visits.start, visits.end)
    joined = runs[before] == runs[after]
    pauses, classes = visits.start[after] - visits.end[before], visits.classes.codes[before]
    for job_class in np.unique(classes[joined]):
        own = joined & (classes == job_class)
        away = own & (pauses > max(10 * np.quantile(pauses[own], 0.99), 30 * pauses[own].mean(), 5))
        # Long pauses that every client makes again and again are think time.
        if 0 < away.sum() <= 2 * len(np.unique(clients[before[own]])):
            joined &= ~away
            reading.note(
                f"Did not count a user during {plural(away.sum(), 'pause')} of "
                f"{figure(pauses[away].min())} s or more, far beyond the usual think time."
            )
    each = len(clients) / (len(clients) - joined.sum())
    do_think = pauses[joined].sum() > 0.1 * (visits.end - visits.start).sum()
    if each <= _FEW_REQUESTS and do_think and reading.population is None:
        reading.warn(
            f"A user makes only {figure(each, 2)} requests in a run on average. No thinking is seen before "
            "its first or after its last, so think times may be far off. Let each user make ten or more."
        )
    opens, closes = np.ones((2, len(clients)), dtype=bool)
    opens[after[joined]] = False
    closes[before[joined]] = False
    first, last = (
        rows[np.lexsort((visits.start[rows], clients[rows]))] for rows in map(np.flatnonzero, (opens, closes))
    )
    return user_spans(visits.start[first], visits.end[last], visits.classes.codes[first], np.ones(len(first)))


def most_at_once(users: Spans, n_classes: int) -> Array:
    """(classes,) the peak of spans that are one user each."""
    peaks = np.zeros(n_classes)
    for job_class in np.unique(users.classes):
        own = users.take(users.classes == job_class)
        start = np.sort(own.start)
        peaks[job_class] = (
            np.arange(len(start)) + 1 - np.searchsorted(np.sort(own.end), start, "right")
        ).max()
    return peaks


def constant_users(visits: Visits, runs: Array, reading: Reading) -> Spans:
    """The given population, or the steady number of requests under way, through the steady part of a run."""
    names = visits.classes.names
    spans = []
    if reading.population is not None:
        warn_of_unlike_runs(visits, runs, reading)
    for run in range(runs.max() + 1):
        rows = runs == run
        start, end = visits.start[rows], visits.end[rows]
        grid = Grid(start.min(), max(end.max() - start.min(), 1e-9) / _GRID_SIZE, _GRID_SIZE)
        if reading.population is None:
            under_way = grid.occupancy(start, end, visits.classes.codes[rows], len(names))
            population = steady_population(under_way, names, reading)
        else:
            population = given_population(names, reading)
        kept = grid.times[steady_by_rate(start, end, grid.times)] if reading.trim else grid.times
        first, last = np.full(len(names), kept[0]), np.full(len(names), kept[-1])
        spans.append(user_spans(first, last, np.arange(len(names)), population))
    return Spans(*map(np.concatenate, zip(*spans, strict=True)))


def warn_of_unlike_runs(visits: Visits, runs: Array, reading: Reading) -> None:
    """The population option holds for every run, but runs that differ much in rate had other loads."""
    if reading.start is not None and reading.end is not None:
        return
    bounds = run_bounds(visits, runs)
    counts = np.bincount(runs)
    rates = counts / np.maximum(np.diff(bounds)[:, 0], 1e-9)
    noise = np.exp(3 / np.sqrt(counts))
    if (rates / noise).max() > 1.25 * (rates * noise).min():
        slowest, fastest = apart(rates.min(), rates.max())
        reading.warn(
            f"The population option was applied to all {len(bounds):,} runs, but they make from {slowest} to "
            f"{fastest} requests per second. If their users differed, read each alone with its own "
            f"population, using {list_runs(bounds)}."
        )
