import pickle

import numpy as np
import pytest

import pmqn
from pmqn.algorithms import budget
from tests.oracles import numerical_gradient


def deviations_off(fit, truth):
    lower, upper = fit.interval(0.6827)
    return np.abs(np.log(fit.demands / truth) / (np.log(upper / lower) / 2)).max()


@pytest.mark.parametrize(
    ("shape", "jobs", "servers"), [((8, 4), 14, None), ((5, 4), 14, [4, 2, 1, 1, np.inf])]
)
def test_a_million_samples_stay_on_the_truth_where_the_plain_method_drifts(shape, jobs, servers):
    demands = np.random.default_rng(0).random(shape) + 0.1
    means = pmqn.solve(demands, [jobs] * shape[1], servers).queue_length
    arguments = {"servers": servers, "n_samples": 1e6, "total_demand": demands.sum(axis=0)}
    fit = pmqn.fit_map(means, **arguments)
    assert (fit.method, fit.info.reference) == ("calibrated-spa" if servers else "calibrated-le", "ca")
    assert deviations_off(fit, demands) < 0.05
    with pytest.warns(pmqn.ApproximationWarning):
        plain = pmqn.fit_map(means, method="spa" if servers else "le", **arguments)
    assert deviations_off(plain, demands) > 3
    assert plain.info.approximation_error == pytest.approx(deviations_off(plain, demands), rel=0.5)


@pytest.mark.parametrize(
    "servers", [None, [1, 1, 1, 1, 1, np.inf], [4, [1, 1.8, 1.5], 2, 1, 1, np.inf]], ids=str
)
def test_monte_carlo_calibration_agrees_with_the_exact_answer(servers, monkeypatch):
    demands, population = np.random.default_rng(1).random((6, 4)) + 0.1, [14] * 4
    exact = pmqn.solve(demands, population, servers)
    monkeypatch.setattr(budget, "AUTO", 0)
    fit = pmqn.fit_map(exact.queue_length, servers=servers, n_samples=3000, total_demand=demands.sum(axis=0))
    assert fit.info.reference == "monte carlo"
    assert deviations_off(fit, demands) < 0.25
    assert 0 < fit.info.approximation_error < 0.25
    method = pmqn.calibrate(demands, population, servers, n_samples=3000)
    np.testing.assert_allclose(
        pmqn.solve(demands, population, servers, method=method).throughput, exact.throughput, rtol=2e-3
    )
    if method.name == "calibrated-le":
        error = pmqn.log_g(demands, population, servers, method=method) - pmqn.log_g(
            demands, population, servers, method="ca"
        )
        assert abs(error) < 4 * method.value_error < 0.1


def test_32_by_32_is_within_a_quarter_deviation_of_a_longer_run():
    demands, population = np.random.default_rng(2).random((32, 32)) + 0.05, [10] * 32
    longer = pmqn.calibrate(demands, population, n_samples=5e4, rng=1)
    means = pmqn.solve(demands, population, method=longer).queue_length
    assert (
        deviations_off(pmqn.fit_map(means, n_samples=1e4, total_demand=demands.sum(axis=0)), demands) < 0.25
    )


def test_the_method_object_is_exact_at_its_point_at_any_scale():
    demands, populations = np.array([[1.0, 0.4], [0.0, 0.9], [0.6, 0.5]]), [[5, 4], [2, 0]]
    method = pickle.loads(pickle.dumps(pmqn.calibrate(demands, populations)))
    scaled = demands * [1000, 0.01]
    for jobs in populations:
        for ours, exact in zip(
            pmqn.log_g_and_grad(scaled, jobs, method=method),
            pmqn.log_g_and_grad(scaled, jobs, method="ca"),
            strict=True,
        ):
            np.testing.assert_allclose(ours, exact, rtol=1e-9)
    expected = numerical_gradient(lambda point: pmqn.log_g(point, [5, 4], method=method), demands + 0.2)
    np.testing.assert_allclose(
        pmqn.log_g_and_grad(demands + 0.2, [5, 4], method=method)[1], expected, rtol=1e-7
    )
    with pytest.raises(pmqn.MethodError, match="not calibrated for the population"):
        pmqn.log_g(demands, [5, 5], method=method)
    with pytest.raises(pmqn.MethodError, match="other stations"):
        pmqn.log_g(demands, [5, 4], [1, 1, np.inf], method=method)


def test_a_billion_samples_with_a_cell_never_seen():
    demands = np.random.default_rng(0).random((6, 4)) * (np.arange(24).reshape(6, 4) > 0)
    fit = pmqn.fit_map(
        pmqn.solve(demands, [14] * 4).queue_length, n_samples=1e9, total_demand=demands.sum(axis=0)
    )
    assert fit.method == "calibrated-le" and fit.info.approximation_error < 0.25
    np.testing.assert_allclose(fit.demands, demands, atol=1e-5)
