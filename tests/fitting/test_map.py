import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pmqn
from pmqn.core.tables import estimate_cells
from tests.oracles import enumerate_network, mean_queue_length

DEMANDS = np.array([[1.0, 0.4, 0.5], [0.3, 0.9, 0.2], [4.0, 3.0, 6.0]])
POPULATION, SERVERS = [3, 2, 2], [2, 1, np.inf]
NAMES = ("cpu", "disk", "think"), ("a", "b", "c")


@pytest.fixture(scope="module")
def states():
    return pmqn.States(pmqn.sample_states(DEMANDS, POPULATION, SERVERS, size=2000, rng=0), *NAMES)


def test_postgres_maximum_likelihood():
    fit = pmqn.fit_map(pmqn.demo_states(), think_time=pmqn.demo_measurements()["think_time"], prior="flat")
    assert fit.classes == ("browse", "checkout", "search")
    np.testing.assert_allclose(
        1000 * fit.demands, [[9.922, 4.724, 56.516], [2.773, 25.676, 0], [400, 300, 800]], atol=6e-4
    )
    assert fit.demands[1, 2] == fit.interval()[0][1, 2] == 0
    assert 0 < fit.interval()[1][1, 2] < 1e-3


@pytest.mark.parametrize("servers", [SERVERS, None])
def test_mixed_anchors_recover_the_demands(servers):
    throughput = pmqn.solve(DEMANDS, POPULATION, servers).throughput
    fit = pmqn.fit_map(
        mean_queue_length(DEMANDS, POPULATION, servers),
        n_samples=1000,
        servers=servers,
        think_time=[4.0 if servers else None, None, None],
        total_demand=[None if servers else 5.3, 4.3, None],
        throughput={"class2": throughput[2]},
        prior="flat",
    )
    np.testing.assert_allclose(fit.demands, DEMANDS, rtol=1e-7)


@pytest.mark.parametrize("anchor", ["think_time", "total_demand", "throughput"])
def test_intervals_are_those_of_the_enumerated_information(anchor):
    states, probability, _ = enumerate_network(DEMANDS, POPULATION, SERVERS)
    covariance = np.cov(states.reshape(-1, 9).T, aweights=probability, ddof=0)
    values = {
        "think_time": DEMANDS[2],
        "total_demand": DEMANDS.sum(axis=0),
        "throughput": pmqn.solve(DEMANDS, POPULATION, SERVERS).throughput,
    }
    arguments = {
        "n_samples": 1e6,
        "servers": SERVERS,
        anchor: values[anchor],
        "prior": "flat",
        "checks": False,
    }
    means = mean_queue_length(DEMANDS, POPULATION, SERVERS)
    # The delta method: refit with the means nudged along each axis of their covariance.
    variances, axes = np.linalg.eigh(covariance)
    nudges = (axes[:, 3:] * np.sqrt(variances[3:] / 1e6)).T.reshape(-1, 3, 3)
    moves = [np.log(pmqn.fit_map(means + nudge, **arguments).demands / DEMANDS) for nudge in nudges]
    fit = pmqn.fit_map(means, **arguments)
    lower, upper = fit.interval(0.9)
    np.testing.assert_allclose(
        np.log(upper / lower) / (2 * 1.6449), np.sqrt(np.square(moves).sum(axis=0)), rtol=5e-3, atol=1e-12
    )
    np.testing.assert_allclose(
        np.log(fit.draws(rng=0)).std(axis=0), np.log(upper / lower) / (2 * 1.6449), rtol=0.05, atol=1e-12
    )


def test_units_carry_through(states):
    in_s, in_ms = (
        pmqn.fit_map(states, servers={"cpu": 2}, think_time=unit * DEMANDS[2]) for unit in (1, 1000)
    )
    np.testing.assert_allclose(in_ms.demands, 1000 * in_s.demands, rtol=1e-12)
    np.testing.assert_allclose(in_ms.interval(), 1000 * np.array(in_s.interval()), rtol=1e-12)


def test_a_table_gives_what_its_array_gives(states):
    index = pd.MultiIndex.from_product([states.times, *NAMES], names=["time", "station", "class"])
    table = pd.DataFrame({"count": states.counts.ravel()}, index).reset_index()
    from_table = pmqn.fit_map(table, servers={"cpu": 2}, think_time=pd.Series({"c": 6, "a": 4, "b": 3}))
    np.testing.assert_allclose(
        from_table.demands, pmqn.fit_map(states.counts, servers=SERVERS, think_time=[4, 3, 6]).demands
    )


def test_a_log_normal_prior_combines_by_precision():
    means = mean_queue_length([[1.0], [4.0]], [3], [1, np.inf])
    arguments = {"n_samples": 1e4, "servers": [1, np.inf], "think_time": 4}
    lower, upper = pmqn.fit_map(means, prior="flat", **arguments).interval(0.6827)
    sigma = np.log(upper / lower)[0, 0] / 2
    fit = pmqn.fit_map(means, prior=pmqn.LogNormalPrior({"station0": np.exp(sigma)}, sigma), **arguments)
    assert np.log(fit.demands[0, 0]) == pytest.approx(sigma / 2, rel=0.01)
    assert np.log(np.divide(*fit.interval(0.6827)[::-1]))[0, 0] / 2 == pytest.approx(
        sigma / np.sqrt(2), rel=0.01
    )
    assert "log-normal" in repr(fit)


def test_a_pymc_prior_equals_the_same_built_in_one(states):
    import pymc as pm

    arguments = {"servers": {"cpu": 2}, "think_time": {"a": 4}, "throughput": {"b": 0.4, "c": 0.3}}
    ours, theirs = (
        pmqn.fit_map(states, prior=prior, **arguments)
        for prior in (pmqn.LogNormalPrior(1, 0.3), pm.LogNormal.dist(0, 0.3))
    )
    np.testing.assert_allclose(theirs.interval(), ours.interval(), rtol=1e-6)
    assert ours.demands[1, 2] > 1.005 * pmqn.fit_map(states, **arguments).demands[1, 2]


def test_a_search_that_is_cut_short_says_so(states):
    with pytest.warns(pmqn.PmqnWarning, match="did not converge"):
        fit = pmqn.fit_map(states, total_demand=1, start=np.ones((3, 3)), time_limit=0)
    assert not fit.converged


def test_pymc_is_never_imported():
    script = (
        "import sys, pmqn; pmqn.log_g([[1.0], [2.0]], [2]); pmqn.solve([[1.0], [2.0]], [2]);"
        "print(pmqn.fit_map(pmqn.demo_states(), think_time=1));"
        "assert not {'pymc', 'pytensor', 'arviz'} & set(sys.modules)"
    )
    assert (
        "checkout"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    )


GOOD = np.array([[[1], [2]], [[0], [3]]])


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (GOOD, {}, "No anchor for class 'class0'.*doubling"),
        (GOOD, {"total_demand": 1, "throughput": 1}, "more than one anchor"),
        (GOOD, {"think_time": 1}, "delay station, and there is none"),
        (GOOD, {"total_demand": {"x": 1}}, "unknown class 'x'"),
        (GOOD, {"total_demand": [1, 2]}, "2 values"),
        (GOOD, {"total_demand": -1}, "positive"),
        (GOOD, {"total_demand": np.nan}, "positive"),
        (GOOD, {"total_demand": 1, "servers": {"gpu": 2}}, "unknown station 'gpu'"),
        (GOOD, {"total_demand": 1, "prior": "vague"}, "prior is 'vague'"),
        (GOOD, {"total_demand": 1, "n_samples": 5}, "n_samples goes with"),
        (GOOD, {"total_demand": 1, "draws": 5}, "no option 'draws'"),
        (GOOD, {"total_demand": 1, "random_seed": -1}, "seed is -1"),
        (-GOOD, {"total_demand": 1}, r"counts\[0, 0, 0\] is -1"),
        (GOOD / 2, {"total_demand": 1}, "whole number"),
        (GOOD * np.nan, {"total_demand": 1}, "is nan"),
        (GOOD * 0, {"total_demand": 1}, "never has a job"),
        (GOOD[:0], {"total_demand": 1}, "shape"),
        (GOOD[:, :1], {"total_demand": 1}, "one station"),
        (GOOD[0], {"total_demand": 1}, "needs n_samples"),
        (GOOD[0] / 2, {"total_demand": 1, "n_samples": 5}, "not to a whole population"),
        (
            np.array([[[3], [0]]]),
            {"think_time": 1, "servers": [1, np.inf], "prior": "flat"},
            "never seen thinking",
        ),
    ],
)
def test_bad_input_names_its_cause(data, arguments, message):
    with pytest.raises(pmqn.InputError, match=message):
        pmqn.fit_map(data, **arguments)


def test_a_random_method_gets_the_same_draws_at_every_call(states):
    first, second = (
        pmqn.fit_map(states, total_demand=1, method="mci", samples=2000, checks=False) for _ in range(2)
    )
    assert first.converged
    np.testing.assert_array_equal(first.demands, second.demands)


def test_saturated_intervals_are_those_of_the_draws():
    states = np.tile([[20], [0]], (300, 1, 1))
    fit = pmqn.fit_map(states, servers=[1, np.inf], think_time=0.001, checks=False)
    # With no job seen thinking, 300 · think / demand is Gamma(0.5), whose median is 0.2275.
    assert fit.interval(0.01)[1][0, 0] == pytest.approx(0.3 / 0.2275, rel=0.1)


def test_a_summary_is_a_table_by_station_and_class():
    fit = pmqn.fit_map([[4 / 19, 5 / 19], [15 / 19, 14 / 19]], n_samples=1e6, total_demand=[4, 6])
    row = pmqn.summary(fit, 0.9).to_frame().loc["station1", "class0"]
    assert row["estimate"] == pytest.approx(3, rel=1e-5)
    assert (row["lower"], row["upper"]) == tuple(bound[1, 0] for bound in fit.interval(0.9))


def test_pandas_labels_are_names():
    means = pd.DataFrame([[4 / 19, 5 / 19], [15 / 19, 14 / 19]], ["cpu", "disk"], [2, 10])
    truth = pd.DataFrame([[1, 2], [3, 4]], means.index, means.columns)
    arguments = {"n_samples": 1e9, "total_demand": pd.Series({10: 6, 2: 4})}
    fit = pmqn.fit_map(means, prior=pmqn.LogNormalPrior(truth), **arguments)
    assert (fit.stations, fit.classes) == (("cpu", "disk"), ("2", "10"))
    np.testing.assert_allclose(fit.demands, truth, rtol=1e-6)


def test_a_time_span_does_not_lose_its_unit():
    with pytest.raises(pmqn.InputError, match="time spans"):
        pmqn.fit_map(GOOD, total_demand=np.timedelta64(500, "ns"))


def test_a_wide_interval_does_not_print_as_zero():
    assert estimate_cells(0.203, 0.04, 186.0) == ["0.20", "0.04 to 186.00"]


def test_a_baseline_says_whose_curvature_it_borrows(states):
    notes = {
        method: " ".join(pmqn.fit_map(states, total_demand=1, method=method, checks=False).info.notes)
        for method in ("nog", "le")
    }
    assert "'nog' has no reliable second derivatives" in notes["nog"] and "come from 'ca'" in notes["nog"]
    assert "second derivatives" not in notes["le"]


def test_messages_name_the_station(states):
    with pytest.raises(pmqn.MethodError, match="station 'disk', which has several servers"):
        pmqn.fit_map(states, servers={"disk": 2}, total_demand=1, method="le")
