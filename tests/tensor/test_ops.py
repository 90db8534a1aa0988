import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.replace import vectorize_graph

import pmqn
from pmqn.tensor.ops import LogG
from tests.oracles import enumerate_network, numerical_gradient

DEMANDS = np.array([[1.0, 0.4], [0.3, 0.9], [2.0, 3.0]])
POPULATION = [3, 2]
SERVERS = [1, 1, np.inf]
QUICK = "FAST_COMPILE"


def value_gradient_and_hessian(method, servers, mode=QUICK):
    demands = pt.tensor("demands", shape=(3, 2))
    value = pmqn.tensor.log_g(demands, POPULATION, servers, method=method)
    gradient = pt.grad(value, demands)
    rows = [pt.grad(gradient[index], demands) for index in np.ndindex(3, 2)]
    return pytensor.function([demands], [value, gradient, pt.stack(rows).reshape((3, 2, 3, 2))], mode=mode)


@pytest.mark.parametrize(
    ("method", "servers"),
    [
        ("le", SERVERS),
        ("le", None),
        ("cub", SERVERS),
        ("gj", None),
        ("ca", [2, 1, np.inf]),
        ("spa", [2, 3, np.inf]),
    ],
)
@pytest.mark.parametrize("zero", [False, True])
def test_first_and_second_derivatives(method, servers, zero):
    demands = DEMANDS * [[1, 1], [not zero, 1], [1, 1]]
    value, gradient, hessian = value_gradient_and_hessian(method, servers)(demands)

    def in_numpy(point):
        return pmqn.log_g_and_grad(point, POPULATION, servers, method=method)

    assert value == in_numpy(demands)[0]
    np.testing.assert_array_equal(gradient, in_numpy(demands)[1])
    np.testing.assert_allclose(
        hessian, numerical_gradient(lambda point: in_numpy(point)[1], demands), atol=1e-7
    )


def test_hessian_in_logs_is_the_covariance_of_the_state():
    _, gradient, hessian = value_gradient_and_hessian("exact", SERVERS)(DEMANDS)
    states, probability, _ = enumerate_network(DEMANDS, POPULATION, SERVERS)
    flat = DEMANDS.ravel()
    in_logs = hessian.reshape(6, 6) * np.outer(flat, flat) + np.diag(gradient.ravel() * flat)
    np.testing.assert_allclose(
        in_logs, np.cov(states.reshape(-1, 6).T, aweights=probability, ddof=0), atol=1e-12
    )


def test_value_and_gradient_share_one_kernel_call():
    demands = pt.matrix()
    value = pmqn.tensor.log_g(demands, POPULATION, SERVERS)
    outputs = [value, pt.grad(value, demands), pmqn.tensor.log_g_grad(demands, POPULATION, SERVERS)]
    nodes = pytensor.function([demands], outputs).maker.fgraph.apply_nodes
    assert sum(isinstance(node.op, LogG) for node in nodes) == 1


def test_numba_runs_natively_and_agrees():
    # Object mode would warn, and warnings are errors here.
    native, plain = (value_gradient_and_hessian("le", SERVERS, mode)(DEMANDS) for mode in ("NUMBA", QUICK))
    for ours, theirs in zip(native, plain, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)


def test_jax_differentiates_value_and_gradient():
    jax = pytest.importorskip("jax")
    from pymc.sampling.jax import get_jaxified_graph

    demands = pt.tensor(shape=(3, 2))
    cost = (
        pmqn.tensor.log_g(demands, POPULATION, SERVERS)
        + pmqn.tensor.log_g_grad(demands, POPULATION, SERVERS)[0, 1]
    )
    function = get_jaxified_graph([demands], [cost])
    expected = pt.grad(cost, demands).eval({demands: DEMANDS}, mode=QUICK)
    np.testing.assert_allclose(jax.jit(jax.grad(lambda point: function(point)[0]))(DEMANDS), expected)


def test_batches_broadcast_and_repeat():
    rng = np.random.default_rng(0)
    batch, populations = rng.random((2, 1, 3, 2))[[0, 1, 0]], np.array([[3, 2], [1, 0], [3, 2], [2, 5]])
    demands = pt.tensor(shape=(None, 1, 3, 2))
    value = pmqn.tensor.log_g(demands, populations, SERVERS)
    values, gradient = pytensor.function([demands], [value, pt.grad(value.sum(), demands)], mode=QUICK)(batch)
    expected = [[pmqn.log_g_and_grad(one[0], jobs, SERVERS) for jobs in populations] for one in batch]
    np.testing.assert_allclose(values, [[pair[0] for pair in row] for row in expected])
    np.testing.assert_allclose(gradient[:, 0], [sum(pair[1] for pair in row) for row in expected])


def test_equal_networks_are_found():
    from pmqn.tensor.batches import first_equal

    rng = np.random.default_rng(0)
    labels = rng.integers(0, 40, 500)
    first = first_equal(rng.random((20, 3, 2))[labels // 2], np.array([[1.0, 2.0], [2.0, 1.0]])[labels % 2])
    np.testing.assert_array_equal(first, [list(labels).index(label) for label in labels])


def test_vectorizes():
    demands, batch = pt.matrix(), np.stack([DEMANDS, 2 * DEMANDS])
    values = vectorize_graph(pmqn.tensor.log_g(demands, POPULATION, SERVERS), {demands: pt.as_tensor(batch)})
    np.testing.assert_allclose(
        values.eval(mode=QUICK), pmqn.log_g(DEMANDS, POPULATION, SERVERS) + np.log([1, 32])
    )


@pytest.mark.parametrize("method", ["auto", "exact", "le", "cub", "gj"])
def test_shape_and_population_may_be_unknown_until_run_time(method):
    demands, population = pt.matrix(), pt.lvector()
    value = pmqn.tensor.log_g(demands, population, method=method)
    function = pytensor.function([demands, population], [value, pt.grad(value, demands)], mode=QUICK)
    for arguments in [(DEMANDS, [3, 2]), (DEMANDS[:2], [4, 5])]:
        for ours, theirs in zip(
            function(*arguments), pmqn.log_g_and_grad(*arguments, method=method), strict=True
        ):
            np.testing.assert_allclose(ours, theirs)
    if method == "auto":
        large = np.random.default_rng(0).random((9, 9)), [9] * 9
        assert function(*large)[0] == pmqn.log_g(*large, method="spa")


def test_pickles_and_is_pure():
    function = pickle.loads(pickle.dumps(value_gradient_and_hessian("le", SERVERS)))
    before = function(DEMANDS)
    function(DEMANDS[::-1] * 1e6)
    for first, second in zip(before, function(DEMANDS), strict=True):
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("method", ["le", "ca", "cub", "gj", "spa"])
@pytest.mark.parametrize("wild", [np.nan, np.inf, -1.0, 0.0])
def test_wild_demands_give_nan_not_an_exception(method, wild):
    with np.errstate(invalid="ignore"):
        results = value_gradient_and_hessian(method, SERVERS)(DEMANDS * [wild, 1])
    assert all(np.isnan(result).all() for result in results)


def test_bad_arguments_are_refused_when_the_graph_is_built():
    with pytest.raises(pmqn.MethodError, match="no analytic gradient"):
        pmqn.tensor.log_g(DEMANDS, POPULATION, method="recal")
    with pytest.raises(pmqn.BudgetError):
        pmqn.tensor.log_g(np.ones((30, 30)), [30] * 30, method="ca")
    with pytest.raises(pmqn.InputError, match="2 classes"):
        pmqn.tensor.log_g(DEMANDS, [1, 2, 3])
