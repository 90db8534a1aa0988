import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import pmqn
from tests.oracles import mean_queue_length, numerical_gradient

DEMANDS = np.array([[1.0, 0.4], [0.3, 0.9], [2.0, 3.0]])
LOADS = [[3, 2], [1, 0], [0, 0], [6, 4]]
MEASURES = ("throughput", "response_time", "utilization", "class_utilization", "queue_length")
QUICK = "FAST_COMPILE"


@pytest.mark.parametrize(
    "servers", [None, [2.5, 1, np.inf], [[1, 1.6, 1.2], 3, 1], [np.inf, 1, np.inf]], ids=str
)
@pytest.mark.parametrize("as_tensor", [False, True])
def test_it_agrees_with_solve_and_enumeration(servers, as_tensor):
    given = servers
    if as_tensor:
        given = [c if c == np.inf else pytensor.shared(np.array(c)) for c in servers or [1, 1, 1]]
    result = pmqn.tensor.solve(DEMANDS, LOADS, given)
    found = pytensor.function([], [getattr(result, name) for name in MEASURES], mode=QUICK)()
    for name, values in zip(MEASURES, found, strict=True):
        expected = [getattr(pmqn.solve(DEMANDS, jobs, servers), name) for jobs in LOADS]
        np.testing.assert_allclose(values, expected, rtol=1e-10, err_msg=name)
    np.testing.assert_allclose(found[-1][0], mean_queue_length(DEMANDS, LOADS[0], servers))


@pytest.mark.parametrize("last", [1, np.inf])
@pytest.mark.parametrize("servers_vary", [False, True])
def test_gradients_match_finite_differences(last, servers_vary):
    def total(solve, x, jobs):
        result = solve(x[:6].reshape((3, 2)), jobs, [x[6], x[7:], last] if servers_vary else [2, 1, last])
        return sum((getattr(result, name) ** 2).sum() for name in MEASURES)

    x, point = pt.tensor("x", shape=(9,)), np.array([*DEMANDS.ravel(), 2.4, 1.1, 1.5])
    found = pt.grad(total(pmqn.tensor.solve, x, LOADS), x).eval({x: point}, mode=QUICK)
    expected = numerical_gradient(lambda y: sum(total(pmqn.solve, y, jobs) for jobs in LOADS), point)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def test_auto_says_when_it_approximates():
    with pytest.warns(pmqn.ApproximationWarning, match="too large"):
        pmqn.tensor.solve(pt.tensor(shape=(10, 10)), [10] * 10)


def test_a_known_network_too_large_for_an_exact_method_is_calibrated():
    throughput = pmqn.tensor.solve(np.ones((10, 10)), [10] * 10).throughput.eval(mode=QUICK)
    np.testing.assert_allclose(throughput, 10 / (100 + 10 - 1), rtol=0.002)  # that of a balanced network


def test_nuts_recovers_the_cores_from_a_load_curve():
    users = np.array([[1], [4], [8], [16], [32]])
    seen = [pmqn.solve([[0.5], [1.0]], jobs, [3.5, np.inf]).response_time for jobs in users]
    with pm.Model():
        demand, cores = pm.LogNormal("demand", -0.7, 0.3), pm.Uniform("cores", 1, 8)
        result = pmqn.tensor.solve([[demand], [1.0]], users, [cores, np.inf])
        pm.Normal("log_response_time", pt.log(result.response_time), 0.02, observed=np.log(seen))
        trace = pm.sample(
            200, tune=200, chains=1, random_seed=1, progressbar=False, compute_convergence_checks=False
        )
    assert float(trace["posterior"]["cores"].mean()) == pytest.approx(3.5, rel=0.03)
    assert not trace["sample_stats"]["diverging"].any()
