"""A small simulator of load tests, and writers of each tool's files."""

import heapq
import itertools
import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

UNIX = 1_800_000_000


def run(lives, think=1.0, service=0.1, servers=1000, seed=0, group="Users", unix=UNIX):
    """Requests of users with (first, last) `lives`, at exponential `servers`, in the order of their ends."""
    rng = np.random.default_rng(seed)
    waiting = sorted((float(first), user) for user, (first, _) in enumerate(lives))
    free, rows = [0.0] * servers, []
    while waiting:
        start, user = heapq.heappop(waiting)
        end = max(start, heapq.heappop(free)) + 0.001 + rng.exponential(service - 0.001)
        heapq.heappush(free, end)
        again = end + think * rng.uniform(0.5, 1.5)
        rows.append((user, start, end, again))
        if again < lives[user][1]:
            heapq.heappush(waiting, (again, user))
    requests = pd.DataFrame(rows, columns=["user", "start", "end", "again"])
    requests[["start", "end", "again"]] += unix
    return requests.assign(group=group, ok=True).sort_values("end", ignore_index=True)


def steps(loads, seconds):
    """The lives of users who join in steps and stay to the end."""
    joins = np.searchsorted(loads, np.arange(loads[-1]), "right") * seconds
    return [(join + user % 10 / 20, len(loads) * seconds) for user, join in enumerate(joins)]


def _counts(requests):
    """Whole seconds, and the users in an iteration at each."""
    times = np.arange(np.ceil(requests.start.min()), requests.end.max())
    lives = requests.groupby(["group", "user"]).agg({"start": "min", "again": "max"}).to_numpy()
    return times, ((lives[:, 0] <= times[:, None]) & (times[:, None] < lives[:, 1])).sum(axis=1)


def jmeter(requests):
    start, end = ((requests[side] * 1000).round().astype(int) for side in ("start", "end"))
    threads = requests.group + " 1-" + (requests.user + 1).astype(str)
    columns = {"timeStamp": start, "elapsed": end - start, "label": "page", "threadName": threads}
    return pd.DataFrame(columns | {"success": np.where(requests.ok, "true", "false")})


def jmeter_xml(requests):
    sample = '<httpSample ts="{}" t="{}" lb="{}" tn="{}" s="{}"/>\n'
    return f"<testResults>{''.join(sample.format(*row) for row in jmeter(requests).to_numpy())}</testResults>"


def request_log(requests):
    columns = {"client": requests.user, "class": requests.group, "start": requests.start, "end": requests.end}
    return pd.DataFrame(columns | {"status": np.where(requests.ok, 200, 503)})


def k6_points(requests, vus_max=None):
    times, vus = _counts(requests)
    tags = {"scenario": requests.group}
    tagged = tags | {"expected_response": np.where(requests.ok, "true", "false")}
    metrics = {
        "http_req_duration": (requests.end, 1000 * (requests.end - requests.start), tagged),
        "http_reqs": (requests.end, 1.0, tagged),
        "iteration_duration": (requests.again, 1000 * (requests.again - requests.start), tags),
        "vus": (times, vus, {}),
        "vus_max": (times, vus_max or vus.max(), {}),
    }
    parts = [
        pd.DataFrame({"metric_name": name, "timestamp": time, "metric_value": value} | own)
        for name, (time, value, own) in metrics.items()
    ]
    return pd.concat(parts).sort_values("timestamp", kind="stable").fillna("").assign(service="")


def k6_csv(requests, **options):
    return k6_points(requests, **options).astype({"timestamp": int})


def k6_json(requests, **options):
    lines = [{"type": "Metric", "data": {"name": "vus", "type": "gauge", "thresholds": []}, "metric": "vus"}]
    for name, time, value, scenario, expected, _ in k6_points(requests, **options).to_numpy():
        stamp = f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%S.%f}123Z"
        tags = {"scenario": scenario, "expected_response": expected} if scenario else None
        lines.append({"metric": name, "type": "Point", "data": {"time": stamp, "value": value, "tags": tags}})
    return "".join(json.dumps(line) + "\n" for line in lines)


def locust(requests, full=True):
    times, users = _counts(requests)
    done = np.searchsorted(requests.end, times)
    elapsed = 1000 * (requests.end - requests.start).to_numpy()
    since = np.searchsorted(requests.end, times - 10) * full
    history = pd.DataFrame(
        {
            "Timestamp": times.astype(int),
            "User Count": users,
            "Name": "Aggregated",
            "Requests/s": 0.0,
            "95%": [
                np.percentile(elapsed[i:j], 95) if j > i else "N/A" for i, j in zip(since, done, strict=True)
            ],
            "Total Request Count": done,
            "Total Failure Count": np.append(0, np.cumsum(~requests.ok))[done],
            "Total Average Response Time": np.append(0, np.cumsum(elapsed))[done] / np.maximum(done, 1),
        }
    )
    return pd.concat([history.assign(Name="page"), history]).sort_index(kind="stable") if full else history


WRITERS = {f.__name__: f for f in (jmeter, jmeter_xml, request_log, k6_csv, k6_json, locust)}


@pytest.fixture(scope="session", name="run")
def run_fixture():
    return run


@pytest.fixture(scope="session")
def writers():
    return WRITERS


@pytest.fixture(scope="session", name="steps")
def steps_fixture():
    return steps


@pytest.fixture
def save(tmp_path):
    """Write text, bytes, a table, or requests in a tool's format, to a file whose name says nothing."""
    numbers = itertools.count()

    def save(content, tool=None, **options):
        content = WRITERS[tool](content, **options) if tool else content
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        path = tmp_path / f"data{next(numbers)}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
