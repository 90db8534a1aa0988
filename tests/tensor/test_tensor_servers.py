import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import pmqn
from tests.oracles import enumerate_network, numerical_gradient

DEMANDS = np.array([[1.0, 0.4], [0.3, 0.9], [2.0, 3.0]])
POPULATION = [3, 2]
POINT = np.array([*DEMANDS.ravel(), 2.4, 1.0, 1.5, 1.5])
QUICK = "FAST_COMPILE"


def network(x):
    return x[:6].reshape((3, 2)), POPULATION, [x[6], x[7:], np.inf]


def enumerated(x):
    return enumerate_network(*network(x))[2]


@pytest.mark.parametrize("mode", [QUICK, "NUMBA", "JAX"])
def test_two_derivatives_in_demands_count_and_speeds(mode):
    if mode == "JAX":
        pytest.importorskip("jax")
    x, direction = pt.tensor("x", shape=(10,)), np.linspace(-1, 2, 10)
    value = pmqn.tensor.log_g(*network(x))
    gradient = pt.grad(value, x)
    outputs = [value, gradient, pt.grad((gradient * direction).sum(), x)]
    run = pytensor.function([x], outputs, mode=mode)
    found = run(POINT)
    assert found[0] == pytest.approx(enumerated(POINT), abs=1e-12)
    np.testing.assert_allclose(found[1], numerical_gradient(enumerated, POINT), atol=1e-8)
    np.testing.assert_allclose(
        found[2], numerical_gradient(lambda y: run(y)[1] @ direction, POINT), atol=1e-7
    )


def test_the_gradient_in_a_log_speed_is_the_chance_of_that_many_jobs():
    speeds, given = pt.dvector(), np.array([1.0, 1.7, 2.0, 1.8, 1.8, 5.0])
    value = pmqn.tensor.log_g(DEMANDS, POPULATION, [speeds, 2, np.inf])
    states, probability, _ = enumerate_network(DEMANDS, POPULATION, [given, 2, np.inf])
    at_least = probability @ (states[:, 0].sum(axis=1)[:, None] >= np.arange(1, 7))
    np.testing.assert_allclose(given * pt.grad(value, speeds).eval({speeds: given}, mode=QUICK), -at_least)


@pytest.mark.parametrize("count", [1, 1.3, 2, 250.5, 700, 5000])
def test_a_count_agrees_with_fixed_servers_on_a_large_network(count):
    demands, jobs, c = [[2.0, 1.0], [0.001, 0.0], [3.0, 1.0]], [[900, 2], [0, 3], [0, 0]], pt.dscalar()
    found = pmqn.tensor.log_g_grad(demands, jobs, [c, 1, np.inf]).eval({c: count}, mode=QUICK)
    expected = [pmqn.log_g_and_grad(demands, row, [count, 1, np.inf], method="ca")[1] for row in jobs]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_the_distribution_has_the_enumerated_probabilities_and_draws():
    x = pt.tensor("x", shape=(10,))
    states, probability, _ = enumerate_network(*network(POINT))
    logp = pytensor.function([x], pm.logp(pmqn.ClosedNetwork.dist(*network(x)), states), mode=QUICK)
    np.testing.assert_allclose(np.exp(logp(POINT)), probability)
    for place, value in (6, 0.5), (6, -1), (8, -1), (6, np.nan):
        assert (logp(np.where(np.arange(10) == place, value, POINT)) == -np.inf).all()
    with pm.Model():
        drawn = pmqn.ClosedNetwork("states", *network(pm.Data("x", POINT)), shape=(20_000, 3, 2))
    mean = pm.draw(drawn, random_seed=0).mean(axis=0)
    np.testing.assert_allclose(mean, np.tensordot(probability, states, 1), atol=0.03)


def test_mean_logp_with_occupancy_is_the_likelihood_less_a_constant():
    x, counts = pt.tensor("x", shape=(10,)), pmqn.sample_states(*network(POINT), size=50, rng=0)
    occupancy = (counts.sum(axis=2)[..., None] == np.arange(6)).mean(axis=0)
    with pm.Model() as model:
        servers = {"cpu": x[6], "disk": [1.0, x[8], x[9]]}
        states = pmqn.States(counts, ["cpu", "disk", "think"])
        pmqn.ClosedNetwork("states", *network(x)[:2], servers, observed=states)
    whole = pm.logp(model["states"], counts).mean()
    gap = whole - pmqn.mean_logp(counts.mean(axis=0), *network(x), occupancy=occupancy)
    run = pytensor.function([x], gap, mode=QUICK)
    assert run(POINT) == pytest.approx(run(POINT * [2, 1, 3, 1, 1, 2, 1.5, 1, 2, 0.7]))
    with pytest.raises(pmqn.InputError, match="Give occupancy too"):
        pmqn.mean_logp(counts.mean(axis=0), *network(x))
    with pytest.raises(pmqn.InputError, match="add up to 1"):
        pmqn.mean_logp(counts.mean(axis=0), *network(x), occupancy=50 * occupancy)


@pytest.mark.parametrize("build", [pmqn.tensor.log_g, pmqn.tensor.solve, pmqn.ClosedNetwork.dist])
def test_refusals(build):
    count = pt.dscalar()
    with pytest.raises(pmqn.MethodError, match="only convolution"):
        build(DEMANDS, POPULATION, [count, 1, np.inf], method="spa")
    with pytest.raises(pmqn.PmqnError, match="Merge classes"):
        build(np.ones((2, 6)), [30] * 6, [count, np.inf])
    with pytest.raises(pmqn.InputError, match="scalar number of servers"):
        build(DEMANDS, POPULATION, [pt.dmatrix(), 1, np.inf])
    with pytest.raises(pmqn.InputError, match="one entry per station"):
        build(DEMANDS, POPULATION, pt.dvector())
    with pytest.raises(pmqn.InputError, match="only a fit"):
        build(DEMANDS, POPULATION, ["infer", 1, np.inf])
