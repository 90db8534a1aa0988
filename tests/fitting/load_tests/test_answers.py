"""What a fit to a load test says, on tables from known networks and on the shipped recording."""

import json
from concurrent.futures import ThreadPoolExecutor

import arviz as az
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pmqn
from pmqn.cli import main

SHOP, SHOP_CPU = (str(pmqn.demo_path().parent / name) for name in ("shop.jtl.gz", "shop_cpu.csv"))
DEMANDS, SERVERS = np.array([[0.02], [0.01], [0.06], [1.0]]), [2, 2, np.inf, np.inf]


def table(loads, demands=DEMANDS, servers=SERVERS, measured=()):
    """Two resources, a pure wait and thinking, solved exactly."""
    rows = []
    for level, users in enumerate(loads):
        solved = pmqn.solve(demands, np.atleast_1d(users), servers)
        for r, (jobs, rate) in enumerate(zip(np.atleast_1d(users), solved.throughput, strict=True)):
            row = {"level": level, "class": "ab"[r], "users": jobs, "throughput": rate}
            busy = {f"utilization_{name}": solved.utilization[k] for k, name in enumerate(measured) if name}
            rows.append(row | {"response_time": jobs / rate - demands[-1, r]} | busy)
    return pd.DataFrame(rows)


def holds(figure, value):
    return figure["lower"] <= value <= figure["upper"]


@pytest.fixture(scope="module")
def whole():
    return pmqn.fit_map(table([10, 40, 80, 110, 160], measured=["cpu", "db"]), servers={"cpu": 2, "db": 2})


@pytest.fixture(scope="module")
def short():
    return pmqn.fit_map(pmqn.demo_load_test(end=135))


def test_a_whole_test_gives_the_capacity_the_knee_the_bottleneck_and_the_demands(whole):
    found = whole.info.load_test
    assert holds(found.capacity, 100) and found.capacity["upper"] / found.capacity["lower"] < 1.2
    assert holds(found.knee, 109) and found.bottleneck == "cpu" and found.next_load is None
    assert holds(found.resources[1]["full_at"], 200)
    assert whole.stations == ("system", "cpu", "db", "think")
    np.testing.assert_allclose(whole.demands, DEMANDS[[2, 0, 1, 3]], rtol=0.05)
    assert str(whole).startswith("Capacity is 10") or str(whole).startswith("Capacity is 99")


def test_a_bottleneck_that_was_not_measured_is_not_blamed_on_what_was():
    fit = pmqn.fit_map(table([10, 40, 80, 110, 160], measured=[None, "db"]))
    assert fit.info.load_test.bottleneck == "system" and "something unmeasured" in str(fit)
    assert pmqn.predict(fit).bottleneck[0] > 0.95


@pytest.mark.parametrize(
    ("change", "demands", "servers"),
    [
        ({"speedup": {"cpu": 1.5}}, DEMANDS / [[1.5], [1], [1], [1]], SERVERS),
        ({"speedup": {"db": 2}}, DEMANDS / [[1], [2], [1], [1]], SERVERS),
        ({"servers": {"cpu": 3}}, DEMANDS, [3, *SERVERS[1:]]),
        ({"think_time": 3}, DEMANDS * [[1], [1], [1], [3]], SERVERS),
    ],
)
def test_forecasts_after_a_change(whole, change, demands, servers):
    forecast, truth = pmqn.predict(whole, 200, **change), pmqn.solve(demands, [200], servers)
    lower, upper = forecast.throughput.interval()
    assert lower < truth.throughput < upper
    assert forecast.throughput.estimate == pytest.approx(truth.throughput, rel=0.1)
    np.testing.assert_allclose(forecast.queue_length.draws.sum(axis=1), 200)
    np.testing.assert_allclose(forecast.utilization.estimate[1:3], truth.utilization[:2], atol=0.08)


def test_a_short_test_names_only_what_it_measured(short):
    found = short.info.load_test
    assert (found.capacity, found.knee, found.bottleneck, found.next_load) == (None, None, None, 80)
    assert str(short).startswith("Capacity is at least 36.") and "this test cannot show more" in str(short)
    most = pmqn.max_load(short, 0.2)
    assert (most.load, most.at_least) == (40, True) and "At least 40 users" in str(most)
    curve = pmqn.sweep(short, [40, 80, 160])
    assert not curve.bottleneck_known and "unknown" in str(curve)
    assert (np.diff(np.divide(*curve.total_throughput.interval()[::-1])) > 0.1).all()


def test_the_largest_load_of_a_whole_test_is_near_the_true_one(whole):
    truth = max(n for n in range(90, 160) if n / pmqn.solve(DEMANDS, [n], SERVERS).throughput[0] - 1 < 0.3)
    most = pmqn.max_load(whole, 0.3)
    assert 0.9 * truth < most.load <= truth and not most.at_least


def test_classes_wait_by_their_demand_at_the_bottleneck():
    demands, servers = np.array([[0.01, 0.03], [0.02, 0.005], [0.05, 0.1], [1, 2]]), [2, 1, np.inf, np.inf]
    levels = table([(5, 5), (20, 5), (5, 30), (50, 20), (60, 60)], demands, servers, ["cpu", "db"])
    fit = pmqn.fit_map(levels, servers={"cpu": 2})
    np.testing.assert_allclose(fit.demands, demands[[2, 1, 0, 3]], rtol=0.1)
    assert fit.info.load_test.bottleneck == "db"
    for users, bottleneck in (((80, 40), "db"), ((10, 150), "cpu")):
        forecast = pmqn.predict(fit, users)
        truth = pmqn.solve(demands, users, servers).throughput
        np.testing.assert_allclose(forecast.throughput.estimate, truth, rtol=0.08)
        assert forecast.stations[forecast.bottleneck.argmax()] == bottleneck


def test_each_level_keeps_its_own_think_time():
    paced = [table([40], DEMANDS * [[1], [1], [1], [pause]]) for pause in (4, 1, 0.4, 0.2, 0.1)]
    fit = pmqn.fit_map(pd.concat(paced).drop(columns="level"))
    assert holds(fit.info.load_test.capacity, 100)
    assert all(row["agrees"] for row in fit.info.load_test.levels)


def test_failed_requests_are_not_capacity():
    shedding = {"users": [20, 50, 100, 200, 400, 800], "throughput": [19, 47.6, 94, 100, 99, 0]}
    shedding |= {"response_time": [0.05, 0.05, 0.06, 0.08, 0.08, 0.08], "think_time": 1}
    with pytest.warns(pmqn.PmqnWarning) as caught:
        fit = pmqn.fit_map(pd.DataFrame(shedding | {"failed_share": [0, 0, 0, 0.46, 0.733, 1]}))
    assert "46.0% with 200 users, 73.3% with 400" in str(caught[0].message)
    assert "100% of the requests failed with 800" in str(caught[1].message)
    assert set(fit.info.failed) == {"failures"} and holds(fit.info.load_test.capacity, 100)


def test_levels_that_contradict_each_other_fail_the_check():
    levels = table([10, 40, 40, 80, 110, 160])
    levels.loc[2, ["throughput", "response_time"]] = 30, 1 / 3
    with pytest.warns(pmqn.PmqnWarning, match="disagrees with the measurements|do not follow"):
        fit = pmqn.fit_map(levels.drop(columns="level"))
    assert set(fit.info.failed) == {"levels"}
    assert not all(row["agrees"] for row in fit.info.load_test.levels) and " NO" in str(fit)


def test_given_servers_are_used_and_wrong_ones_are_noticed():
    levels = table([2, 10, 20, 30], np.array([[0.2], [1.0]]), [4, np.inf])
    fit = pmqn.fit_map(levels, servers={"system": 4})
    assert fit.info.inferred == () and fit.demands[0, 0] == pytest.approx(0.2, rel=0.03)
    assert pmqn.sweep(fit, [60]).total_throughput.estimate == pytest.approx(20, rel=0.05)
    with pytest.warns(pmqn.PmqnWarning) as caught:
        pmqn.fit_map(levels, servers={"system": 1})
    assert any("Leave out the servers" in str(one.message) for one in caught)


def test_a_think_time_completes_a_table_that_has_none():
    levels = table([10, 40, 80, 110, 160])[["users", "throughput"]]
    assert pmqn.fit_map(levels, think_time=1).demands[:, 0] == pytest.approx([0.09, 1], rel=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"think_time": 5}, "not what the load test measured"),
        ({"throughput": 5}, "does not take throughput"),
        ({"prior": pmqn.LogNormalPrior(1, 1)}, "does not take a prior"),
        ({"servers": {"cpu": 2}}, "unknown station 'cpu'"),
        ({"servers": 2}, "which station"),
        ({"servers": {"think": 2}}, "cannot be 2"),
        ({"utilization": SHOP_CPU}, "does not say when"),
    ],
)
def test_arguments_that_do_not_suit_a_load_test(arguments, message):
    with pytest.raises(pmqn.InputError, match=message):
        pmqn.fit_map(table([10, 40]), **arguments)


def test_a_log_gives_the_same_answer_as_a_file_and_as_snapshots():
    direct, sampled = pmqn.fit_map(SHOP), pmqn.fit_map(pmqn.read_states(SHOP))
    for fit in (direct, sampled):
        assert fit.stations == ("system", "think") and holds(fit.info.load_test.capacity, 116)
        assert fit.demands[:, 0] == pytest.approx([0.074, 1], rel=0.04)


def test_a_time_limit_is_reported():
    with pytest.warns(pmqn.PmqnWarning) as caught:
        assert not pmqn.fit_map(table([10, 40]), time_limit=0).converged
    assert "time limit" in str(caught[-1].message)


def test_pymc_agrees_with_the_built_in_chain_and_its_fit_is_saved_whole(short, tmp_path):
    fit = pmqn.fit(pmqn.demo_load_test(end=135), random_seed=0, quiet=True, chains=2, cores=1)
    assert fit["posterior"]["demands"].shape == (2, 1000, 3, 1) and "diverging" in fit["sample_stats"]
    curves = [pmqn.sweep(one, [60, 180], draws=1000).total_throughput.draws for one in (fit, short)]
    np.testing.assert_allclose(*(np.quantile(draws, [0.1, 0.5, 0.9], axis=0) for draws in curves), rtol=0.1)
    assert pmqn.log_likelihood(fit, SHOP)["log_likelihood"]["levels"].shape == (2, 1000, 3)
    for original, path in ((fit, tmp_path / "sampled.nc"), (short, tmp_path / "map.nc")):
        pmqn.save_fit(original, path)
        for copy in (path, az.from_netcdf(path)):
            assert pmqn.fit_info(copy) == pmqn.fit_info(original)
            assert str(pmqn.sweep(copy, [180])) == str(pmqn.sweep(original, [180]))
    assert len(pmqn.predict(fit.sel(draw=slice(0, 9)), 50).throughput.draws) == 20


def test_the_model_can_be_built_and_has_the_demands():
    model = pmqn.build_model(pmqn.demo_load_test())
    values = {"whitened": np.zeros(8), "measurement_error": np.zeros((2, 1))}
    demands = model["demands"].eval(
        {model[name]: value for name, value in values.items()}, mode="FAST_COMPILE"
    )
    np.testing.assert_allclose(demands[:, 0], [0.065, 0.0088, 1], rtol=0.05)


def test_many_load_tests_are_fitted_apart_and_skipped_when_saved(tmp_path):
    tests = {"short": pmqn.demo_load_test(end=45), "table": table([10, 40])}
    for skipped in (False, True):
        outcomes = pmqn.fit_many(tests, map=True, out=tmp_path, executor=ThreadPoolExecutor(1))
        assert [(len(one.demands), one.skipped) for one in outcomes.values()] == [(3, skipped), (2, skipped)]


def test_the_command_line(capsys, tmp_path, monkeypatch):
    def run(*arguments):
        assert main(arguments) == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    fit = ("fit", SHOP, "--utilization", SHOP_CPU, "--map")
    record = json.loads(run(*fit, "--json", "--out", "fit.nc", "--report"))
    assert holds(record["capacity"], 116) and record["bottleneck"] == "app" and record["warnings"] == []
    assert [row["station"] for row in record["demands"]] == ["system", "app", "think"]
    assert record["levels"][0]["response_time"]["measured"] == pytest.approx(0.0765, rel=0.03)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Capacity is 11" in page and "Measured and fitted at each level" in page
    most = json.loads(run("predict", "fit.nc", "--max-response-time", "0.2", "--json"))
    assert 110 < most["load"] < 140 and not most["at_least"]
    for name, loads in (("a.csv", [10, 40]), ("b.csv", [80])):
        table(loads).drop(columns="level").to_csv(name, index=False)
    brief, verbose = (
        run("fit", "a.csv", "b.csv", "--together", "--map", *more) for more in ([], ["--verbose"])
    )
    assert "Data: 3 load levels" in verbose and len(brief) < len(verbose)


def test_plots_mark_the_levels_unless_the_system_is_changed(whole):
    def marked(result):
        lines = pmqn.plot.throughput(result, ax=Figure().subplots()).lines
        return [list(line.get_xdata()) for line in lines if line.get_label() == "Measured"]

    assert marked(whole) == [[10, 40, 80, 110, 160]]
    assert marked(pmqn.sweep(whole, speedup={"cpu": 2})) == []
