"""Load tests of two systems in Ciw, a simulator that shares nothing with pmqn."""

import math
from typing import NamedTuple

import ciw
import numpy as np
import pandas as pd

from benchmarks.calibration.traces import Opening

PERCENTS = (10, 25, 50, 75, 90, 95, 99)
THINK_TIME = 0.5


class System(NamedTuple):
    """A request waits for a backend, and is then served at a station. Times are in seconds."""

    backend: float
    demand: float
    shape: float  # of the demand's gamma distribution
    workers: float  # infinite for one shared processor

    @property
    def capacity(self):
        return (1 if self.workers == math.inf else self.workers) / self.demand

    @property
    def knee(self):
        return self.capacity * (self.backend + self.demand + THINK_TIME)

    def slowed(self, factor):
        return self._replace(backend=self.backend * factor, demand=self.demand * factor)


SYSTEMS = {"shared CPU": System(0.03, 0.02, 1, math.inf), "pool": System(0.005, 0.08, 3, 4)}


def response_times(system, seconds, seed, *, users=None, rate=None, warm_up=10):
    """Of the requests that end in `seconds` after the warm-up, from `users` or at a Poisson `rate`."""
    ciw.seed(seed)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate) if rate else None, None, users and Opening(users)],
        service_distributions=[
            ciw.dists.Gamma(4, system.backend / 4),
            ciw.dists.Gamma(system.shape, system.demand / system.shape),
            ciw.dists.Exponential(1 / THINK_TIME),
        ],
        routing=[[0.0, 1.0, 0.0], [0.0, 0.0, 0.0 if rate else 1.0], [1.0, 0.0, 0.0]],
        number_of_servers=[math.inf, system.workers, math.inf],
    )
    station = ciw.PSNode if system.workers == math.inf else ciw.Node
    simulation = ciw.Simulation(network, node_class=[ciw.Node, station, ciw.Node])
    simulation.simulate_until_max_time(warm_up + seconds)
    times = []
    for job in simulation.get_all_individuals():
        visits = [visit for visit in job.data_records if visit.node != 3]
        for first, last in zip(visits[::2], visits[1::2], strict=False):
            if last.exit_date > warm_up:
                times.append((last.exit_date, last.exit_date - first.arrival_date))
    return np.array(sorted(times))[:, 1]


def closed_test(system, loads, seconds, seed, warm_up=10):
    """A table of levels."""
    rows = []
    for i, users in enumerate(loads):
        times = response_times(system, seconds, 100 * seed + i, users=users, warm_up=warm_up)
        batches = [batch.mean() for batch in np.array_split(times, 10)]
        row = {"users": users, "throughput": len(times) / seconds, "response_time": times.mean()}
        row |= {
            "requests": len(times),
            "response_time_error": np.std(batches, ddof=1) / 10**0.5 / times.mean(),
        }
        row["throughput_error"] = len(times) ** -0.5
        rows.append(row | {f"p{percent}": np.percentile(times, percent) for percent in PERCENTS})
    return pd.DataFrame(rows)
