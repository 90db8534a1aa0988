"""JMeter results and request logs: a row for each request, and usually the id of the user who made it."""

import re

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import listing
from pmqn.core.types import Array
from pmqn.readers.cells.column import Source
from pmqn.readers.cells.labels import given_population
from pmqn.readers.formats.jmeter import failed_samples, parse_jmeter
from pmqn.readers.formats.request_log import failed_requests, parse_request_log
from pmqn.readers.load_tests.timeline import Timeline, open_test
from pmqn.readers.options import Reading
from pmqn.readers.timelines.cycles import find_cycles
from pmqn.readers.timelines.runs import find_runs
from pmqn.readers.timelines.spans import Spans, request_spans
from pmqn.readers.timelines.users import constant_users, most_at_once, users_by_id
from pmqn.readers.timelines.visits import Log, Visits, are_sessions

_OPEN_GROUP = re.compile(r"(arrivals|open ?model) thread ?group|unités en modèle ouvert", re.IGNORECASE)
_REPLACING_GROUP = re.compile(r"concurrency thread ?group", re.IGNORECASE)
_PLUGIN_GROUP = re.compile(r"-ThreadStarter \d+$")  # a Concurrency or an Arrivals group, whatever its name


def read_jmeter(source: Source, reading: Reading) -> Timeline:
    log = parse_jmeter(source, reading)
    groups = log.visits.classes.names
    if open_groups := [name for name in groups if _OPEN_GROUP.search(name)]:
        raise open_test(
            f"{listing(open_groups)} starts requests at a set rate",
            "Run it with a Thread Group or a Concurrency Thread Group.",
        )
    failed = failed_samples(log.table)
    return _timeline(log, np.ones(len(failed)), failed, reading)


def read_request_log(source: Source, reading: Reading) -> Timeline:
    log = parse_request_log(source, reading)
    stations = log.visits.stations.names
    if len(stations) > 1:
        raise InputError(
            f"The log has the stations {listing(stations)}, but a load test sees the system only from "
            "outside. Read it with pmqn.read_states, or pass it to pmqn.fit."
        )
    completes = find_cycles(log.visits, log.table.get("request"), reading)
    assert completes is not None  # there is one station
    return _timeline(log, completes.astype(float), failed_requests(log.table, reading), reading)


def _timeline(log: Log, count: Array, failed: Array, reading: Reading) -> Timeline:
    visits = log.visits
    users = _users(visits, reading)
    durations = visits.end - visits.start
    requests = request_spans(visits.start, visits.end, visits.classes.codes, count, durations, failed)
    return Timeline(visits.classes.names, users, requests, log.clock.origin, itemised=bool(count.all()))


def _users(visits: Visits, reading: Reading) -> Spans:
    runs = find_runs(visits)
    names = visits.classes.names
    if visits.clients is None:
        return constant_users(visits, runs, reading)
    users = users_by_id(visits, visits.clients, runs, reading)
    peaks = most_at_once(users, len(names))
    n_ids = int(visits.clients.max()) + 1
    are_replaced = are_sessions(n_ids // (runs.max() + 1), peaks.sum(), len(runs) // (runs.max() + 1))
    if reading.population is not None:
        # Short sessions miss the pauses between them, even where their peak is right.
        agrees = (peaks == given_population(names, reading)).all() and not are_replaced
        return users if agrees else constant_users(visits, runs, reading)
    if are_replaced:
        finding = f"it has {n_ids:,} threads or clients, but at most {peaks.sum():,.0f} at a time"
        if not all(map(_REPLACING_GROUP.search, names)):
            if all(map(_PLUGIN_GROUP.search, names)):
                raise InputError(
                    f"The test replaces its threads: {finding}. If it used a Concurrency Thread Group with a "
                    "limit on iterations, give the number of users with the population option. If it used "
                    "an Arrivals Thread Group, it is an open test, and pmqn fits only closed ones."
                )
            raise open_test(
                f"{finding}, as with JMeter's Open Model Thread Group",
                "If each was a short session of one of a fixed number of users, set the population option.",
            )
        reading.warn(
            f"The test replaces its threads: {finding}. Pauses between two threads are not seen, so users "
            "and think times may be too low. The population option sets the number of users."
        )
    return users
