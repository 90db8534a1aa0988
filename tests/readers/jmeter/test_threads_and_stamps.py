import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pmqn import InputError, read_load_test, read_states

UNIX_MS = 1_774_958_400_000


def results(requests, group="Users 1", stamp="start", label="page"):
    """In the order in which JMeter writes them."""
    frame = pd.DataFrame(
        {
            "timeStamp": requests[stamp] + UNIX_MS,
            "elapsed": requests["end"] - requests["start"],
            "label": label,
            "responseMessage": "OK",
            "threadName": [f"{group}-{client + 1}" for client in requests["client"]],
        }
    )
    return frame.iloc[np.argsort(requests["end"].to_numpy(), kind="stable")]


def few(group, start, n=1):
    starts = start + 200 * np.arange(n)
    return results(pd.DataFrame({"client": 0, "start": starts, "end": starts + 100}), group)


@pytest.fixture(scope="module")
def injectors(simulate):
    return [simulate([(0, 40_000)] * 3, seed=seed) for seed in (1, 2)]


@pytest.mark.parametrize(
    "hosts",
    [
        ("192.0.2.1:1099", "192.0.2.2:1099"),
        ("192.0.2.1", "192.0.2.2"),
        ("load-1.example.org", "load-2.example.org"),
        ("jmeter-worker-0", "jmeter-worker-1"),
        ("alpha", "beta"),
    ],
)
def test_injectors_share_their_groups(injectors, hosts):
    parts = [results(own, f"{host}-Log-in users 1") for host, own in zip(hosts, injectors, strict=True)]
    states, test = read_states(pd.concat(parts)), read_load_test(pd.concat(parts))
    assert states.classes == test.classes == ("Log-in users 1",)
    assert states.population.tolist() == [6] and test.users.tolist() == [[6]]


@pytest.mark.parametrize("groups", [("Browse-Users 1", "Buy-Users 1"), ("v1-users 1", "v2-users 2")])
def test_groups_with_a_dash_are_not_injectors(injectors, groups):
    assert read_states(pd.concat(map(results, injectors, groups))).classes == groups


def test_injectors_that_share_thread_names(injectors, requests_of):
    parts = list(map(results, injectors))
    merged = pd.concat(parts)
    with pytest.raises(InputError, match=r"several injectors.*own file.*Hostname.*population"):
        read_load_test(merged)
    with_hosts = pd.concat([part.assign(Hostname=host) for part, host in zip(parts, "ab", strict=True)])
    for test in (read_load_test(parts), read_load_test(with_hosts), read_load_test(merged, population=6)):
        assert test.users.tolist() == [[6]] and test.throughput == approx(len(merged) / 40, rel=0.05)
    assert requests_of(merged, population=6)["Users 1"] == approx((len(merged), merged["elapsed"].sum()))


def test_stamps_rounded_to_seconds(injectors):
    frame = results(injectors[0])
    exact = read_load_test(frame)
    frame["timeStamp"] = pd.to_datetime(frame["timeStamp"], unit="ms").dt.strftime("%Y/%m/%d %H:%M:%S")
    with pytest.raises(InputError, match=r"rounded to seconds.*population"):
        read_load_test(frame)
    test = read_load_test(frame, population=3)
    assert test.throughput == approx(exact.throughput, rel=0.1)
    assert test.response_time == approx(exact.response_time, rel=0.1)


@pytest.mark.parametrize("names", [("setUp Thread Group 1", "tearDown Thread Group 1"), ("Seed 1", "Wipe 1")])
@pytest.mark.parametrize("options", [{}, {"population": 3}, {"columns": {"class": None}}], ids=str)
def test_setup_and_teardown_are_not_runs_or_classes(injectors, names, options):
    frame = pd.concat([few(names[0], -9000, 2), results(injectors[0]), few(names[1], 50_000)])
    for read in (read_states, read_load_test):
        found = read(frame, **options)
        assert len(found.classes) == 1 and not any("runs" in note for note in found.notes)
        assert any("3 requests of setUp or tearDown" in note for note in found.notes)
    assert found.users.tolist() == [[3]]
    assert read_states(frame, **options).times[0] == approx(9, abs=1.5)  # from the file's first stamp


def test_groups_that_only_look_like_a_setup_stay(injectors, requests_of):
    load = results(injectors[0])
    assert len(requests_of(pd.concat([load, few("Cron 2", 20_000)]))) == 2
    assert len(requests_of(pd.concat([few("Smoke 1", -20_000, 25), load]))) == 2
    misplaced = pd.concat(
        [results(injectors[0], "setUp Thread Group 1"), few("tearDown Thread Group 1", 50_000)]
    )
    assert list(requests_of(misplaced)) == ["setUp Thread Group 1"]
    counted = {"setUp Thread Group 1": 1, "Users 1": 3}
    assert len(requests_of(pd.concat([few("setUp Thread Group 1", -900), load]), population=counted)) == 2


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_a_paced_test_with_a_slow_first_round(stamp, is_sorted):
    start = 100 * np.arange(500)
    elapsed = np.random.default_rng(0).integers(300, 400, 500) + 1000 * (start < 5000)
    frame = results(
        pd.DataFrame({"client": np.arange(500) % 50, "start": start, "end": start + elapsed}), stamp=stamp
    )
    notes = read_states(frame.sort_values("timeStamp") if is_sorted else frame).notes
    assert any(f"Took time stamps as {stamp}s" in note for note in notes)


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_the_order_of_rows_shows_the_side_without_threads(stamp):
    rng = np.random.default_rng(0)
    start = rng.integers(0, 20_000, 600)
    requests = pd.DataFrame({"client": 0, "start": start, "end": start + rng.integers(10, 500, 600)})
    written = np.argsort(requests["end"] + rng.uniform(0, 3, 600))
    frame = results(requests, stamp=stamp).loc[written].drop(columns="threadName")
    assert any(
        f"as {stamp}s, which puts the rows" in note for note in read_states(frame, population=30).notes
    )


@pytest.mark.parametrize("names", [("item", "item-1", "item-2"), ("item", "item-0", "item-1")])
@pytest.mark.parametrize("unsaved", [[], ["threadName"]], ids=str)
def test_numbered_labels_are_not_sub_results(simulate, requests_of, names, unsaved):
    requests = simulate([(0, 20_000)] * 6)
    frame = results(requests, label=np.array(names)[requests.groupby("client").cumcount() % 3])
    ((count, _),) = requests_of(frame.drop(columns=unsaved), population=6).values()
    assert count == len(frame)


@pytest.mark.parametrize("spread", [1, 3, 100])
def test_steady_times_are_not_taken_for_sums(requests_of, spread):
    elapsed = np.random.default_rng(0).integers(0, spread, 900) + np.tile([4, 2, 2], 300)
    end = np.cumsum(elapsed + 50)
    requests = pd.DataFrame({"client": 0, "start": end - elapsed, "end": end})
    frame = results(requests, label=np.tile(["a", "b", "c"], 300)).drop(columns="responseMessage")
    assert requests_of(frame)["Users 1"][0] == 900
