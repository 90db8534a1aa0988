"""Every method drives `fit_map` to the demands behind exact mean queue lengths, as nearly as it can."""

import math

import numpy as np
import pytest

import pmqn
from pmqn.algorithms.registry import ALGORITHMS
from tests.oracles import mean_queue_length

LIGHT_LOAD = np.array([[0.3, 0.8], [0.9, 0.5], [20.0, 15.0]]), [3, 2], [1, 1, math.inf]
HEAVY_LOAD = np.array([[2.0], [2.4], [3.0]]), [100], None
OPTIONS = {"ls": {"samples": 20_000, "rng": 0}, "mci": {"samples": 20_000, "rng": 0}, "te": {"step": 0.01}}
# The rest are exact. NOG takes each queue length for a demand, which holds only under light load.
TOLERANCES = dict.fromkeys(["le", "spa", "ray", "pan", "te"], 0.02) | {
    "ls": 0.05,
    "mci": 0.05,
    "le-a": 0.1,
    "nog": 0.2,
}


@pytest.mark.parametrize("name", ["auto", "exact", *ALGORITHMS])
def test_the_demands_are_recovered(name):
    demands, population, servers = HEAVY_LOAD if name in ("eoa", "le-a", "ray") else LIGHT_LOAD
    fit = pmqn.fit_map(
        mean_queue_length(demands, population, servers),
        n_samples=1000,
        servers=servers,
        total_demand=demands.sum(axis=0),
        prior="flat",
        method=pmqn.Method(name, **OPTIONS.get(name, {})),
        start=demands * np.linspace(1.4, 1, 3)[:, None],
        checks=False,
    )
    assert fit.converged
    np.testing.assert_allclose(fit.demands, demands, rtol=TOLERANCES.get(name, 1e-4))
