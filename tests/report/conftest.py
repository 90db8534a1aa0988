import numpy as np
import pytest
from matplotlib.figure import Figure

import pmqn


@pytest.fixture(scope="session")
def demo():
    return pmqn.demo_states()


@pytest.fixture(scope="session")
def demo_fit(demo):
    return pmqn.fit_map(demo, think_time=pmqn.demo_measurements()["think_time"])


@pytest.fixture(scope="session")
def simulate():
    """Independent snapshots of a network whose last station is a delay named ``think``."""

    def states(demands, population, size=2000, stations=None, classes=None, seed=0):
        n_queues = len(demands) - 1
        counts = pmqn.sample_states(demands, population, [1] * n_queues + [np.inf], size=size, rng=seed)
        return pmqn.States(counts, [*(stations or (f"s{k}" for k in range(n_queues))), "think"], classes)

    return states


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()
