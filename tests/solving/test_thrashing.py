"""Stations that slow down when crowded, against a birth-death chain. Identical classes add up to one."""

import numpy as np
import pytest
from scipy.special import gammaln, softmax

import pmqn

CLIFF = [1.0] * 20 + [0.25]
SLOPE = [1.0] * 5 + [0.9, 0.8, 0.7, 0.6, 0.5]
SCALABILITY_LAW = [n / (1 + 0.05 * (n - 1) + 0.02 * n * (n - 1)) for n in range(1, 61)]


def mean_queue(speeds, jobs):
    n = np.arange(jobs + 1)
    slowness = np.cumsum(np.log([1, *(speeds[min(i, len(speeds)) - 1] for i in n[1:])]))
    return softmax(n * np.log(0.01) - slowness - gammaln(jobs - n + 1)) @ n


def network(speeds, n_classes, jobs):
    return [[0.01] * n_classes, [1.0] * n_classes], [jobs] * n_classes, [speeds, np.inf]


@pytest.mark.parametrize("speeds", [CLIFF, SLOPE, SCALABILITY_LAW])
def test_every_population_is_solved_exactly(speeds):
    for jobs in [*range(1, 301), 5000]:
        result = pmqn.solve(*network(speeds, 1, jobs))
        assert result.queue_length[0, 0] == pytest.approx(mean_queue(speeds, jobs), rel=1e-9)


def test_draws_find_both_peaks():
    jobs = pmqn.sample_states(*network(CLIFF, 3, 23), size=20_000, rng=0)[:, 0].sum(axis=1)
    assert min(np.mean(jobs < 10), np.mean(jobs > 30)) > 0.05
    assert jobs.mean() == pytest.approx(mean_queue(CLIFF, 69), abs=4 * jobs.std() / np.sqrt(len(jobs)))


def test_fits_and_predictions_stay_exact_past_the_usual_budget():
    queue = mean_queue(SLOPE, 52) / 4
    fit = pmqn.fit_map([[queue] * 4, [13 - queue] * 4], n_samples=1e10, servers=[SLOPE, np.inf], think_time=1)
    assert fit.method == "ca"
    np.testing.assert_allclose(fit.demands[0], 0.01, rtol=1e-6)
    result = pmqn.predict(fit, [18] * 4, draws=300)
    assert result.queue_length.estimate[0].sum() == pytest.approx(mean_queue(SLOPE, 72), rel=1e-3)


def test_what_cannot_be_exact_is_refused():
    large = network(CLIFF, 12, 8)
    means = np.tile([[1.0], [7.0]], 12)
    for call in (
        lambda: pmqn.log_g(*network(CLIFF, 1, 5), method="spa"),
        lambda: pmqn.log_g(*large),
        lambda: pmqn.solve(*large),
        lambda: pmqn.sample_states(*large, size=1),
        lambda: pmqn.calibrate(*large),
        lambda: pmqn.fit_map(means, n_samples=10, servers=large[2], think_time=1),
        lambda: pmqn.fit(means[:, :7], n_samples=10, servers=large[2], think_time=1),
    ):
        with pytest.raises(pmqn.MethodError, match="slows down sharply"):
            call()
