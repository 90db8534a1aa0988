"""The curve's kernels against convolution, which shares no code with them."""

import numpy as np
import pytest

import pmqn
from pmqn.load_curve.operating_point import operating_points
from pmqn.load_curve.speeds import log_mean_speed, log_speed


def speeds(users, servers, sharpness):
    jobs = np.arange(1.0, users + 1)
    return jobs / (1 + (jobs**sharpness - 1) / servers**sharpness) ** (1 / sharpness)


def test_the_form_has_its_named_limits():
    at = np.vectorize(lambda jobs, servers, sharpness: np.exp(log_speed(jobs, np.log(servers), sharpness)[0]))
    jobs = np.arange(1.0, 12)
    np.testing.assert_allclose(at(jobs, 1, 3.0), 1)
    np.testing.assert_allclose(at(jobs, 4, 1.0), jobs / (1 + (jobs - 1) / 4))
    np.testing.assert_allclose(at(jobs, 4.5, 200.0), np.minimum(jobs, 4.5), rtol=1e-6)


@pytest.mark.parametrize("users", [1, 7, 60, 900])
@pytest.mark.parametrize("demand", [1e-4, 0.05, 0.4, 30])
@pytest.mark.parametrize(("servers", "sharpness"), [(1, 2.0), (3.3, 0.7), (20, 30.0)])
def test_the_mean_speed_is_that_of_the_product_form_network(users, demand, servers, sharpness):
    exact = pmqn.solve([[demand], [1]], [users], [speeds(users, servers, sharpness), np.inf], method="ca")
    found = log_mean_speed(exact.queue_length[0, 0], users, np.log(servers), sharpness)
    assert np.exp(found[0]) == pytest.approx(exact.throughput[0] * demand, rel=1e-6)


def responses(users, demands, think_times, servers, sharpness):
    draw = np.array([demands], float), np.array([think_times], float), np.log([servers])
    shape, no_limits = np.array([[sharpness, 1, 1e30, 0]]), np.empty((1, 0, len(users)))
    no_error = np.array([1e-3, 1e6]), np.zeros((1, 2)), np.ones((1, len(users)))
    return operating_points(np.array(users, float), *draw, no_limits, shape, *no_error)[0][0]


@pytest.mark.parametrize("users", [1, 30, 50, 400])
def test_a_forecast_for_one_class_is_exact(users):
    exact = pmqn.solve([[0.1], [1]], [users], [speeds(users, 4.2, 3), np.inf])
    assert responses([users], [0.1], [1], 4.2, 3) == pytest.approx(exact.response_time, rel=1e-5)


@pytest.mark.parametrize("users", [(2, 1), (10, 10), (25, 15), (5, 40), (80, 60)])
def test_pooling_unlike_classes_errs_by_a_few_percent(users):
    exact = pmqn.solve([[0.05, 0.4], [1, 2]], users, [speeds(sum(users), 4, 5), np.inf])
    assert responses(users, [0.05, 0.4], [1, 2], 4, 5) == pytest.approx(exact.response_time, rel=0.05)
