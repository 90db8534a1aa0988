"""The methods with an analytic gradient, on the networks that break naive code."""

import math

import numpy as np
import pytest
from scipy.special import gammaln

import pmqn
from tests.oracles import enumerate_network, mean_queue_length, numerical_gradient

INF = np.inf
NETWORKS = {
    "plain": ([[1.0, 0.4], [0.3, 0.9], [0.6, 0.5]], [3, 4], None),
    "think": ([[1.0, 0.4], [2.0, 3.0], [0.3, 0.9]], [3, 2], [1, INF, 1]),
    "two delays": ([[1.0, 0.0], [0.0, 3.0], [0.3, 0.9]], [2, 3], [INF, INF, 1]),
    "zero demands": ([[1.0, 0.0], [0.0, 0.0], [0.6, 0.5]], [3, 2], None),
    "zero think": ([[1.0, 0.7], [0.0, 0.0], [0.6, 0.5]], [3, 2], [1, INF, 1]),
    "empty class": ([[1.0, 0.4, 0.0], [0.3, 0.9, 0.0]], [3, 0, 0], None),
    "no jobs": ([[1.0, 0.4], [0.3, 0.9]], [0, 0], None),
    "identical": ([[0.5, 0.2]] * 4, [3, 2], None),
    "one station": ([[0.5, 0.2, 3.0]], [3, 2, 1], None),
    "one class": ([[0.5], [0.2], [0.9], [0.1], [0.4]], [6], None),
    "delays only": ([[0.5, 0.2], [1.0, 2.0]], [3, 2], [INF, INF]),
    "wide range": ([[1e-9, 1e9], [1e9, 1.0], [1.0, 1e-9]], [3, 2], None),
    "many classes": ([[1.0, 0.4, 0.2, 0.8], [0.3, 0.9, 0.7, 0.1]], [1, 2, 3, 1], None),
}
LOAD_DEPENDENT = {
    "servers": ([[1.0, 0.4], [0.3, 0.9], [0.6, 0.5], [1.0, 2.0]], [3, 4], [3, 1, 2, INF]),
    "speeds": ([[1.0, 0.4], [0.3, 0.0], [0.6, 0.5]], [3, 3], [[1, 1.7, 0.9, 0.4], 2, [2.0]]),
    "a mild fall": ([[1.0, 0.4], [0.3, 0.0], [0.6, 0.5]], [3, 3], [[1, 1.7, 1.4, 1.2], 2, [2.0]]),
    "more servers than jobs": ([[1.0, 0.4], [0.3, 0.9]], [2, 1], [50, 1]),
}
EVERY = NETWORKS | LOAD_DEPENDENT


def cases(single_server_methods, general_methods):
    return [(name, method) for name in NETWORKS for method in single_server_methods] + [
        (name, method) for name in EVERY for method in general_methods if (name, method) != ("speeds", "spa")
    ]


@pytest.mark.parametrize(("name", "method"), cases(["cub", "gj"], ["ca", "exact", "auto"]))
def test_exact_methods_equal_enumeration(name, method):
    value, gradient = pmqn.log_g_and_grad(*EVERY[name], method=method)
    assert value == pytest.approx(enumerate_network(*EVERY[name])[2], abs=1e-10)
    np.testing.assert_allclose(gradient * EVERY[name][0], mean_queue_length(*EVERY[name]), rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "method"),
    cases(["le", pmqn.Method("le", epsilon=0.1), pmqn.Method("cub", degree=1), "gj"], ["ca", "spa"]),
    ids=str,
)
def test_gradient_matches_differences(name, method):
    demands, population, servers = EVERY[name]
    gradient = pmqn.log_g_and_grad(demands, population, servers, method=method)[1]
    expected = numerical_gradient(lambda d: pmqn.log_g(d, population, servers, method=method), demands)
    scale = np.where(demands, demands, 1)
    np.testing.assert_allclose(gradient * scale, expected * scale, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("method", ["ca", "gj"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_large_constants_neither_overflow_nor_underflow(method, unit):
    # Identical stations have G = C(N + K − 1, K − 1) N! Π θ^N_r / N_r!.
    population, row = np.array([700, 500]), unit * np.array([1.0, 3.0])
    expected = (
        math.log(math.comb(1202, 2))
        + gammaln(1201)
        + (population * np.log(row) - gammaln(population + 1)).sum()
    )
    assert pmqn.log_g([row] * 3, population, method=method) == pytest.approx(expected, abs=1e-8)


def test_tables_and_rule_agree_with_a_long_think_time():
    arguments = [[0.01, 0.02], [0.015, 0.004], [20.0, 9.0]], [900, 300], [1, 1, INF]
    by_tables, by_rule = (pmqn.log_g_and_grad(*arguments, method=method) for method in ("ca", "gj"))
    assert by_tables[0] == pytest.approx(by_rule[0], abs=1e-8)
    np.testing.assert_allclose(by_tables[1], by_rule[1], rtol=1e-9)


def test_as_many_servers_as_jobs_is_a_delay():
    demands = [[30.0], [0.01]]
    assert pmqn.log_g(demands, [2000], [2000, 1], method="ca") == pytest.approx(
        pmqn.log_g(demands, [2000], [INF, 1], method="gj"), abs=1e-8
    )


def test_cubature_is_right_or_refuses():
    rng = np.random.default_rng(1)
    refused = 0
    for jobs in range(2, 45, 2):
        demands = rng.random((3, 3))
        try:
            value = pmqn.log_g(demands, [jobs] * 3, method="cub")
        except pmqn.NumericalError as error:
            assert "cancellation" in str(error) and jobs > 8
            refused += 1
        else:
            assert value == pytest.approx(pmqn.log_g(demands, [jobs] * 3, method="ca"), abs=1e-8)
    assert refused > 10


def test_cubature_of_degree_one_is_the_printed_rule():
    demands, N = np.random.default_rng(2).random((3, 2)), np.array([4, 3])
    centre = np.prod((demands.sum(axis=0) / 3) ** N)
    corners = sum(np.prod(((demands.sum(axis=0) + 2 * row) / 5) ** N) for row in demands)
    G = math.factorial(9) / (24 * 6) * (5**3 / (4 * 120) * corners - 3**3 / (4 * 24) * centre)
    assert pmqn.log_g(demands, N, method="cub", degree=1) == pytest.approx(math.log(G), abs=1e-12)


@pytest.mark.parametrize("method", ["ca", "cub", "gj", "exact"])
def test_work_past_the_budget_is_refused(method):
    with pytest.raises(pmqn.BudgetError, match="'le'"):
        pmqn.log_g(np.ones((30, 30)), [30] * 30, method=method)


def test_auto_is_exact_with_few_stations_and_the_saddle_point_with_many():
    rng = np.random.default_rng(3)
    narrow, square = rng.random((2, 30)), rng.random((30, 30))
    assert pmqn.log_g(narrow, [9] * 30) == pmqn.log_g(narrow, [9] * 30, method="gj")
    assert pmqn.log_g(square, [9] * 30) == pmqn.log_g(square, [9] * 30, method="spa")


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([[1.0], [-1.0]], [2]), {}, r"demands\[1, 0\] is -1"),
        (([[1.0], [np.nan]], [2]), {}, "is nan"),
        (([[1.0], [2.0]], [2.5]), {}, "whole number"),
        (([[1.0], [2.0]], [-1]), {}, "whole number"),
        (([[1.0], [2.0]], [2, 2]), {}, "one number per class"),
        (([1.0, 2.0], [2]), {}, r"\(stations, classes\)"),
        (([[1.0], [2.0, 3.0]], [2]), {}, "rectangular"),
        (([[0.0], [0.0]], [2]), {}, "nowhere to be"),
        (([[1.0], [2.0]], [2], [1]), {}, "2 stations"),
        (([[1.0], [2.0]], [2], [1, 0]), {}, r"servers\[1\]"),
        (([[1.0], [2.0]], [2], [1, [1, -2]]), {}, "speed must be positive"),
        (([[1.0], [2.0]], [2]), {"method": "fast"}, "Unknown method"),
        (([[1.0], [2.0]], [2]), {"method": "le", "degree": 2}, "no option 'degree'"),
        (([[1.0], [2.0]], [2]), {"method": "cub", "degree": -1}, "degree is -1"),
        (([[1.0], [2.0]], [2], [1, 2]), {"method": "le"}, "cannot handle station 1"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, message):
    for function in (pmqn.log_g, pmqn.log_g_and_grad):
        with pytest.raises(pmqn.PmqnError, match=message):
            function(*arguments, **options)


@pytest.mark.parametrize(("n_queues", "n_classes", "think"), [(30, 2, 0), (30, 3, 20), (6, 4, 0), (12, 5, 3)])
def test_auto_does_not_jump_where_it_leaves_the_exact_methods(n_queues, n_classes, think):
    demands = np.vstack(
        [np.random.default_rng(0).uniform(0.1, 1, (n_queues, n_classes)), [think] * n_classes]
    )
    servers, jobs = [1] * n_queues + [np.inf], np.ones(n_classes, int)
    while pmqn.log_g(demands, jobs, servers) == pmqn.log_g(demands, jobs, servers, method="exact"):
        fewer = jobs.copy()
        jobs[grown := jobs.argmin()] += 1
    value, gradient = pmqn.log_g_and_grad(demands, jobs, servers)
    assert value == pytest.approx(pmqn.log_g(demands, jobs, servers, method="exact"), abs=0.1)
    throughput = pmqn.solve(demands, jobs, servers, method="mva").throughput[grown]
    assert np.exp(pmqn.log_g(demands, fewer, servers) - value) == pytest.approx(throughput, rel=0.1)
    plain_value, plain_gradient = pmqn.log_g_and_grad(demands, jobs, servers, method="le")
    np.testing.assert_allclose(gradient, plain_gradient, rtol=1e-6)
    assert value - plain_value == pytest.approx(0.081 * n_queues, abs=0.01)


@pytest.mark.parametrize("delay", [1, np.inf])
@pytest.mark.parametrize("population", [[5, 0, 9], [0, 0, 0], [400, 1, 30]])
def test_the_saddle_points_two_kernels_agree(delay, population):
    demands = np.random.default_rng(0).random((4, 3)) * [[1], [1], [0], [3]]
    single, listed = (
        pmqn.log_g_and_grad(demands, population, [one, 1, 1, delay], method="spa") for one in (1, [1, 1])
    )
    np.testing.assert_allclose(single[0], listed[0], rtol=1e-11)
    np.testing.assert_allclose(single[1], listed[1], rtol=1e-8)
