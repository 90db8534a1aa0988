import math

import numpy as np
import pytest

import pmqn
from pmqn.algorithms.mva import bard_schweitzer, exact_mva
from pmqn.core.network import check_network
from tests.oracles import enumerate_network, mean_queue_length

DEMANDS = np.array([[0.3, 0.0, 2e-9], [0.9, 0.5, 1e-9], [0.0, 0.4, 3e-9], [1.5, 0.2, 0.0]])


@pytest.mark.parametrize("servers", [None, [1, 1, 1, math.inf], [math.inf, 1, math.inf, 1], [math.inf] * 4])
@pytest.mark.parametrize("population", [[3, 1, 2], [2, 0, 3], [0, 0, 0]])
def test_exact_mva_agrees_with_enumeration(servers, population):
    throughput, queue_length = exact_mva(check_network(DEMANDS, population, servers))
    np.testing.assert_allclose(queue_length, mean_queue_length(DEMANDS, population, servers), atol=1e-12)
    log_g = enumerate_network(DEMANDS, population, servers)[2]
    for rate, fewer in zip(throughput, population - np.eye(3), strict=True):
        expected = math.exp(enumerate_network(DEMANDS, fewer, servers)[2] - log_g) if min(fewer) >= 0 else 0
        assert rate == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("most_jobs", [2, 100, 10**9])
def test_bard_schweitzer_solves_its_equations(most_jobs):
    rng = np.random.default_rng(most_jobs)
    for _ in range(200):
        demands = rng.random(rng.integers(1, 8, 2)) ** rng.choice([0, 0.001, 1, 20])
        demands[1:] *= rng.random(demands[1:].shape) > 0.2
        population = np.round(most_jobs ** rng.random(demands.shape[1]))
        servers = rng.choice([1, 1, 1, math.inf], len(demands))
        throughput, queue_length = bard_schweitzer(check_network(demands, population, servers))
        found = queue_length.sum(axis=1, keepdims=True) - queue_length / population
        residence = demands * (1 + found * (servers == 1)[:, None])
        np.testing.assert_allclose(throughput * residence.sum(axis=0), population, rtol=1e-7)
        np.testing.assert_allclose(throughput * residence / population, queue_length / population, atol=1e-7)


def test_bard_schweitzer_is_exact_for_one_job_among_empty_classes():
    throughput, queue_length = bard_schweitzer(check_network(DEMANDS, [0, 1, 0]))
    np.testing.assert_allclose(throughput, [0, 1 / 1.1, 0])
    np.testing.assert_allclose(queue_length, DEMANDS * throughput)


def test_exact_mva_refuses_what_it_cannot_do():
    with pytest.raises(pmqn.BudgetError, match="auto"):
        exact_mva(check_network(np.ones((3, 80)), [10**6] * 80))
    with pytest.raises(pmqn.MethodError, match="single-server and delay"):
        exact_mva(check_network(DEMANDS, [1, 1, 1], [1, 2, 1, 1]))
