import numpy as np
import pytest

import pmqn
from benchmarks.speed import first_runs, plain_le


def test_the_numpy_baseline_is_the_same_expansion():
    demands, population = np.random.default_rng(0).uniform(0.1, 1, (5, 3)), np.array([20.0, 7, 11])
    assert plain_le.log_g(demands, population) == pytest.approx(
        pmqn.log_g(demands, population, method="le"), abs=1e-6
    )


def test_the_reference_page_has_a_model_to_time():
    assert "ClosedNetwork" in first_runs.reference_model()
