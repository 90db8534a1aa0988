import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pmqn
from pmqn.forecasts import prediction, scenario
from pmqn.forecasts.loads import split_load

DEMANDS, SERVERS = np.array([[1.0, 0.4], [0.3, 0.9], [8.0, 6.0]]), [1, 1, np.inf]


def fit_to(n_samples):
    return pmqn.fit_map(
        pmqn.solve(DEMANDS, [3, 2], SERVERS).queue_length,
        servers=SERVERS,
        think_time=[8, 6],
        n_samples=n_samples,
    )


@pytest.fixture(scope="module")
def sure():
    return fit_to(1e12)


@pytest.fixture(scope="module")
def unsure():
    return fit_to(500)


def test_postgres_at_twice_the_load():
    doubled = pmqn.demo_measurements(doubled=True)
    fit = pmqn.fit_map(pmqn.demo_states(), think_time=doubled["think_time"])
    result = pmqn.predict(fit, population=doubled["population"])
    np.testing.assert_allclose(result.throughput.estimate, list(doubled["throughput"].values()), rtol=0.08)
    np.testing.assert_allclose(result.throughput.estimate, [41.85, 28.28, 6.96], rtol=0.003)
    assert result.bottleneck.tolist() == [1, 0, 0]


def test_changes_give_the_changed_network(sure):
    result = pmqn.predict(
        sure,
        {"class1": 9},
        servers={"station0": 3},
        think_time={"class0": 2},
        speedup={"station1": 2},
        draws=10,
    )
    expected = pmqn.solve([[1.0, 0.4], [0.15, 0.45], [2.0, 6.0]], [3, 9], [3, 1, np.inf])
    for name in prediction.MEASURES:
        np.testing.assert_allclose(getattr(result, name).estimate, getattr(expected, name), rtol=1e-4)
    assert result.exact


def test_calibrated_predictions_match_exact_ones(unsure, monkeypatch):
    exact = pmqn.predict(unsure, [8, 6])
    monkeypatch.setattr(scenario, "affordable_exact", lambda *_: None)
    approximate = pmqn.predict(unsure, [8, 6])
    assert not approximate.exact and "Approximate" in repr(approximate)
    np.testing.assert_allclose(approximate.response_time.estimate, exact.response_time.estimate, rtol=0.003)
    widths = [np.subtract(*result.response_time.interval()) for result in (approximate, exact)]
    np.testing.assert_allclose(*widths, rtol=0.1)


def test_the_bottleneck_moves_with_the_mix_and_is_uncertain_between(unsure):
    chances = [pmqn.predict(unsure, jobs).bottleneck[0] for jobs in ([9, 1], [8, 8], [1, 9])]
    assert chances[0] == 1 and 0.1 < chances[1] < 0.9 and chances[2] == 0


def test_a_sweep_rises_to_the_bottleneck_bound(sure):
    result = pmqn.sweep(sure, [1, 5, 200], mix={"class0": 1}, draws=10)
    np.testing.assert_allclose(result.total_throughput.estimate[[0, 2]], [1 / 9.3, 1], rtol=1e-4)
    assert result.throughput.draws.shape == (10, 3, 2)
    assert pmqn.sweep(sure, draws=10).utilization.estimate[-1].max() > 0.97


def test_no_class_shrinks_as_the_load_grows():
    splits = np.array([split_load(load, np.array([6.0, 6.0, 2.0, 0.0, 0.3])) for load in range(300)])
    assert (np.diff(splits, axis=0) >= 0).all()
    assert splits.sum(axis=1).tolist() == list(range(300))
    assert splits[143].tolist() == [60, 60, 20, 0, 3]


def test_max_load_is_the_last_that_meets_the_limit(sure, unsure):
    times = [
        pmqn.solve(DEMANDS, split_load(load, np.array([3, 2])), SERVERS).response_time.max()
        for load in range(1, 40)
    ]
    assert pmqn.max_load(sure, 5.0, draws=10).load == np.searchsorted(times, 5.0)
    assert pmqn.max_load(unsure, 5.0, 0.99).load < pmqn.max_load(unsure, 5.0, 0.01).load
    assert pmqn.max_load(sure, {"class1": 0.1}, draws=10).load == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"population": {"x": 1}}, "unknown class"),
        ({"population": [1.5, 2]}, "whole number"),
        ({"population": [0, 0]}, "no jobs"),
        ({"population": 7}, "for each class"),
        ({"speedup": {"station0": 0}}, "positive"),
        ({"speedup": 2}, "which station"),
        ({"servers": np.int64(2)}, "which station"),
    ],
)
def test_bad_changes_are_refused(sure, arguments, message):
    with pytest.raises(pmqn.InputError, match=message):
        pmqn.predict(sure, **arguments)


def test_a_thrashing_station_is_the_bottleneck(sure):
    result = pmqn.predict(sure, [60, 0], servers={"station0": [4, 4, 0.5]}, draws=10)
    assert result.queue_length.estimate[0, 0] > 50
    assert result.bottleneck.tolist() == [1, 0, 0]


def test_a_rare_class_neither_hides_the_capacity_nor_escapes_its_limit(sure):
    times = [pmqn.solve(DEMANDS, [jobs, 1], SERVERS).response_time.max() for jobs in range(1, 30)]
    for limit in (1.0, 1.7, 2.5, 5.0, 12.0):
        jobs = np.searchsorted(times, limit)
        assert pmqn.max_load(sure, limit, mix=[100, 1], draws=10).population.tolist() == [jobs, min(jobs, 1)]


def test_draws_from_any_model_predict_as_each_draw_solves():
    draws = DEMANDS * np.random.default_rng(0).uniform(0.8, 1.2, (2, 3, 3, 2))
    names = {"station": ["cpu", "disk", "think"], "job_class": ["a", "b"]}
    labelled = xr.DataArray(draws, dims=("chain", "draw", *names), coords=names)
    expected = [pmqn.solve(draw, [6, 2], [2, 1, np.inf]).throughput for draw in draws.reshape(6, 3, 2)]
    for own in (
        pmqn.NetworkDraws(labelled, {"b": 2, "a": 3}),
        pmqn.NetworkDraws(labelled.stack(sample=("chain", "draw")).T, [3, 2]),
        pmqn.NetworkDraws(draws, [3, 2], SERVERS, *names.values()),
    ):
        result = pmqn.predict(own, {"a": 6}, servers={"cpu": 2})
        np.testing.assert_allclose(result.throughput.draws, expected)
        assert pmqn.sweep(own, [5, 10]).population.tolist() == [[3, 2], [6, 4]]
        assert pmqn.max_load(own, 6.0).probability == 1


def test_a_class_that_never_thought_can_be_given_a_think_time():
    own = pmqn.NetworkDraws([[[1.0], [0.0]]] * 2, [1], [1, np.inf])
    assert pmqn.predict(own, think_time=3).throughput.estimate == pytest.approx([0.25])


@pytest.mark.parametrize(
    ("demands", "population", "message"),
    [
        (DEMANDS, [3, 2], "use solve"),
        ([DEMANDS, -DEMANDS], [3, 2], r"demands\[1, 0, 0\]"),
        ([DEMANDS] * 2, {"class0": 3}, "no number for class 'class1'"),
        ([DEMANDS] * 2, [3, 2.5], "whole number"),
        (xr.DataArray(np.ones((2, 4, 3, 2)), dims=("draw", "host", "k", "r")), [3, 2], "Select one network"),
    ],
)
def test_bad_draws_are_refused(demands, population, message):
    with pytest.raises(pmqn.InputError, match=message):
        pmqn.NetworkDraws(demands, population)


def test_idle_snapshots_do_not_set_the_load():
    busy = pmqn.sample_states(DEMANDS, [3, 2], SERVERS, size=200, rng=0)
    fit = pmqn.fit_map(np.vstack([np.zeros((300, 3, 2)), busy]), servers=SERVERS, think_time=[8, 6])
    assert pmqn.sweep(fit, [10], draws=10).population.tolist() == [[6, 4]]


def test_a_delay_beside_think_is_part_of_the_response_time():
    demands, names = [[0.01], [0.15], [1.0]], ["cpu", "net", "think"]
    truth = pmqn.solve(demands, [20], [1, np.inf, np.inf], method="mva")
    means = pd.DataFrame(truth.queue_length, names)
    fit = pmqn.fit_map(means, n_samples=1e12, servers={"net": np.inf}, think_time=1)
    by_littles_law = 20 / truth.throughput - 1
    assert by_littles_law == pytest.approx(0.162, abs=5e-4)
    np.testing.assert_allclose(pmqn.predict(fit, draws=10).response_time.estimate, by_littles_law, rtol=1e-4)
    np.testing.assert_allclose(
        pmqn.sweep(fit, [20], draws=10).mean_response_time.estimate, by_littles_law, rtol=1e-4
    )
    assert pmqn.max_load(fit, 0.1, draws=10).load == 0
    no_queue = pmqn.predict(fit, servers={"cpu": np.inf}, draws=10)
    assert no_queue.response_time.estimate == pytest.approx([0.16], rel=1e-4)
    unnamed = pmqn.NetworkDraws([demands] * 2, [20], [1, np.inf, np.inf])
    for time in (pmqn.predict(unnamed).response_time.estimate, truth.response_time):
        np.testing.assert_allclose(time, by_littles_law - 0.15)
