import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pmqn
from pmqn.load_curve.queue_states import open_moments, wait_variations
from pmqn.load_curve.response_shape import SCORES, response_quantiles

EXPONENTIAL = stats.expon.isf(stats.norm.sf(SCORES))


def quantile(share, mix, services, waits, shapes, own=0.0, crowd=0.0):
    by_class = (np.array([one], float) for one in (mix, services, waits))
    return response_quantiles(share, *by_class, np.array(shapes), np.array([own]), np.array([crowd]))[0]


@pytest.mark.parametrize("share", [0.5, 0.95, 0.99])
@pytest.mark.parametrize("busy", [0.5, 0.9])
def test_a_single_queue_has_exponential_response_times(share, busy):
    found = quantile(share, [1], [1], [busy / (1 - busy)], [EXPONENTIAL], crowd=2 / busy - 1)
    assert found == pytest.approx(stats.expon.ppf(share) / (1 - busy), rel=0.05)


def test_classes_are_mixed_as_distributions():
    found = quantile(0.95, [0.9, 0.1], [1, 10], [0, 0], [EXPONENTIAL] * 2)
    assert 0.9 * np.exp(-found) + 0.1 * np.exp(-found / 10) == pytest.approx(0.05, rel=0.02)


@pytest.mark.parametrize("busy", [1e-12, 0.3, 0.999])
def test_the_moments_of_one_server_are_geometric(busy):
    jobs = busy / (1 - busy)
    expected = jobs, jobs, jobs * (1 + 2 * jobs)
    assert open_moments(busy, 0.0, 5.0, np.zeros(100)) == pytest.approx(expected, rel=1e-6, abs=1e-11)


def test_an_arriving_job_sees_the_network_without_itself():
    weights = stats.poisson.pmf(np.arange(10)[::-1], 1 / 0.2)  # of 0 to 9 others at the server
    others = stats.rv_discrete(values=(np.arange(10), weights / weights.sum()))
    jobs = pmqn.solve([[0.2], [1.0]], [10], [1, np.inf]).queue_length[0, 0]
    variation = wait_variations(10.0, np.array([[jobs, 0, 0]]), np.array([5.0]))[0, 0]
    assert variation == pytest.approx(others.var() / others.mean() ** 2, rel=1e-4)


def test_percentiles_rise_and_match_the_file(shop):
    test = pmqn.demo_load_test()
    curves = {
        p: pmqn.sweep(shop, test.users[:, 0].round(), percentile=p).percentile for p in (50, 80, 95, 99)
    }
    assert curves[95].draws.shape == (400, 8, 1)
    assert (np.diff([one.estimate for one in curves.values()], axis=0) > 0).all()
    for percent in (50, 95, 99):
        np.testing.assert_allclose(curves[percent].estimate, test.percentiles[percent], rtol=0.2)
    assert pmqn.predict(shop).percentile is None


def test_the_largest_load_under_a_percentile(shop, half_of_shop, tmp_path):
    most = pmqn.max_load(shop, 0.4, percentile=95)  # the steps measured 0.25 s at 110 users, and 0.6 s at 140
    lower, upper = most.interval()
    assert 110 < lower <= most.load < most.estimate < upper < 140
    assert (most.percentile.draws <= 0.4).mean() == most.probability >= 0.95
    assert most.load < pmqn.max_load(shop, 0.4).load and f"about {most.estimate} " in str(most)
    pmqn.save_fit(shop, tmp_path / "fit.nc")
    assert str(pmqn.max_load(tmp_path / "fit.nc", 0.4, percentile=95)) == str(most)
    short = pmqn.max_load(half_of_shop, 0.4, percentile=95)
    assert (short.load, short.at_least, short.estimate, short.interval()[1]) == (60, True, None, np.inf)


def test_all_classes_together_lie_between_them():
    rows = [
        {
            "level": users,
            "class": name,
            "users": users,
            "throughput": users / (1 + time),
            "response_time": time,
        }
        | {f"p{p}": -time * np.log(1 - p / 100) for p in (10, 50, 90, 95, 99)}
        for users in (2, 5, 10)
        for name, time in (("fast", 0.01), ("slow", 0.2))
    ]
    found = pmqn.predict(pmqn.fit_map(pd.DataFrame(rows)), [5, 5], percentile=90)
    np.testing.assert_allclose(found.percentile.estimate, np.log(10) * np.array([0.01, 0.2]), rtol=0.08)
    slow_share = (1 / 1.2) / (1 / 1.2 + 1 / 1.01)
    assert found.overall_percentile.estimate == pytest.approx(0.2 * np.log(slow_share / 0.1), rel=0.08)


def test_only_what_was_measured_is_given(shop, exact_test):
    means, only_p95 = exact_test([5, 20]), exact_test([5, 20], columns={"p95": [0.2, 0.21]})
    assert pmqn.predict(only_p95, 5, percentile=95).percentile.estimate == pytest.approx(0.2, rel=0.05)
    snapshots = pmqn.NetworkDraws(np.ones((5, 2, 1)), [3])
    for fit, percent, message in [
        (snapshots, 95, "Snapshots hold no response times"),
        (means, 95, "no percentiles"),
        (only_p95, 99, "only p95"),
        (pmqn.fit_map(pmqn.demo_load_test(end=45)), 99.9, "1,000 requests"),
        (shop, 0.95, "Give 95"),
        (shop, 100, "from 1 to"),
        (shop, "95", "must be a number"),
    ]:
        with pytest.raises(pmqn.InputError, match=message):
            pmqn.predict(fit, percentile=percent)
