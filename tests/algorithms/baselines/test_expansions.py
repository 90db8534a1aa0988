"""LE-A, PAN, TE and EOA, each held to the order of accuracy that defines it."""

import math

import numpy as np
import pytest

import pmqn
from pmqn.algorithms.mva import bard_schweitzer
from pmqn.core.network import check_network
from tests.oracles import numerical_gradient

THINKING = [1, 1, 1, math.inf]
QUEUES = np.array([[0.3, 0.8], [0.9, 0.5], [0.4, 0.0]])


def error(network, method, **options):
    return pmqn.log_g(*network, method=method, **options) - pmqn.log_g(*network, method="ca")


@pytest.mark.parametrize("think_time", [None, [2.0, 0.5]])
def test_le_a_is_laplaces_formula_at_the_approximate_queue_lengths(think_time):
    population = np.array([4, 3])
    network = (np.vstack([QUEUES, think_time]), population, THINKING) if think_time else (QUEUES, population)
    queued = bard_schweitzer(check_network(*network))[1][:3].sum(axis=1)

    def height(x):
        u = np.exp([*x[:2], 0]) / np.exp([*x[:2], 0]).sum()
        if not think_time:
            return np.log(u).sum() + population @ np.log(u @ QUEUES) + math.lgamma(7 + 3)
        y = np.exp(x[2]) * u
        return np.log(y).sum() - y.sum() + population @ np.log(think_time + y @ QUEUES)

    point = np.log([*queued[:2] / queued[2], queued.sum() + 3][: 3 if think_time else 2])
    hessian = numerical_gradient(lambda x: numerical_gradient(height, x, 1e-4), point, 1e-4)
    expected = height(point) - 0.5 * np.linalg.slogdet(-hessian / (2 * np.pi))[1] - math.log(24 * 6)
    assert pmqn.log_g(*network, method="le-a") == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("demands", [np.full((4, 2), 1e9), np.array([[1e-9, 2.0]])])
def test_le_a_is_le_where_symmetry_fixes_the_peak(demands):
    expected = pmqn.log_g(demands, [5, 2], method="le")
    assert pmqn.log_g(demands, [5, 2], method="le-a") == pytest.approx(expected, abs=1e-8)


def test_pan_has_an_error_of_third_order():
    errors = [error((np.vstack([QUEUES, [3 * n, 4 * n]]), [n, n], THINKING), "pan") for n in (100, 200)]
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.05)


@pytest.mark.parametrize("think_time", [[0.0, 100.0], [3.0, 3.0], [4.1, 4.1]])
def test_pan_needs_normal_usage(think_time):
    with pytest.raises(pmqn.MethodError, match="normal usage"):
        pmqn.log_g(np.vstack([QUEUES, think_time]), [3, 3], THINKING, method="pan")


def test_pan_refuses_a_diverging_series():
    with pytest.raises(pmqn.NumericalError, match="diverges"):
        pmqn.log_g(np.vstack([QUEUES, [4.5, 4.5]]), [3, 3], THINKING, method="pan")


def test_te_has_an_error_of_first_order_where_bard_schweitzer_is_exact():
    network = [[0.3e9], [0.0], [0.9e9], [1e9]], [1], THINKING
    assert error(network, "te", step=0.01) / error(network, "te", step=0.001) == pytest.approx(10, rel=0.01)


def test_te_is_close_under_light_load():
    assert abs(error((np.vstack([QUEUES, [20, 30]]), [5, 4], THINKING), "te")) < 0.002


def test_te_needs_a_think_time_that_its_step_can_resolve():
    with pytest.raises(pmqn.MethodError, match="think time"):
        pmqn.log_g(QUEUES, [2, 2], method="te")
    with pytest.raises(pmqn.NumericalError, match="Use a step below"):
        pmqn.log_g(QUEUES, [2, 2], method="te", think_time=1e-8)
    with pytest.raises(pmqn.BudgetError, match="larger step"):
        pmqn.log_g(QUEUES, [2, 2], method="te", think_time=1e-8, step=1e-12)
    assert abs(error((QUEUES, [2, 2]), "te", think_time=0.01, step=1e-4)) < 0.2


@pytest.mark.parametrize("method", ["le-a", "pan", "te"])
def test_delay_stations_alone_are_exact(method):
    assert error((QUEUES, [3, 4], [math.inf] * 3), method) == pytest.approx(0, abs=1e-12)


def test_eoa_converges_as_its_number_of_bottlenecks_dictates():
    assert error(([[2e9], [1e9], [0.0]], [60]), "eoa") == pytest.approx(0, abs=1e-10)
    assert error(([[1e-9]] * 5, [7]), "eoa") == pytest.approx(0, abs=1e-10)
    errors = [error(([[2.0], [2.0], [1.0]], [jobs]), "eoa") for jobs in (500, 1000)]
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.01)


def test_eoa_is_for_one_class_of_queues():
    with pytest.raises(pmqn.MethodError, match="one class"):
        pmqn.log_g(QUEUES, [2, 2], method="eoa")
    with pytest.raises(pmqn.MethodError, match="delay"):
        pmqn.log_g([[1.0], [2.0]], [2], [1, math.inf], method="eoa")
