"""Levels from each tool's files, against simulated systems with known answers."""

import gzip
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pmqn import InputError, read_load_test
from pmqn.core.load_test import BY_CLASS

TOOLS = ["jmeter", "jmeter_xml", "request_log", "k6_csv", "k6_json", "locust"]


@pytest.fixture(scope="module")
def stepped(run, steps):
    """Nothing queues, so each user makes a request of 0.1 s every 1.1 s."""
    return run(steps([10, 20, 40], 50))


def obeys_littles_law(test):
    return test.throughput * (test.response_time + test.think_time) == approx(test.users, rel=0.01)


@pytest.mark.parametrize("tool", TOOLS)
def test_steps(save, stepped, tool):
    test = read_load_test(save(stepped, tool))
    assert test.users.ravel().tolist() == [10, 20, 40]
    assert test.throughput == approx(test.users / 1.1, rel=0.04)
    assert test.response_time == approx(0.1, rel=0.12)
    assert test.think_time == approx(1, rel=0.04)
    assert test.percentiles[95] == approx(0.3, rel=0.2)
    assert ((test.response_time_error > 0.01) & (test.response_time_error < 0.12)).all()
    assert (test.start > [0, 50, 100]).all() and (test.end < [50.5, 100.5, 150.5]).all()
    assert obeys_littles_law(test) and not test.warnings


@pytest.mark.parametrize("tool", ["jmeter", "k6_json"])
def test_compressed_and_cut_short(save, stepped, tool):
    content = save(stepped, tool).read_bytes()
    test = read_load_test(save(gzip.compress(content[:-20])))
    assert test.users.ravel().tolist() == [10, 20, 40]
    assert any("Left out" in note and "line" in note for note in test.notes)


@pytest.mark.parametrize("tool", ["jmeter", "k6_csv", "locust"])
def test_a_ramp_without_thinking_gets_no_think_time(save, run, tool):
    requests = run([(user * 0.5, 160) for user in range(300)], think=0, service=0.1, servers=8)
    test = read_load_test(save(requests, tool))
    assert 8 <= len(test) <= 30
    assert (test.think_time < (0.002 if tool == "jmeter" else 0.12) * test.response_time).all()
    assert test.throughput[test.users > 20].mean() == approx(80, rel=0.05)
    assert test.throughput * (test.response_time + test.think_time) == approx(test.users, rel=0.06)


def test_a_ramp_does_not_shorten_the_think_time(save, run):
    test = read_load_test(save(run([(user * 0.1, 100) for user in range(1000)], think=4), "jmeter"))
    assert len(test) >= 3 and test.think_time == approx(4, rel=0.03)
    assert obeys_littles_law(test)


def test_a_short_ramp_before_a_long_hold_gives_each_number_of_threads(save, run):
    test = read_load_test(save(run([(10 * user, 700) for user in range(6)], think=0, service=0.5), "jmeter"))
    assert test.users.ravel().tolist() == [1, 2, 3, 4, 5, 6]


def test_a_draining_queue_is_no_level(save, run):
    requests = run([(0, 100)] * 100, think=0, service=0.1, servers=1)
    test = read_load_test(save(requests, "jmeter"))
    assert test.users.tolist() == [[100]] and test.response_time == approx(10, rel=0.08)


def test_a_slow_start_is_left_out(save, run):
    cold, warm = run([(0, 30)] * 20, service=0.5), run([(31, 100)] * 20, seed=1)
    path = save(pd.concat([cold[cold.end < warm.start.min()], warm]), "jmeter")
    test = read_load_test(path)
    assert test.start[0] > 28 and test.response_time == approx(0.1, rel=0.1)
    assert read_load_test(path, trim=False).response_time > 0.15


def test_errors_allow_for_the_memory_of_a_queue(run):
    """Near the knee, requests that were independent would give errors three times too small."""
    tests = [
        read_load_test(run([(0, 200)] * 12, servers=1, seed=seed)[["user", "start", "end"]])
        for seed in range(25)
    ]
    for figure in ("response_time", "throughput"):
        spread = np.std(np.log([getattr(test, figure)[0, 0] for test in tests]))
        stated = np.mean([getattr(test, f"{figure}_error")[0, 0] for test in tests])
        assert 0.7 < stated / spread < 1.5


@pytest.mark.parametrize("tool", ["jmeter", "request_log", "k6_csv", "k6_json"])
def test_classes(save, run, tool):
    both = pd.concat([run([(0, 120)] * 12, group="a"), run([(60, 120)] * 5, 0.5, 0.2, seed=1, group="b")])
    path = save(both.sort_values("end", ignore_index=True), tool)
    test = read_load_test(path)
    assert test.users.tolist() == [[12, 0], [12, 5]]
    assert test.think_time == approx(np.array([[1, 0], [1, 0.5]]), rel=0.06)
    assert test.response_time[1] == approx([0.1, 0.2], rel=0.15)
    again = read_load_test(test.to_frame())
    for name in (*BY_CLASS, "start", "end"):
        np.testing.assert_allclose(getattr(again, name), getattr(test, name))
    assert read_load_test(path, exclude=test.classes[0]).users.tolist() == [[5]]


@pytest.mark.parametrize("tool", ["jmeter", "request_log", "k6_csv", "locust"])
def test_failures(save, stepped, tool):
    seconds = stepped.end - stepped.start.min()
    failing = stepped.assign(ok=(seconds < 50) | ((seconds < 100) & (stepped.index % 4 > 0)))
    test = read_load_test(save(failing, tool))
    assert test.failed_share.ravel() == approx([0, 0.25, 1], abs=0.01)
    assert test.throughput.ravel() == approx([10 / 1.1, 15 / 1.1, 0], rel=0.05)
    assert np.isnan(test.response_time[2, 0]) and test.think_time == approx(1, rel=0.05)
    np.testing.assert_allclose(read_load_test(test.to_frame()).response_time, test.response_time)
    with pytest.raises(InputError, match="Every request failed"):
        read_load_test(save(stepped[:500].assign(ok=False), tool))


@pytest.mark.parametrize("tool", ["jmeter", "k6_csv", "locust"])
@pytest.mark.parametrize("appended", [True, False])
def test_separate_runs(save, run, tool, appended):
    paths = [save(run([(at, at + 60)] * n, seed=n), tool) for n, at in ((10, 0), (5, 90), (20, 90_000))]
    test = read_load_test(save("".join(path.read_text() for path in paths)) if appended else paths[::-1])
    assert test.users.ravel().tolist() == [10, 5, 20]
    assert test.think_time == approx(1, rel=0.06)
    assert test.start == approx([15, 105, 90_015], abs=15)


@pytest.mark.parametrize("tool", ["jmeter", "k6_csv", "locust"])
def test_injectors_add_up(save, run, tool):
    paths = [save(run([(n / 10, 60)] * n, seed=n), tool) for n in (10, 15)]
    test = read_load_test(paths)
    assert test.users.tolist() == [[25]] and test.throughput == approx(25 / 1.1, rel=0.04)
    assert "overlap in time" in read_load_test([read_load_test(path) for path in paths]).warnings[0]
    with pytest.raises(InputError, match="count twice"):
        read_load_test([paths[0], paths[0]])


def test_the_injectors_of_one_file_are_one_class(save, run):
    parts = [run([(0, 40)] * 5, seed=i, group=f"192.0.2.{i}:1099-Users") for i in (1, 2)]
    test = read_load_test(save(pd.concat(parts), "jmeter"))
    assert test.classes == ("Users 1",) and test.users.tolist() == [[10]]


def test_start_and_end(save, stepped):
    path = save(stepped, "jmeter")
    assert read_load_test(path, end=100).users.ravel().tolist() == [10, 20]
    assert read_load_test(path, start="2027-01-15 08:01:40").users.ravel().tolist() == [40]
    assert len(read_load_test(read_load_test(path), end=100)) == 2
    with pytest.raises(InputError, match="times run from 0 to 1"):
        read_load_test(path, start=500)


def test_a_log_without_ids_needs_its_population(run):
    log = run([(0, 100)] * 10)[["start", "end"]]
    with pytest.raises(InputError, match="population option"):
        read_load_test(log)
    assert read_load_test(log, population=10).think_time == approx(1, rel=0.03)
    assert read_load_test(run([(0, 20)] * 10, think=0)[["start", "end"]]).users.tolist() == [[10]]


def test_a_test_too_short_to_settle_is_one_level_with_a_warning(save, run):
    test = read_load_test(save(run([(0, 15)] * 50, think=10), "jmeter"))
    assert len(test) == 1 and "never holds" in " ".join(test.warnings)


def test_locust_percentiles_of_the_whole_run_are_not_used(save, stepped):
    assert not read_load_test(save(stepped, "locust", full=False)).percentiles


def arrivals(times, seconds=1.0):
    """An open test, in which each request has a user of its own."""
    start = 1.8e9 + times
    end = start + np.random.default_rng(0).exponential(0.05, len(times)) + 0.001
    columns = {"user": np.arange(len(times)), "start": start, "end": end, "again": end + seconds}
    return pd.DataFrame(columns).assign(group="a", ok=True).sort_values("end", ignore_index=True)


@pytest.mark.parametrize("tool", ["jmeter", "k6_csv", "k6_json"])
@pytest.mark.parametrize(
    "times", [np.arange(600) / 10.3, 60 * np.sqrt(np.arange(1000) / 1000)], ids=["flat", "ramp"]
)
def test_an_open_test_is_refused(save, tool, times):
    options = {} if tool == "jmeter" else {"vus_max": 100}
    with pytest.raises(InputError, match=r"open \(arrival-rate\) test"):
        read_load_test(save(arrivals(times), tool, **options))


def test_open_tests_that_reuse_their_users_are_refused(save, run):
    with pytest.raises(InputError, match="Arrivals Thread Group"):
        read_load_test(save(run([(0, 20)] * 5, group="bzm - Arrivals Thread Group-ThreadStarter"), "jmeter"))
    closed = save(run([(0, 20)] * 5), "k6_csv").read_text()
    drops = [f"dropped_iterations,{1_800_000_019 - i},1,Users,,\n" for i in range(5)]
    assert len(read_load_test(save(closed + drops[0]))) == 1
    with pytest.raises(InputError, match="dropped"):
        read_load_test(save(closed + "".join(drops)))


def test_a_paced_test_is_closed(save):
    paced = arrivals(np.arange(60).repeat(10) * 5.0, 0).sort_values("start")
    test = read_load_test(save(paced.assign(user=np.arange(600) % 10), "jmeter"))
    assert test.users.tolist() == [[10]] and test.think_time == approx(4.95, rel=0.03)


def test_utilization_is_averaged_over_each_level(save, stepped):
    seconds = np.arange(-20, 170)
    cpu = pd.DataFrame({"time": 1_800_000_000 + seconds, "cpu": 0.2 * (1 + seconds.clip(0) // 50)})
    path = save(stepped, "jmeter")
    for source in (path, read_load_test(path)):
        assert read_load_test(source, cpu).utilization["cpu"] == approx([0.2, 0.4, 0.6], abs=0.01)


def test_reading_a_file_imports_neither_pandas_nor_pymc(save, stepped):
    paths = [str(save(stepped[:500], tool)) for tool in ("jmeter", "k6_csv", "locust")]
    paths.append(str(save("users,tps\n1,5\n2,9\n")))
    script = "import sys, pmqn\nfor path in sys.argv[1:]: pmqn.read_load_test(path)\n"
    script += "assert not {'pandas', 'pymc'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", script, *paths], check=True)
