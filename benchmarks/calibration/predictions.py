"""How often 90% intervals cover the demands, and the predictions for twice the jobs that were observed."""

import logging
import math
from functools import cache
from typing import NamedTuple

import numpy as np

import pmqn
from benchmarks.calibration import mva, traces
from benchmarks.calibration.coverage import ALARMS, LOADS, SERVICES, fired, quiet_fit, span


class Network(NamedTuple):
    stations: tuple[str, ...]  # the last is the think station
    demands: np.ndarray
    population: tuple[int, ...]
    servers: tuple[float, ...]
    shared: tuple[bool, ...]  # processor sharing, or else FCFS, which needs exponential service
    duration: int

    @property
    def classes(self):
        return tuple("abc"[: len(self.population)])

    @property
    def doubled(self):
        return [2 * jobs for jobs in self.population]


def small(demands, duration):
    return Network(
        traces.STATIONS, demands, traces.POPULATION, (1, 1, math.inf), (True, True, False), duration
    )


LARGE = Network(
    ("web", "app", "cache", "db", "disk", "think"),
    np.array(
        [
            [1.5, 1.0, 3.0],
            [0.5, 1.2, 1.0],
            [0.3, 0.1, 0.2],
            [0.2, 0.6, 2.0],
            [0.3, 0.3, 0.3],
            [20.0, 30.0, 50.0],
        ]
    ),
    (20, 12, 8),
    (4, 2, 1, 1, 1, math.inf),
    (True, True, True, True, False, False),
    3000,
)
NETWORKS = {f"small, {name} load": small(*load) for name, load in LOADS.items()} | {"large": LARGE}


def simulate(network, seed, variability):
    services = {
        name: [
            traces.service(mean, variability if shared else 1)
            for mean, shared in zip(means, network.shared, strict=True)
        ]
        for name, means in zip(network.classes, network.demands.T, strict=True)
    }
    return traces.simulate_cycle(
        services, network.population, network.servers, network.shared, network.duration, seed
    )


@cache
def truth(name):
    """Each class's exact throughput and response time with twice the jobs."""
    network = NETWORKS[name]
    throughput = mva.throughput(network.demands, network.doubled, network.servers)
    return throughput, network.doubled / throughput - network.demands[-1]


def intervals(name, variability, seed):
    """One run's (lower, upper) of each measure, by default and as if independent; and the default fit."""
    network = NETWORKS[name]
    visits = simulate(network, seed, variability)
    states = traces.snapshots(visits, network.duration, 1.0, network.stations, network.classes)
    arguments = {"servers": network.servers, "think_time": network.demands[-1], "random_seed": seed}
    fits = quiet_fit(states, **arguments), quiet_fit(states, independent=True, checks=False, **arguments)
    found = []
    for fit in fits:
        forecast = pmqn.predict(fit, network.doubled)
        demands = [end[:-1].ravel() for end in fit.interval(0.9)]
        found.append([demands, forecast.throughput.interval(0.9), forecast.response_time.interval(0.9)])
    return *found, fits[0]


def score(name, variability, n_runs):
    """For each measure, the (run, default or independent, quantity) intervals that covered; and the fits."""
    *runs, fits = zip(*(intervals(name, variability, seed) for seed in range(n_runs)), strict=True)
    truths = NETWORKS[name].demands[:-1].ravel(), *truth(name)
    hits = []
    for index, true in enumerate(truths):
        lower, upper = np.transpose([[run[index] for run in kind] for kind in runs], (2, 1, 0, 3))
        hits.append((lower < true) & (true < upper))
    return hits, fits


def run(quick):
    logging.disable(logging.WARNING)
    n_runs = 1 if quick else 200
    yield (
        f"| Network | Service | Effective samples | Demands, % of {n_runs} | Throughput | Response time "
        "| Response time, as if independent | False alarm | Method |"
    )
    yield "|---" * 9 + "|"
    for name in NETWORKS:
        for service, variability in SERVICES.items():
            hits, fits = score(name, variability, n_runs)
            default = " | ".join(f"{100 * one[:, 0].mean():.1f} ({span(one[:, 0])})" for one in hits)
            effective = np.median([fit.info.effective_samples for fit in fits])
            alarms = np.mean([fired(fit, *ALARMS) for fit in fits])
            yield (
                f"| {name} | {service} | {effective:,.0f} | {default} | {100 * hits[-1][:, 1].mean():.1f} "
                f"| {alarms:.1%} | {', '.join(sorted({fit.method for fit in fits}))} |"
            )
