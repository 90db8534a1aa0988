"""k6's output: a row for each value of each metric. A scenario is a class."""

import re

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import listing, plural
from pmqn.core.types import Array
from pmqn.readers.cells import labels
from pmqn.readers.cells.column import Source, Table, keep_rows
from pmqn.readers.cells.header import find_roles, header_key, load_table
from pmqn.readers.cells.numbers import finite_numbers
from pmqn.readers.cells.units import read_stamps
from pmqn.readers.load_tests.formats.k6_executors import Signs, refuse_arrival_rate
from pmqn.readers.load_tests.formats.k6_json import DURATIONS, METRICS
from pmqn.readers.load_tests.timeline import Timeline, between_counts
from pmqn.readers.options import Reading
from pmqn.readers.timelines.spans import Spans, request_spans, user_spans

_ROLES = {
    "metric": "metricname",
    "time": "timestamp",
    "value": "metricvalue",
    "class": "scenario",
    "expected": "expectedresponse",
    "status": "status",
    "group": "group",
}


def is_k6(names: list[str], reading: Reading) -> bool:
    keys = set(map(header_key, names))
    return keys >= {"metricname", "timestamp", "metricvalue"} and not reading.columns.get("station")


def read_k6(source: Source, reading: Reading) -> Timeline:
    if reading.columns.keys() - {"class"} or reading.columns.get("class"):
        raise InputError("k6's columns cannot be renamed. To pool its scenarios, pass --columns class=.")
    table = load_table(source, find_roles(source.names, _ROLES, reading), reading)
    table = _used_rows(table, reading)
    is_request = table["metric"].where(DURATIONS.__contains__)
    is_count, is_most, is_iteration, is_drop = (
        table["metric"].where(name.__eq__) for name in METRICS[len(DURATIONS) :]
    )
    if not is_request.any() or not is_count.any():
        raise InputError(
            f"The k6 output has no rows of {'vus' if is_request.any() else 'http_req_duration'}. Give all "
            "that k6 run --out csv=FILE or --out json=FILE writes, for a test of a few seconds or more."
        )
    (times,), clock, _ = read_stamps([table["time"]], reading)
    values = finite_numbers(table["value"], reading)[table["value"].codes]
    if (values < 0).any():
        reading.note(f"Took {plural((values < 0).sum(), 'negative duration')} as 0.")
        values = np.maximum(values, 0)
    is_coarse = not (times % 1).any()
    if is_coarse:
        for rows in (is_request, is_iteration):
            times[rows] = _within_seconds(times[rows])
        times[is_count] += 0.5
    classes = _scenarios(table, is_request, is_iteration, reading)

    def spans(rows: Array, failed: Array) -> Spans:
        seconds, end = values[rows] / 1000, times[rows]
        return request_spans(
            end - seconds, end, classes.codes[rows], np.ones(len(end)), seconds, failed[rows]
        )

    failed = _failed(table)
    requests, iterations = spans(is_request, failed), spans(is_iteration, failed)
    counted, first = np.unique(times[is_count], return_index=True)
    vus = values[is_count][first]
    start, end, tick = between_counts(counted)
    allocated = values[is_most].max(initial=0)
    refuse_arrival_rate(
        Signs(classes.names, vus, allocated, tick, times[is_drop], iterations, is_coarse), reading
    )
    users = user_spans(start, end, np.zeros(len(vus), dtype=np.int64), vus)
    if not len(users.start):
        raise InputError("The metric vus is 0 throughout, so the users are not known. Run a longer test.")
    if len(classes.names) > 1:
        users = _by_scenario(users, iterations, len(classes.names))
        reading.note(
            "k6 counts all its users together. They were split by each scenario's time in iterations."
        )
    reading.note("Read as k6 output: a class is a scenario, and a cycle is one request.")
    return Timeline(classes.names, users, requests, clock.origin, tick)


def _used_rows(table: Table, reading: Reading) -> Table:
    used = table["metric"].where(METRICS.__contains__)
    if "group" in table:
        outside = table["group"].where(lambda text: re.match(r"::(setup|teardown)($|::)", text))
        if n_requests := (outside & table["metric"].where(DURATIONS.__contains__)).sum():
            reading.note(f"Left out {plural(n_requests, 'request')} of setup and teardown.")
        used &= ~outside
    return keep_rows(table, used)


def _within_seconds(stamps: Array) -> Array:
    """Spread the rows of each whole second evenly over it, in their order."""
    order = np.argsort(stamps, kind="stable")
    _, first, index, counts = np.unique(stamps[order], True, True, True)
    spread = stamps.copy()
    spread[order] += (np.arange(len(order)) - first[index] + 0.5) / counts[index]
    return spread


def _failed(table: Table) -> Array:
    if "expected" in table and any(table["expected"].texts):
        return table["expected"].where(lambda text: text.lower() == "false")
    if "status" not in table:
        return np.zeros(len(table["metric"]), dtype=bool)
    status = table["status"]
    is_http = table["metric"].where(DURATIONS[0].__eq__)
    # Status 0 is no answer in HTTP, and success in gRPC.
    http = status.where(lambda text: re.fullmatch(r"0|[45]\d\d", text))
    return np.where(is_http, http, status.where(lambda text: text not in ("", "0")))


def _scenarios(table: Table, is_request: Array, is_iteration: Array, reading: Reading) -> labels.Labels:
    if "class" not in table:
        return labels.one_label(table, "class")
    rows = is_request | is_iteration
    found = labels.label_column(
        keep_rows({"class": table["class"]}, rows), "class", reading, labels.ONE_CLASS
    )
    if len(found.names) > 1 and len(np.unique(found.codes[is_iteration[rows]])) < len(found.names):
        reading.note(
            f"Pooled the scenarios {listing(found.names)}: without an iteration_duration for each, "
            "their users cannot be told apart."
        )
        return labels.one_label(table, "class")
    codes = np.zeros(len(rows), dtype=np.int64)
    codes[rows] = found.codes
    return labels.Labels(found.names, codes)


def _by_scenario(users: Spans, iterations: Spans, n_classes: int) -> Spans:
    """Split the users of each stretch in which neither their number nor the running scenarios change."""
    vus = (users.amounts[:, 0] / (users.end - users.start)).round(6)
    changes = np.append(True, (np.diff(vus) != 0) | (users.start[1:] > users.end[:-1]))
    own = [iterations.take(iterations.classes == i) for i in range(n_classes)]
    lives = [time for spans in own for time in (spans.start.min(), spans.end.max())]
    edges = np.unique([*users.start[changes], *users.end[np.roll(changes, -1)], *lives])
    totals = users.spread(edges, 1)[:, 0] / np.diff(edges)[:, None]
    seconds = iterations.spread(edges, n_classes)[..., 1]
    split = totals * seconds / np.maximum(seconds.sum(axis=1, keepdims=True), 1e-9)
    # Users are whole, and what keeps a long stretch's from being so is noise.
    is_whole = (np.abs(split - split.round()) < 0.2).all(axis=1) & (np.diff(edges) > 5)
    split[is_whole] = split[is_whole].round()
    stretch, job_class = np.nonzero(split > 1e-6)
    return user_spans(edges[stretch], edges[stretch + 1], job_class, split[stretch, job_class])
