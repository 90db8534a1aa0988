import numpy as np
import pytest

import pmqn
from pmqn.constants.chain import CHUNK, Chain
from pmqn.network import check_network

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
