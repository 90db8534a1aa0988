"""The limit is tested on a clock that counts work, so that a slow machine changes nothing."""

from types import SimpleNamespace

import numpy as np
import pytest

import pmqn
from pmqn.algorithms.monte_carlo import chain
from pmqn.algorithms.registry import ALGORITHMS
from pmqn.core import deadline


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def costing(function, seconds, clock):
    def slow(*args, **kwargs):
        clock.now += seconds
        return function(*args, **kwargs)

    return slow


@pytest.mark.parametrize(("method", "message"), [("auto", "did not converge"), ("le", "before the checks")])
def test_monte_carlo_stops_at_the_limit(clock, monkeypatch, method, message):
    demands = np.random.default_rng(0).uniform(0.1, 1, (16, 16))
    means = pmqn.solve(demands, [20] * 16).queue_length
    monkeypatch.setattr(chain, "advance", costing(chain.advance, 0.03, clock))
    with pytest.warns(pmqn.PmqnWarning, match=message):
        fit = pmqn.fit_map(
            means, n_samples=1e5, total_demand=demands.sum(axis=0), method=method, time_limit=1
        )
    assert 0.9 < clock.now < 1.04
    assert not fit.converged and "approximation" not in fit.info.checked
    np.testing.assert_allclose(fit.demands, demands, rtol=0.02)


def test_a_numerical_gradient_stops_part_way(clock, monkeypatch):
    means = pmqn.solve(np.random.default_rng(0).uniform(0.1, 1, (3, 4)), [2] * 4).queue_length
    recal = ALGORITHMS["recal"]
    monkeypatch.setitem(vars(recal), "evaluate", costing(recal.evaluate, 0.3, clock))
    with pytest.warns(pmqn.PmqnWarning, match="did not converge"):
        pmqn.fit_map(means, n_samples=100, total_demand=1, method="recal", time_limit=1)
    assert clock.now == pytest.approx(1.2)


def test_a_fit_that_is_cut_short_can_still_be_shown(clock):
    counts = pmqn.sample_states([[1.0], [4.0]], [3], [1, np.inf], size=200, rng=0)
    states = pmqn.States(counts, ["cpu", "think"], completion_rate=counts[:, 1] / 4)
    readings = iter(range(1000))
    deadline.time.monotonic = lambda: next(readings)
    for limit in range(12):
        with pytest.warns(pmqn.PmqnWarning, match="did not converge"):
            fit = pmqn.fit_map(states, time_limit=limit / 2)
        assert np.isfinite(fit.interval()).all() and np.isfinite(fit.draws(5)).all()
    assert pmqn.fit_map(states).converged
