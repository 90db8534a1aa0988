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


@pytest.mark.parametrize("servers", [[1] * 6, [3, 1, 1, 2, 1, np.inf]])
def test_second_order_controls_cut_the_noise_and_add_no_bias(servers):
    network = np.random.default_rng(0).uniform(0.1, 1, (6, 3)), [12, 9, 10], servers
    exact = pmqn.log_g_and_grad(*network, method="ca")[1]
    chain = Chain(check_network(*network), np.random.default_rng(0))
    before = np.array([chain.gradient(2000)[:6] / exact - 1 for _ in range(30)])
    chain.sharpen()
    after = np.array([chain.gradient(2000)[:6] / exact - 1 for _ in range(30)])
    assert after.var(axis=0).mean() < before.var(axis=0).mean() / 2
    assert (np.abs(after.mean(axis=0)) < 4.5 * after.std(axis=0) / np.sqrt(30)).all()
