"""Locust's stats history: each second, the users and the running totals of all requests."""

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import listing, plural
from pmqn.readers.cells.column import Source, keep_rows
from pmqn.readers.cells.header import find_roles, header_key, load_table
from pmqn.readers.cells.labels import ONE_CLASS
from pmqn.readers.cells.numbers import finite_numbers, parse_numbers
from pmqn.readers.cells.units import read_stamps
from pmqn.readers.load_tests.timeline import PERCENTILES, Timeline, between_counts
from pmqn.readers.options import Reading
from pmqn.readers.timelines.spans import Spans, request_spans, user_spans

_TOTALS = {
    "users": "usercount",
    "requests": "totalrequestcount",
    "failures": "totalfailurecount",
    "mean": "totalaverageresponsetime",
}
_PERCENTILE_WINDOW = 10.0


def is_locust(names: list[str], reading: Reading) -> bool:
    return set(map(header_key, names)) >= {"timestamp", "usercount", "totalrequestcount"}


def read_locust(source: Source, reading: Reading) -> Timeline:
    reading.refuse("Locust's history", "columns")
    roles = find_roles(source.names, {"time": "timestamp", "name": "name", **_TOTALS}, reading)
    if lacking := [key for role, key in _TOTALS.items() if role not in roles]:
        raise InputError(
            f"Locust's history lacks the column {listing(lacking)}. Give the file as Locust wrote it."
        )
    roles |= {f"p{p:g}": source.names.index(f"{p:g}%") for p in PERCENTILES if f"{p:g}%" in source.names}
    table = load_table(source, roles, reading)
    is_full = False
    if "name" in table:
        is_total = table["name"].where(lambda text: text.casefold() == "aggregated")
        if not is_total.any():
            raise InputError(
                "Locust's history has no rows named 'Aggregated'. Give the file as Locust wrote it."
            )
        table = keep_rows(table, is_total)
        is_full = not is_total.all()
    (times,), clock, _ = read_stamps([table["time"]], reading)
    totals = {role: finite_numbers(table[role], reading) for role in _TOTALS}
    for role, values in totals.items():
        table[role].refuse(values < 0, "but cannot be negative. Fix or delete the row.")
    # Of the rows of one second, the one with the most requests is the latest.
    order = np.lexsort((totals["requests"][table["requests"].codes], times))
    rows = order[np.append(np.diff(times[order]) > 0, True)]
    times = times[rows]
    users, count, failures, mean = (totals[role][table[role].codes[rows]] for role in _TOTALS)
    start, end, tick = between_counts(times)

    new = np.diff(count)
    seconds = np.maximum(np.diff(count * mean), 0) / 1000
    known = (new >= 0) & (start[1:] == end[:-1])
    if not known.all():
        reading.note(f"The history pauses or its totals start again {plural((~known).sum(), 'time')}.")
    # The users count only where the requests on both sides are known.
    users = users * (np.append(False, known) & np.append(known, False))
    used = np.flatnonzero(known & (new > 0))
    if not used.size or not users.any():
        raise InputError("Locust's history holds no requests of running users. Check that the test ran.")
    new, seconds = new[used], seconds[used]
    failed = (np.diff(failures)[used] / new).clip(0, 1)
    one_class = np.zeros(len(times), dtype=np.int64)
    requests = request_spans(
        times[used] - seconds / new, times[used + 1], one_class[used], new, seconds, failed
    )
    reading.note("Read as Locust's history, which counts all users together, so they form one class.")
    if failed.any():
        reading.note("Locust's mean response times include the failed requests.")

    percentiles = {}
    if not is_full:
        reading.note(
            "Locust's percentiles were not used: without --csv-full-history they cover the whole run."
        )
    for percent in PERCENTILES:
        if is_full and (column := table.get(f"p{percent:g}")) is not None:
            values = parse_numbers(column, reading)[column.codes[rows]] / 1000
            spans = Spans(times - _PERCENTILE_WINDOW, times, one_class, values[:, None])
            percentiles[percent] = spans.take(values > 0)
    running = user_spans(start, end, one_class, users)
    return Timeline(
        [ONE_CLASS], running, requests, clock.origin, tick, itemised=False, percentiles=percentiles
    )
