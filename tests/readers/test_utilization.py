"""A monitor's files, and their means over the stretches of a test."""

import gzip
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from pmqn import InputError
from pmqn.readers.utilization import mean_utilization, read_utilization

START = datetime(2026, 3, 31, 14, 5, tzinfo=UTC)
UNIX = int(START.timestamp())
SHARES = [0.2, 0.432, 0.3, 0.9]
DATES = [f"2026-03-31 14:05:0{2 * i}" for i in range(4)]


@pytest.fixture
def read(tmp_path):
    def write_and_read(header, *columns, times=DATES, separator=","):
        rows = [separator.join(map(str, row)) for row in zip(times, *columns, strict=True)]
        (tmp_path / "cpu.csv").write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
        return read_utilization(tmp_path / "cpu.csv")

    return write_and_read


def answer(*label_sets, values=SHARES, first=UNIX):
    pairs = [[first + 2 * i, str(value)] for i, value in enumerate(values)]
    result = [{"metric": labels, "values": pairs} for labels in label_sets]
    return {"status": "success", "data": {"resultType": "matrix", "result": result}}


def assert_is_the_sample(series, name="app"):
    assert series.origin == START and series.in_cores == ()
    np.testing.assert_allclose(series.times[name], [0, 2, 4, 6])
    np.testing.assert_allclose(series.values[name], SHARES)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("app", SHARES),
        ("app", ["20%", "43.2%", "30 %", "90.0%"]),
        ("app", [20, 43.2, 30, 90]),
        ("app (%)", [20, 43.2, 30, 90]),
        ("app_percent", [20, 43.2, 30, 90]),
        ("utilization_app", SHARES),
        ('"{job=""app"", env=""test""}"', SHARES),
    ],
)
def test_spellings_of_a_share(read, header, cells):
    series = read(f"Time,{header}", cells)
    assert_is_the_sample(series)
    assert bool(series.notes) == (header == "app" and cells[0] == 20)


def test_grafana_exports(read):
    stamps = [1000 * (UNIX + 2 * i) for i in range(4)]
    series = read('\ufeffsep=,\n"Time","app","db"', SHARES, ["", "1%", "undefined", "3%"], times=stamps)
    assert_is_the_sample(series)
    assert series.times["db"].tolist() == [2, 6] and any("2 blank samples" in note for note in series.notes)
    assert_is_the_sample(read("Zeit;app", ["20%", "43,2%", "30%", "90%"], separator=";"))
    assert_is_the_sample(read("Time,app", SHARES[::-1], times=DATES[::-1]))
    assert_is_the_sample(read("Time,Series,Value", ["app"] * 4 + ["db"] * 4, SHARES * 2, times=DATES * 2))
    assert_is_the_sample(read("sep=,\nTime,10.0.0.1:9100", SHARES), "10.0.0.1:9100")


def test_a_spreadsheets_dates(read):
    assert_is_the_sample(read("time,app", SHARES, times=25569 + (UNIX + 2 * np.arange(4)) / 86400))


def test_containers(tmp_path):
    frame = pd.DataFrame({"time": pd.to_datetime(DATES), "app": SHARES, "host": "a"})
    frame.to_parquet(tmp_path / "cpu.parquet")
    frame.to_excel(tmp_path / "cpu.xlsx", index=False)
    (tmp_path / "cpu.json.gz").write_bytes(gzip.compress(json.dumps(answer({"job": "app"})).encode()))
    (tmp_path / "app.json").write_text(json.dumps(answer({})), encoding="utf-16")
    indexed = frame.set_index("time")
    for source in (
        frame,
        indexed,
        indexed["app"],
        *tmp_path.iterdir(),
        answer({"job": "app"})["data"]["result"],
    ):
        assert_is_the_sample(read_utilization(source))


@pytest.mark.parametrize(
    ("header", "cells", "in_cores"),
    [
        ("app", ["20%", "250%", "30%", "190%"], True),
        ("app", [20, 250, 30, 190], True),
        ("app", [0.2, 2.5, 0.3, 1.9], True),
        ("app (cores)", [0.2, 0.5, 0.3, 0.9], True),
        ("app", ["200m", "500m", "300m", "900m"], True),
        ("app", [0.2, 1.001, 0.3, 1.02], False),
        ("app", ["20%", "101%", "30%", "103%"], False),
    ],
)
def test_cores_are_told_from_noise(read, header, cells, in_cores):
    series = read(f"time,{header}", cells)
    assert series.in_cores == ("app",) * in_cores and series.values["app"][0] == pytest.approx(0.2)


def test_the_busiest_column_gives_the_unit_of_all(read):
    assert read("time,app,system", [20, 85, 30, 90], [0.5, 2.5, 1, 3]).values["system"][0] == 0.005


def test_a_stepped_test_is_no_counter(read):
    assert read("time,app", [10, 30, 60, 95]).values["app"][-1] == 0.95
    with pytest.raises(InputError, match=r"counter.*rate\("):
        read("time,app", np.arange(40) * 1.5, times=range(40))


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("time,app", [[3, 12, 9, 11]], r"percent or cores.*app \(%\)"),
        ("time,app", [[5010, 5011, 5013, 5014]], r"counter.*rate\("),
        ("time,app", [[0.2, "high", 0.3, 0.4]], "row 3, column 'app' is 'high'"),
        ("time,app", [["20%", 0.3, "5%", "9%"]], "row 3.*one unit"),
        ("time,app", [[0.2, -1, 0.3, 0.4]], "-1, which is no utilization"),
        ("time,app", [["", "", "", 0.4]], "two samples"),
        ("time,Think", [SHARES], "cannot be named 'think'"),
        ("time,%idle", [[90, 80, 85, 20]], "busy time"),
        ("time,app,APP", [SHARES] * 2, "own name"),
        ("time,host", ["abcd"], "no column of utilization"),
        ("time," + ",".join(f"pod{i}" for i in range(51)), [SHARES] * 51, "50 at most.*Aggregate"),
    ],
)
def test_bad_tables_are_refused(read, header, columns, message):
    with pytest.raises(InputError, match=f"cpu.csv: .*{message}"):
        read(header, *columns)


@pytest.mark.parametrize(
    ("label_sets", "names"),
    [
        ([{}], ["cpu"]),
        ([{"instance": f"{host}:9100", "job": "node"} for host in ("web", "db")], ["web", "db"]),
        ([{"instance": f"web:{port}"} for port in (1, 2)], ["web:1", "web:2"]),
        ([{"container": name, "id": f"/k8s/{name}", "pod": f"{name}-7f"} for name in "ab"], ["a", "b"]),
        ([{"job": job, "zone": zone} for job, zone in ("ax", "ay", "bx")], ["a/x", "a/y", "b/x"]),
    ],
)
def test_names_come_from_the_fewest_labels(label_sets, names):
    series = read_utilization(answer(*label_sets))
    assert list(series.values) == names
    assert_is_the_sample(series, names[0])


def test_prometheus_gaps_and_cores():
    series = read_utilization(answer({"container": "app"}, values=[3, "NaN", 12, "+Inf", 9]))
    assert series.times["app"].tolist() == [0, 4, 8] and series.in_cores == ("app",)
    assert read_utilization(answer({"job": "app", "unit": "cores"})).in_cores == ("app",)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"status": "error", "error": "parse error"}, "parse error"),
        ({"data": {"resultType": "vector", "result": [{"metric": {}, "value": [1, "1"]}]}}, "instant query"),
        (answer(), "matched no series"),
        (answer({}, values=[]), "two samples"),
        (answer({}, values=["x"]), "Series 1"),
        (answer({"__name__": "process_cpu_seconds_total"}), r"counter.*rate\("),
        (answer({"mode": "idle"}), "busy time"),
        ({"panels": []}, "not Prometheus's JSON"),
        ([], "empty"),
        ([answer({}), answer({})], "at the same time"),
        ([answer({}), pd.DataFrame({"time": range(4), "db": SHARES})], "times alike"),
    ],
)
def test_bad_answers_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        read_utilization(source)


def test_several_sources_share_a_clock():
    app, db = {"job": "app"}, {"job": "db"}
    series = read_utilization([answer(db, first=UNIX + 1), answer(app, first=UNIX + 6), answer(app)])
    assert series.origin == START and series.times["db"][0] == 1
    assert series.times["app"].tolist() == [0, 2, 4, 6, 8, 10, 12]


def steps(first=START):
    """A sample every 2 s: 20% up to 20 s, 60% up to 40 s, and after a gap 102% from 60 s to 80 s."""
    seconds = np.r_[2:41:2, 62:81:2]
    times = seconds if first is None else [first + timedelta(seconds=int(s)) for s in seconds]
    return read_utilization(pd.DataFrame({"time": times, "app": np.repeat([0.2, 0.6, 1.02], 10)}))


@pytest.mark.parametrize(("first", "origin"), [(START, START), (None, START), (None, None)])
def test_a_sample_describes_the_interval_before_it(first, origin):
    start, end = np.array([0, 19, 40, 60, 75, np.nan]), np.array([20, 40, 60, 80, 100, np.nan])
    means, notes = mean_utilization(steps(first), origin, start, end)
    np.testing.assert_allclose(means["app"], [0.2, 0.6, np.nan, 1, np.nan, np.nan])
    assert any("3 of the 6 levels" in note for note in notes)


def test_times_of_day_fall_on_the_day_of_the_test(read):
    series = read("time,app", SHARES, times=[date[11:] for date in DATES])
    means, notes = mean_utilization(series, START, np.array([0]), np.array([2]))
    assert means["app"] == [0.432] and "one day" in notes[0]


@pytest.mark.parametrize(
    ("hours", "advice"),
    [
        (2, r"2 hours earlier.*time zones.*\+02:00"),
        (-5.5, r"5.5 hours later.*-05:30"),
        (0.2, "Export it for"),
    ],
)
def test_a_series_at_another_time_is_never_shifted(hours, advice):
    ranges = r"runs from 2026-03-31 \d\d:.* and the test from 2026-03-31 14:05:00 UTC to 2026-03-31 14:06:20"
    with pytest.raises(InputError, match=f"{ranges}.*{advice}"):
        mean_utilization(steps(START + timedelta(hours=hours)), START, np.array([0]), np.array([80]))


def test_clocks_that_cannot_be_matched():
    with pytest.raises(InputError, match="plain numbers"):
        mean_utilization(steps(), None, np.array([0]), np.array([80]))
    with pytest.raises(InputError, match="from 2 to 80 s, and the test from 500 to 600 s"):
        mean_utilization(steps(None), None, np.array([500]), np.array([600]))
    with pytest.raises(InputError, match="when each level ran"):
        mean_utilization(steps(), START, np.array([np.nan]), np.array([np.nan]))


@pytest.mark.parametrize(
    "header",
    [
        "timeStamp,elapsed,label",
        "timestamp,metric_name,metric_value",
        "Timestamp,User Count,Total Request Count",
    ],
)
def test_a_load_tests_results_are_not_taken_for_utilization(read, header):
    with pytest.raises(InputError, match="results of a load test"):
        read(header, [1, 2, 3, 4], [1, 1, 2, 2])
