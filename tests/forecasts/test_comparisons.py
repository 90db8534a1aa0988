import numpy as np
import pandas as pd
import pytest

import pmqn

LOADS = [5, 25, 50, 90]


@pytest.fixture(scope="module")
def before(exact_test):
    return exact_test(LOADS)


def row(result, measure, **key):
    (found,) = [one for one in result.changes if one["measure"] == measure and key.items() <= one.items()]
    return found


def test_a_slower_system_at_other_loads(before, exact_test):
    after = exact_test([8, 30, 60, 120], demand=0.1)
    result = pmqn.compare(before, after)
    assert result.verdict == "regression" and result.probability > 0.9 and result.advice is None
    times = [pmqn.solve([[demand], [1]], [90], [4, np.inf]).response_time[0] for demand in (0.08, 0.1)]
    for found, truth in [
        (row(result, "demand"), 0.25),
        (row(result, "capacity"), -0.2),
        (row(result, "response_time", load=90), times[1] / times[0] - 1),
    ]:
        assert found["lower"] < truth < found["upper"] and found["estimate"] == pytest.approx(truth, abs=0.05)
    assert pmqn.compare(after, before).verdict == pmqn.compare(before, after, 0.9).verdict == "no regression"


def test_a_fit_is_no_worse_than_itself_but_runs_differ(before):
    result = pmqn.compare(before, before)
    assert result.verdict == "no regression" and len(result.to_frame()) == 4
    assert row(result, "demand")["upper"] > 0.08 and "assumption" in result.notes[0]


def test_it_cannot_tell_at_the_tolerance(before, exact_test):
    result = pmqn.compare(before, exact_test(LOADS, demand=0.084), 0.05)
    assert result.verdict == "cannot tell" and "2 more times" in result.advice


def test_repeated_runs_measure_the_noise(before, exact_test):
    def runs(*factors):
        return [exact_test(LOADS, demand=0.08 * factor) for factor in factors]

    steady, noisy = (
        pmqn.compare([before] * 3, runs(1.15) * 3),
        pmqn.compare(runs(0.8, 1, 1.25), runs(0.92, 1.15, 1.44)),
    )
    assert steady.run_noise < 0.02 and 0.12 < noisy.run_noise < 0.3
    assert (steady.verdict, noisy.verdict) == ("regression", "cannot tell")


def test_capacity_is_compared_only_as_far_as_it_was_seen(before, exact_test):
    short, halved = exact_test([5, 25]), exact_test(LOADS, workers=2)
    unseen = pmqn.compare(before, short)
    assert unseen.verdict == "cannot tell" and "Run 50 users" in unseen.advice
    assert row(unseen, "capacity")["bound"] == "after" and "at least" in str(unseen)
    assert row(pmqn.compare(exact_test([5, 25, 40]), halved), "capacity")["verdict"] == "regression"
    neither = pmqn.compare(short, short)
    assert neither.verdict == "no regression" and "Capacity was not compared" in neither.notes[-1]


def test_failing_fast_is_a_regression(before, exact_test):
    result = pmqn.compare(before, exact_test(LOADS, columns={"failed_share": 0.05}))
    assert result.verdict == "regression" and "Failed requests" in result.reason and result.warnings
    few = pmqn.compare(before, exact_test(LOADS, columns={"failed_share": 0.015}))
    assert few.verdict == "cannot tell" and "'failures'" in few.reason


def test_snapshots_show_which_demand_grew():
    def states(lock, seed):
        demands = [[0.05, 0.1], [0.02, lock], [1, 1]]
        counts = pmqn.sample_states(demands, [6, 4], [1, 1, np.inf], size=20000, rng=seed)
        return pmqn.States(counts, ["cpu", "lock", "think"], ["a", "b"])

    result = pmqn.compare(states(0.04, 0), states(0.06, 1), think_time=1)
    grown = [(one["station"], one["class"]) for one in result.changes if one["verdict"] == "regression"]
    assert ("lock", "b") in grown and not {"cpu"} & {station for station, _ in grown}
    assert pmqn.compare(states(0.04, 0), states(0.04, 1), think_time=1).verdict == "no regression"


def test_names_stay_text_in_markdown():
    names = ["a|b <img src=x> @team", "[c](https://example.com)"]
    rows = [
        {"level": n, "class": name, "users": n, "throughput": n / 1.1013, "response_time": 0.1013}
        for n in (2, 6)
        for name in names
    ]
    fit = pmqn.fit_map(pd.DataFrame(rows))
    text = pmqn.compare(fit, fit).to_markdown()
    assert text.startswith("**No regression.**") and r"a\|b \<img" in text
    assert not any(part in text for part in ("@team", "[c](", "https://"))
    assert {line.replace(r"\|", "").count("|") for line in text.splitlines() if line.startswith("|")} == {7}


def test_refusals(before):
    snapshots = pmqn.fit_map([[1.0], [2.0]], n_samples=100, total_demand=1)
    for arguments, options, message in [
        ((before, before, 10), {}, "0.1 for 10%"),
        ((before, []), {}, "1 to 100 runs"),
        ((before, snapshots), {}, "one kind"),
        ((before, before), {"think_time": 1}, "fits already"),
    ]:
        with pytest.raises(pmqn.InputError, match=message):
            pmqn.compare(*arguments, **options)
