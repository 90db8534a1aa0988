import numpy as np
import pytest

import pmqn
from pmqn.algorithms.monte_carlo.chain import CHUNK, Chain
from pmqn.core.network import check_network

NETWORK = [[1.0, 0.4], [0.3, 0.9], [0.6, 0.5]], [5, 4]


def test_a_short_last_chunk_is_not_taken_for_a_stuck_chain():
    chain = Chain(check_network(*NETWORK), np.random.default_rng(0))
    gradient = np.mean([chain.gradient(CHUNK + 1) for _ in range(50)], axis=0)
    np.testing.assert_allclose(gradient[:3], pmqn.log_g_and_grad(*NETWORK)[1], rtol=0.01)


def test_a_stuck_chain_says_so():
    chain = Chain(check_network(*NETWORK), np.random.default_rng(0))
    chain.step = 30.0
    with pytest.raises(pmqn.NumericalError, match="stuck"):
        chain.gradient(100)


def test_a_rare_visit_to_a_multi_server_station_adds_no_noise():
    network = [[2e-4, 0.7, 1.0], [0.5, 0.2, 0.4], [30.0, 20.0, 25.0]], [18, 7, 20], [3, 1, np.inf]
    demands = np.array(network[0])
    exact = demands * pmqn.log_g_and_grad(*network, method="ca")[1]
    for seed in range(5):
        chain = Chain(check_network(*network), np.random.default_rng(seed))
        np.testing.assert_allclose(demands * chain.gradient(100_000), exact, rtol=0.01)
