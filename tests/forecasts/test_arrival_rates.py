import math

import numpy as np
import pytest

import pmqn

DEMANDS = np.array([[0.2, 0.1], [0.03, 0.06], [0.5, 0.5], [2.0, 2.0]])
SERVERS = [3, 1, np.inf, np.inf]
NAMES = {"stations": ["cpu", "disk", "net", "think"], "classes": ["a", "b"]}


def erlang_stretch(offered, servers):
    """Response time over demand in M/M/c, by Erlang's C formula."""
    full = offered**servers / math.factorial(servers) / (1 - offered / servers)
    waits = full / (full + sum(offered**n / math.factorial(n) for n in range(servers)))
    return 1 + waits / (servers - offered)


def known(factors=(1, 1)):
    return pmqn.NetworkDraws(np.multiply.outer(factors, DEMANDS), [4, 2], SERVERS, **NAMES)


def test_a_known_network_follows_erlang():
    rates = np.array([9.0, 6.0])
    found = pmqn.predict(known(), arrival_rate=rates)
    expected = DEMANDS[0] * erlang_stretch(2.4, 3) + DEMANDS[1] / (1 - 0.63) + DEMANDS[2]
    np.testing.assert_allclose(found.response_time.estimate, expected)
    np.testing.assert_allclose(found.utilization.estimate, [0.8, 0.63, 0, 0])
    np.testing.assert_allclose(found.queue_length.estimate.sum(axis=0), rates * expected)
    assert found.overload_probability == 0 and found.bottleneck[0] == 1


def test_overload_is_counted_and_unbounded():
    found = pmqn.predict(known([1, 1, 1, 2]), arrival_rate={"a": 10, "b": 0})
    assert found.overload_probability == 0.25 and "cannot keep up is 25%" in str(found)
    np.testing.assert_allclose(found.throughput.draws[:, 0], [10, 10, 10, 7.5])
    assert found.mean_response_time.interval()[1] == np.inf and "to unbounded" in str(found)
    assert np.isfinite(found.mean_response_time.estimate) and not found.response_time.draws[:, 1].any()


def test_a_total_rate_is_split_as_the_throughput_was():
    usual = pmqn.predict(known()).throughput.estimate
    np.testing.assert_allclose(pmqn.predict(known(), arrival_rate=5).arrival_rate, 5 * usual / usual.sum())
    np.testing.assert_allclose(pmqn.predict(known(), arrival_rate={"a": 3}).arrival_rate, [3, usual[1]])


def test_the_largest_rate_is_that_of_one_queue():
    one_queue = pmqn.NetworkDraws(np.tile([[0.1], [1.0]], (2, 1, 1)), [5], [1, np.inf])
    most = pmqn.max_load(one_queue, 0.401, as_rate=True)
    assert (
        most.load == 7.5
        and most.prediction.arrival_rate[0] == pytest.approx(7.5)
        and "largest arrival rate" in str(most)
    )
    assert pmqn.max_load(one_queue, 0.05, as_rate=True).load == 0


def test_a_closed_test_forecasts_the_open_queue(exact_test):
    fit = exact_test([5, 15, 30, 45, 60, 80, 110])
    curve = pmqn.sweep(fit, [10, 30, 42, 60], as_rate=True)
    expected = [0.08 * erlang_stretch(0.08 * rate, 4) for rate in curve.loads[:3]]
    np.testing.assert_allclose(curve.mean_response_time.estimate[:3], expected, rtol=0.1)
    assert curve.overload_probability[:2].max() == 0 and curve.overload_probability[3] > 0.99
    assert curve.total_throughput.estimate[3] == pytest.approx(50, rel=0.05)
    assert "over 99%" in str(curve)


def test_a_real_system_cannot_keep_up_past_its_capacity(shop):
    chances = pmqn.sweep(shop, [90, 116, 130], as_rate=True).overload_probability
    assert chances[0] < 0.01 < 0.25 < chances[1] < 0.95 < chances[2]
    closed = pmqn.predict(shop, 140, percentile=95)
    opened = pmqn.predict(shop, arrival_rate=closed.total_throughput.estimate - 3, percentile=95)
    assert opened.percentile.interval()[1] > 1.5 * closed.percentile.interval()[1]
    assert 70 < pmqn.max_load(shop, 0.4, percentile=95, as_rate=True).load < 105


def test_a_short_test_vouches_only_for_its_own_throughput(half_of_shop):
    most = pmqn.max_load(half_of_shop, 0.5, as_rate=True)
    assert most.at_least and most.load == pytest.approx(55.5, rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"arrival_rate": 5, "population": 5}, "Give one"),
        ({"arrival_rate": 5, "think_time": 1}, "nobody thinks"),
        ({"arrival_rate": 0}, "positive rate"),
        ({"arrival_rate": -1}, "finite"),
        ({"arrival_rate": 1e12}, "per unit of the fit's time"),
    ],
)
def test_refusals(shop, arguments, message):
    with pytest.raises(pmqn.InputError, match=message):
        pmqn.predict(shop, **arguments)
