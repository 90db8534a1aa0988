"""Telling load tests from snapshots, and from outputs that hold neither."""

import numpy as np
import pytest

from pmqn import InputError, LoadTest, PmqnWarning, read_load_test, read_states
from pmqn.readers.load_tests.api import read_data
from pmqn.readers.load_tests.from_states import levels_of
from pmqn.readers.options import READ_OPTIONS

FLAGS = {name: traits["choices"][0] if traits["choices"] else None for name, traits in READ_OPTIONS.items()}


@pytest.fixture(scope="module")
def requests(run):
    return run([(0, 30)] * 5)


def same(states, expected):
    return np.array_equal(states.counts, expected.counts) and states.notes == expected.notes


@pytest.mark.parametrize("tool", ["jmeter", "jmeter_xml", "request_log", "k6_csv", "k6_json", "locust"])
def test_load_tests(save, requests, tool):
    path = save(requests, tool)
    assert isinstance(read_data(path, **FLAGS), LoadTest)
    if tool.startswith(("k6", "locust")):
        with pytest.raises(InputError, match="read_load_test"):
            read_states(path)
    else:
        assert same(read_data(path, interval=0.1), read_states(path, interval=0.1))


def test_a_table_of_levels_is_not_snapshots(save):
    path = save("users,throughput\n1,50\n10,470\n20,810\n")
    assert isinstance(read_data(path, **FLAGS), LoadTest)
    with pytest.raises(InputError, match="read_load_test"):
        read_states(path)


@pytest.mark.parametrize(
    "text",
    [
        "time,users,cpu\n0,1,2\n1,2,1\n2,0,3\n",
        "clients,rt\n1,2\n2,1\n0,3\n",
        "time,load,rps,think\n0,1,2,0\n1,1,1,1\n2,0,3,0\n",
        "time,station,n,throughput\n0,a,1,5\n0,b,2,5\n1,a,3,6\n1,b,0,6\n",
        "time,users:a,throughput:a\n0,1,2\n1,2,1\n",
    ],
)
def test_snapshots_whose_names_suggest_levels(save, text):
    path = save(text)
    assert same(read_data(path, **FLAGS), read_states(path))


def test_a_log_with_stations_gives_snapshots(requests):
    log = requests[["user", "start", "end"]]
    tiers = log.assign(station=np.where(log.index % 2, "web", "db"))
    assert same(read_data(tiers), read_states(tiers))
    assert isinstance(read_data(log.assign(station="system")), LoadTest)
    with pytest.raises(InputError, match="read_states"):
        read_load_test(tiers)


def test_a_log_of_failures_is_not_passed_off_as_snapshots(save, requests):
    with pytest.warns(PmqnWarning, match="Every request failed"):
        read_data(save(requests.assign(ok=False), "jmeter"))


def test_snapshots_of_a_log_give_the_levels_of_the_log(run, steps, save):
    path = save(run(steps([4, 12], 200), servers=1), "jmeter")
    direct, sampled = read_load_test(path), levels_of(read_states(path))
    for name in ("users", "throughput", "response_time", "think_time"):
        np.testing.assert_allclose(getattr(sampled, name), getattr(direct, name), rtol=0.04)
    assert levels_of(read_states(path)[:9]) is None


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("RUN\tshop.Basic\tbasic\t1700000000000\t \t3.9.5\nUSER\tshop\tSTART\t1700000000100\n", "Gatling"),
        (b"\0\0\0\0\x063.13.1\0\0\0\0\x05Basic\0\0\0\x01\x92\xff\xfe", "Gatling"),
        (
            "Running 30s test @ http://localhost/\n  2 threads and 10 connections\nRequests/sec: 748.5\n",
            "wrk",
        ),
        ("sysbench 1.0.20 (using LuaJIT)\n[ 10s ] thds: 8 tps: 912.5 lat (ms,95%): 11.2\n", "a percentile"),
        ("transaction type: <builtin: TPC-B (sort of)>\nnumber of clients: 10\ntps = 896.9\n", "pgbench"),
        ("  http_req_duration..............: avg=52ms min=9ms\n", "--out csv"),
        ('{"metrics": {"http_req_duration": {"avg": 52}}}', "--out csv"),
        ("Type,Name,Request Count,Failure Count,Requests/s\nGET,/,90,0,3.1\n", "stats_history"),
        ("Label,# Samples,Average,Error %,Throughput\nTOTAL,900,52,0.0%,30.5\n", "jmeter -l"),
        ("summary =    900 in 00:00:30 =   30.0/s Avg:    52 Min: 9\n", "jmeter -l"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_summaries_get_advice(save, content, advice):
    for read in (read_load_test, read_data):
        with pytest.raises(InputError, match=advice) as refusal:
            read(save(content))
        assert "users,throughput,response_time_ms" in str(refusal.value)
