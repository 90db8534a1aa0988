"""Tables of levels: headers, units and Little's law."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pmqn import InputError, read_load_test

USERS, RATE, RESPONSE = np.array([10, 40, 90]), np.array([8.0, 25, 30]), np.array([0.25, 0.6, 2.0])


@pytest.mark.parametrize(
    "columns",
    [
        {"users": USERS, "throughput": RATE, "response_time": RESPONSE},
        {"Threads": USERS, "Throughput (req/s)": RATE, "Avg Response Time (ms)": 1000 * RESPONSE},
        {"VUs": USERS, "Requests/sec": RATE, "latency_avg_ms": 1000 * RESPONSE},
        {"# clients": USERS, "tpm": 60 * RATE, "mean latency [s]": RESPONSE},
        {"concurrency": USERS, "throughput_per_min": 60 * RATE, "think_time_ms": 1000},
        {"connections": USERS, "response_time": RESPONSE, "think_time": 1},
        {"load": USERS, "qps": RATE, "latency": ["250 ms", "600ms", "2 s"]},
        {"N": USERS, "X": RATE, "R": RESPONSE},
        {"users": USERS, "rps": RATE, "response_time": [0.25, None, 2]},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_headers_and_units(save, columns):
    frame = pd.DataFrame(columns)
    for source in (frame, save(frame)):
        test = read_load_test(source)
        assert test.throughput.ravel() == approx(RATE) and test.response_time.ravel() == approx(RESPONSE)
        assert test.think_time == approx(1) and not test.think_time_assumed
    assert read_load_test(frame[2:]).users.tolist() == [[90]]


@pytest.mark.parametrize(
    ("columns", "note"),
    [
        ({"throughput": RATE, "response_time": 1000 * RESPONSE}, "'response_time' to be in ms"),
        ({"throughput": 60 * RATE, "response_time": RESPONSE}, "'throughput' to be per minute"),
        ({"throughput": RATE, "response_time": RESPONSE, "think_time": 1000}, "'think_time' to be in ms"),
        ({"throughput": RATE, "think_time": 1000}, "'think_time' to be in ms"),
    ],
)
def test_littles_law_corrects_a_unit_that_is_not_stated(columns, note):
    test = read_load_test(pd.DataFrame({"users": USERS} | columns))
    assert test.throughput.ravel() == approx(RATE) and test.response_time.ravel() == approx(RESPONSE)
    assert note in " ".join(test.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("users,req/s,response_time_s\n10,8,250\n", "row 2, users / throughput gives 1.25 s"),
        ("users,tps,latency\n1,100,0.02\n2,200,0.02\n", "not a percentile"),
        ("users,tps\n1,10\n2,fast\n", "row 3, column 'tps' is 'fast'"),
        ("users,tps\n1,10\n2,\n", "row 3, there is neither"),
        ("users,tps\n1,10\n,20\n", "needs its users"),
        ("users,tps\n1,-10\n", "negative"),
        ("users,tps\n1,0\n", "users were running"),
        ("users,tps,error_rate\n1,10,5\n", "put % in the header"),
        ("users,tps,class\n1,10,a\n2,20,a\n1,5,b\n", "column 'level'"),
        ("users,tps\n" + "1,10\n" * 1001, "limit of 1,000"),
        ("people,speed\n1,10\n", "users=NAME,throughput=NAME"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(save, text, message):
    with pytest.raises(InputError, match=message):
        read_load_test(save(text))


def test_rows_of_units_and_of_totals(save):
    test = read_load_test(
        save("run,users,throughput,latency\n,-,req/min,ms\na,10,480,0.5\nTotal,10,480,0.5\n")
    )
    assert test.throughput == approx(8) and test.response_time == approx(0.0005) and len(test) == 1


def test_columns_can_be_named(save):
    test = read_load_test(save("people,speed\n2,10\n"), columns={"users": "people", "throughput": "speed"})
    assert test.think_time_assumed and test.response_time == approx(0.2)


def test_a_slightly_negative_think_time_is_zero(save):
    test = read_load_test(save("users,tps,latency\n1,100.5,0.0102\n"))
    assert test.think_time == 0 and not test.warnings


def test_rounding_is_an_error_where_it_matters(save):
    test = read_load_test(save("users,tps,latency_ms\n1,3,2\n1000,2900,340\n"))
    assert test.throughput_error[0, 0] == approx(0.289 / 3, rel=0.01)
    assert test.response_time_error[0, 0] == approx(0.289 / 2, rel=0.01)
    assert np.isnan(test.throughput_error[1, 0])


def test_resources_percentiles_and_failures(save):
    header = "users;tps;latency (ms);p95;99.9% (ms);Error %;utilization_App;CPU %;db_util;servers_App"
    test = read_load_test(
        save(f"{header}\n1;10,5;90;150;300;0;0,2;15;30%;2\n1;10;90;150;300;10;0,3;250;40%;4\n")
    )
    assert test.throughput.ravel() == approx([10.5, 9]) and test.failed_share.ravel() == approx([0, 0.1])
    assert test.percentiles[95] == approx(0.15) and test.percentiles[99.9] == approx(0.3)
    expected = {"App": approx([0.2, 0.3]), "cpu": approx([0.15, 2.5]), "db": approx([0.3, 0.4])}
    for read in (test, read_load_test(test.to_frame())):
        assert read.utilization == expected and read.in_cores == ("cpu",)
        assert read.servers["App"].tolist() == [2, 4]


def test_classes_are_matched_within_and_between_tables(save):
    first = save("class,users,tps\na,1,10\na,2,19\nb,3,5\nb,6,9\n")
    test = read_load_test([first, pd.DataFrame({"class": ["B"], "users": [9], "tps": [11], "cpu": [0.5]})])
    assert test.classes == ("a", "b") and test.users.tolist() == [[1, 3], [2, 6], [0, 9]]
    np.testing.assert_array_equal(test.utilization["cpu"], [np.nan, np.nan, 0.5])


def test_what_needs_times_says_so(save):
    path = save("users,tps\n1,10\n")
    with pytest.raises(InputError, match="need times"):
        read_load_test(path, end=10)
    with pytest.raises(InputError, match="when each level ran"):
        read_load_test(path, utilization=path)
