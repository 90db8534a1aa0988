import numpy as np
import pytest
from scipy import stats

import pmqn
from pmqn.core.network import check_network
from pmqn.solving.simulation import draw_states
from tests.oracles import enumerate_network

DEMANDS = [[1.0, 0.4, 0.0], [0.5, 0.0, 0.0], [0.7, 0.9, 0.0]]


@pytest.mark.parametrize(
    "servers", [None, [2, 1, np.inf], [[1, 2.5, 0.8], 3, 1], [np.inf, 1, np.inf], [np.inf] * 3], ids=str
)
@pytest.mark.parametrize("limit", [1e6, 0], ids=["tables", "chain"])
def test_draws_match_the_enumerated_probabilities(servers, limit):
    states, probability, _ = enumerate_network(DEMANDS, [3, 2, 0], servers)
    draws = draw_states(check_network(DEMANDS, [3, 2, 0], servers), 20_000, np.random.default_rng(0), limit)
    counts = (draws[:, None] == states).all(axis=(2, 3)).sum(axis=0)
    possible = probability > 0
    assert counts[possible].sum() == len(draws)
    assert stats.chisquare(counts[possible], len(draws) * probability[possible]).pvalue > 0.001


def test_draws_beyond_the_tables_are_right_and_nearly_independent():
    demands, population = np.random.default_rng(0).random((3, 12)), [12] * 12
    jobs = pmqn.sample_states(demands, population, size=4000, rng=0).sum(axis=2)
    expected = pmqn.solve(demands, population, method="exact").queue_length.sum(axis=1)
    assert (np.abs(jobs.mean(axis=0) - expected) < 4 * jobs.std(axis=0) / np.sqrt(4000)).all()
    assert all(abs(np.corrcoef(series[1:], series[:-1])[0, 1]) < 0.06 for series in jobs.T)


def test_a_seed_repeats_and_a_bad_size_is_refused():
    first, second = (pmqn.sample_states(DEMANDS, [3, 2, 0], size=50, rng=3) for _ in range(2))
    np.testing.assert_array_equal(first, second)
    with pytest.raises(pmqn.InputError, match="size is -1"):
        pmqn.sample_states(DEMANDS, [3, 2, 0], size=-1)
    with pytest.raises(pmqn.BudgetError, match="in parts"):
        pmqn.sample_states(DEMANDS, [3, 2, 0], size=10**10)
