import numpy as np
import pytest

import pmqn
from tests.oracles import enumerate_network

INF = np.inf
# Published results, as listed in the tests of Octave's queueing package 1.2.7.
TEXTBOOK = {
    "Bolch et al., Example 8.1": (
        [[1.25], [1.111666666667], [0.5]],
        [3],
        [2, 3, 1],
        [0.945],
        [[1.29], [1.05], [0.66]],
    ),
    "Bolch et al., Example 8.3": (
        [[0.02], [0.08], [0.08], [0.06]],
        [6],
        None,
        [9.92],
        [[0.244], [2.261], [2.261], [1.234]],
    ),
    "Lazowska et al., p. 142": (
        [[1.0, 2.0], [3.0, 4.0]],
        [1, 1],
        None,
        [3 / 19, 2 / 19],
        [[4 / 19, 5 / 19], [15 / 19, 14 / 19]],
    ),
    "Schwetman, CSD-TR 330, 5(b)": (
        [[0.025, 0.5], [1, 15]],
        [15, 5],
        [1, INF],
        [14.323, 0.314],
        [[0.677, 0.293]],
    ),
    "Schwetman, CSD-TR 355": (
        [[1.0, 0.0], [0.0, 15.0], [0.025, 0.5]],
        [2, 1],
        [INF, INF, 1],
        [1.949, 0.064],
        np.zeros((0, 2)),
    ),
}


@pytest.mark.parametrize("source", TEXTBOOK)
def test_published_results(source):
    *network, throughput, queue_length = TEXTBOOK[source]
    result = pmqn.solve(*network)
    assert result.exact
    np.testing.assert_allclose(result.throughput, throughput, atol=1e-3)
    np.testing.assert_allclose(result.queue_length[: len(queue_length)], queue_length, atol=1e-3)


def test_utilization_is_per_server_and_response_time_leaves_out_delays():
    demands, population, servers = (
        np.array([[1.0, 0.4, 1.0], [0.3, 0.9, 1.0], [2.0, 3.0, 1.0]]),
        [4, 3, 0],
        [3, 1, INF],
    )
    result = pmqn.solve(demands, population, servers)
    states, probability, _ = enumerate_network(demands, population, servers)
    busy = probability @ np.minimum(states.sum(axis=2), [3, 1, 0])
    np.testing.assert_allclose(result.utilization, busy / [3, 1, 1])
    np.testing.assert_allclose(
        result.response_time[:2], population[:2] / result.throughput[:2] - demands[2, :2]
    )
    assert result.throughput[2] == result.response_time[2] == 0


@pytest.mark.parametrize("method", ["ca", "gj", "cub", "mva"])
def test_throughput_without_a_delay_station_is_a_ratio_of_constants(method):
    demands = [[1.0, 0.4], [0.3, 0.9], [0.6, 0.5]]
    log_g = [enumerate_network(demands, jobs)[2] for jobs in ([4, 3], [3, 3], [4, 2])]
    np.testing.assert_allclose(
        pmqn.solve(demands, [4, 3], method=method).throughput, np.exp(np.subtract(log_g[1:], log_g[0]))
    )


@pytest.mark.parametrize("servers", [None, [4] * 16])
def test_a_large_network_is_marked_approximate_and_stays_physical(servers):
    demands = np.random.default_rng(0).random((16, 16))
    result = pmqn.solve(demands, [40] * 16, servers)
    reference = pmqn.solve(
        demands, [40] * 16, servers, method=pmqn.calibrate(demands, [40] * 16, servers, n_samples=100)
    )
    assert not result.exact
    assert "approximate" in repr(result)
    assert result.utilization.max() <= 1
    np.testing.assert_allclose(result.throughput, reference.throughput, rtol=0.02)


def test_a_method_that_neglects_the_constant_is_refused():
    with pytest.raises(pmqn.MethodError, match="no performance"):
        pmqn.solve([[1.0], [2.0]], [3], method="nog")


@pytest.mark.parametrize("jobs", [3, 12, 200])
def test_auto_means_the_same_by_name_and_as_an_object(jobs):
    network = np.random.default_rng(0).random((8, 4)), [jobs] * 4
    by_name, as_object = (pmqn.solve(*network, method=method) for method in ("auto", pmqn.Method("auto")))
    assert by_name.method == as_object.method and by_name.exact == (jobs < 200)
    np.testing.assert_array_equal(by_name.throughput, as_object.throughput)
