import math

import numpy as np
import pytest

import pmqn
from tests.oracles import enumerate_network

pytestmark = pytest.mark.parametrize("method", ["ls", "mci"])

NETWORKS = {
    "queues": ([[0.3, 0.8], [0.9, 0.5], [0.4, 0.0]], [3, 4], None),
    "delay": ([[0.3, 0.8], [0.9, 0.5], [2.0, 0.0]], [3, 4], [1, 1, math.inf]),
    "one queue": ([[0.3, 0.8]], [3, 4], None),
    "one queue and a delay": ([[0.3], [2.0]], [6], [1, math.inf]),
    "identical and idle": ([[1.0, 2.0], [1.0, 2.0], [0.0, 0.0]], [3, 2], None),
    "wide range": ([[1e-9, 1e9], [2e-9, 1e-9]], [3, 2], None),
    "delays alone": ([[0.3, 0.8], [0.9, 0.5]], [3, 4], [math.inf] * 2),
}


@pytest.mark.parametrize("network", NETWORKS.values(), ids=NETWORKS)
def test_the_estimate_converges_to_the_enumerated_value(method, network):
    estimate = pmqn.log_g(*network, method=method, samples=300_000, rng=1)
    assert estimate == pytest.approx(enumerate_network(*network)[2], abs=0.025)
    assert 0 <= estimate.standard_error < 0.025


def test_the_standard_error_matches_the_spread_between_seeds(method):
    network = [[0.9, 0.2], [0.3, 0.8]], [6, 6]
    estimates = [pmqn.log_g(*network, method=method, samples=500, rng=seed) for seed in range(200)]
    claimed = math.sqrt(np.mean([estimate.standard_error**2 for estimate in estimates]))
    # The weights of LS are heavy-tailed, so that most samples understate their variance.
    assert claimed == pytest.approx(np.std(estimates), rel=0.4 if method == "ls" else 0.15)


def test_a_seed_repeats_and_a_generator_moves_on(method):
    def run(rng):
        return pmqn.log_g(*NETWORKS["delay"], method=method, samples=50, rng=rng)

    generator = np.random.default_rng(3)
    assert run(3) == run(3) == run(generator) != run(generator)


@pytest.mark.parametrize("option", [{"samples": 1}, {"samples": 10.5}, {"samples": "many"}, {"rng": -1}])
def test_a_bad_option_is_named(method, option):
    with pytest.raises(pmqn.InputError, match=next(iter(option))):
        pmqn.log_g(*NETWORKS["queues"], method=method, **option)


def test_too_many_samples_are_refused(method):
    with pytest.raises(pmqn.BudgetError, match="fewer samples"):
        pmqn.log_g(*NETWORKS["queues"], method=method, samples=10**12)
