"""Every exact method against enumeration, and against the others where enumeration is out of reach."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import pmqn
from tests.oracles import enumerate_network

EXACT = [
    *map(pmqn.Method, ["exact", "ca", "gj", "recal", "mom", "explicit"]),
    pmqn.Method("explicit", formula="classes"),
    pmqn.Method("explicit", formula="stations"),
]
# Whole numbers make ties, and zeros make stations that a class skips.
DEMAND = st.sampled_from([0.0, 1.0, 2.0]) | st.floats(0.01, 10) | st.floats(-9, 9).map(lambda e: 10**e)
QUICK = settings(derandomize=True, deadline=None, database=None)


@st.composite
def networks(draw, most_stations, most_classes, most_jobs):
    n_stations, n_classes = draw(st.integers(1, most_stations)), draw(st.integers(1, most_classes))
    column = st.lists(DEMAND, min_size=n_stations, max_size=n_stations).filter(any)
    demands = np.array([draw(column) for _ in range(n_classes)]).T.copy()
    population = [draw(st.integers(0, most_jobs)) for _ in range(n_classes)]
    return demands, population, [draw(st.sampled_from([1, 1, math.inf])) for _ in range(n_stations)]


def assert_all_equal(network, methods, expected):
    values = {repr(method): pmqn.log_g(*network, method=method) for method in methods}
    assert values == pytest.approx(dict.fromkeys(values, expected), abs=1e-9, rel=0)


@settings(QUICK, max_examples=150)
@given(networks(4, 3, 3))
def test_exact_methods_agree_with_enumeration(network):
    full_degree = pmqn.Method("cub", degree=sum(network[1]) // 2)
    assert_all_equal(network, [*EXACT, full_degree, "lti"], enumerate_network(*network)[2])


@settings(QUICK, max_examples=30)
@given(networks(3, 2, 14))
def test_exact_methods_agree_with_each_other(network):
    assert_all_equal(network, [*EXACT, "lti"], pmqn.log_g(*network, method="ca"))


@pytest.mark.parametrize("method", ["recal", "mom", "explicit"])
def test_the_papers_example_whose_demands_are_proportional(method):
    """With θ_kr = k r the classes merge: G = N! Π_r (r^N_r / N_r!) × the single-class constant."""
    single = sum(2**i * 3**j for i in range(61) for j in range(61 - i))
    expected = math.log(single * 6**20 * math.factorial(60) // math.factorial(20) ** 3)
    value = pmqn.log_g(np.outer([1, 2, 3], [1, 2, 3]), [20, 20, 20], method=method)
    assert value == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("method", ["recal", "mom", "lti"])
def test_populations_whose_constant_is_far_outside_the_float_range(method):
    network = [[1e-9, 3e9], [4e-9, 1e9], [9e-7, 2e9]], [300, 60], [1, 1, math.inf]
    assert_all_equal(network, [method], pmqn.log_g(*network, method="ca"))


@pytest.mark.parametrize("method", ["recal", "explicit"])
def test_few_stations_and_many_classes(method):
    network = np.random.default_rng(0).random((2, 20)), [3] * 20
    assert_all_equal(network, [method], pmqn.log_g(*network, method="gj"))


@pytest.mark.parametrize("gap", [0, 2**-52, 1e-6, 0.01])
def test_the_closed_form_covers_its_cancellation(gap):
    network = 1 + gap * np.repeat(np.arange(8), [1, 3, 1, 2, 1, 1, 4, 1])[:, None], [50]
    assert_all_equal(network, [pmqn.Method("explicit", formula="single")], pmqn.log_g(*network, method="ca"))


def test_the_closed_form_takes_any_population():
    value = pmqn.log_g([[1.0], [1.0], [0.5]], [10**9], method="explicit")
    assert value == pytest.approx(math.log(2 * 10**9), abs=1e-12)


@pytest.mark.parametrize("method", ["recal", "mom", "explicit", "lti"])
@pytest.mark.parametrize("size", [(12, 12, 50), (200, 200, 10**5)])
def test_a_network_past_the_budget_is_refused(method, size):
    demands = np.random.default_rng(0).random(size[:2])
    with pytest.raises(pmqn.BudgetError, match=r"Use .*method="):
        pmqn.log_g(demands, [size[2]] * size[1], method=method)


def test_a_formula_must_exist_and_suit_the_network():
    with pytest.raises(pmqn.InputError, match="formula is 'best'"):
        pmqn.log_g([[1.0]], [2], method="explicit", formula="best")
    with pytest.raises(pmqn.MethodError, match="one class"):
        pmqn.log_g([[1.0, 2.0]], [2, 2], method="explicit", formula="single")
