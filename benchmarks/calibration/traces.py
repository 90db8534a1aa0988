"""Traces of a closed network from Ciw, a simulator that shares nothing with pmqn."""

import math
from typing import NamedTuple

import ciw
import numpy as np

import pmqn

STATIONS, CLASSES = ("cpu", "disk", "think"), ("a", "b")
POPULATION = (6, 4)
LIGHT = np.array([[1.0, 2.0], [0.6, 0.5], [25.0, 40.0]])
HEAVY = np.array([[1.0, 2.0], [0.6, 0.5], [5.0, 10.0]])
WARM_UP = 300.0


class Visits(NamedTuple):
    station: np.ndarray
    job_class: np.ndarray
    client: np.ndarray
    start: np.ndarray
    end: np.ndarray


class Opening(ciw.dists.Distribution):
    """Gaps between arrivals that let `jobs` in at the start, and none later."""

    def __init__(self, jobs):
        self.jobs = jobs

    def sample(self, t=None, ind=None):
        self.jobs -= 1
        return 1e-3 if self.jobs >= 0 else math.inf


class Drifting(ciw.dists.Distribution):
    """Exponential, with a mean that is multiplied by a function of the time."""

    def __init__(self, mean, factor):
        self.unit, self.factor, self.base = ciw.dists.Exponential(1), factor, mean

    def sample(self, t=None, ind=None):
        return self.unit.sample() * self.base * self.factor(t)


def service(mean, variability):
    """Exponential, or two-phase with balanced means and this squared coefficient of variation."""
    if variability == 1:
        return ciw.dists.Exponential(1 / mean)
    p = (1 + math.sqrt((variability - 1) / (variability + 1))) / 2
    phases = [ciw.dists.Exponential(2 * p / mean), ciw.dists.Exponential(2 * (1 - p) / mean)]
    return ciw.dists.MixtureDistribution(phases, [p, 1 - p])


def simulate(
    demands, duration, seed, *, variability=1, cpu_servers=None, cpu_factor=None, population=POPULATION
):
    """Jobs cycle think, cpu, disk. Both share their processor, or the cpu is FCFS with `cpu_servers`."""
    services = {}
    for name, (cpu, disk, think) in zip(CLASSES, demands.T, strict=True):
        at_cpu = service(cpu, variability) if cpu_factor is None else Drifting(cpu, cpu_factor)
        services[name] = [at_cpu, service(disk, variability), ciw.dists.Exponential(1 / think)]
    servers = [cpu_servers or 1, 1, math.inf]
    return simulate_cycle(services, population, servers, [not cpu_servers, True, False], duration, seed)


def simulate_cycle(services, population, servers, shared, duration, seed):
    """Jobs start at the last station and visit each in turn. One that is not `shared` serves them FCFS."""
    ciw.seed(seed)
    classes, n_stations = list(services), len(servers)
    network = ciw.create_network(
        arrival_distributions={
            name: [None] * (n_stations - 1) + [Opening(jobs)]
            for name, jobs in zip(classes, population, strict=True)
        },
        service_distributions=services,
        routing=dict.fromkeys(classes, np.roll(np.eye(n_stations), 1, axis=1).tolist()),
        # To Ciw, a shared station's servers limit the jobs let in, and its threshold is its number of cores.
        number_of_servers=[
            math.inf if is_shared else n for n, is_shared in zip(servers, shared, strict=True)
        ],
        ps_thresholds=[n if is_shared else 1 for n, is_shared in zip(servers, shared, strict=True)],
    )
    simulation = ciw.Simulation(
        network, node_class=[ciw.PSNode if is_shared else ciw.Node for is_shared in shared]
    )
    simulation.simulate_until_max_time(WARM_UP + duration)
    records = simulation.get_all_records(include_incomplete=True)
    rows = [
        (
            one.node - 1,
            classes.index(one.customer_class),
            one.id_number,
            one.arrival_date,
            one.exit_date or math.inf,
        )
        for one in records
    ]
    station, job_class, client, start, end = np.array(rows).T
    return Visits(
        station.astype(int), job_class.astype(int), client.astype(int), start - WARM_UP, end - WARM_UP
    )


def snapshots(visits, duration, step, stations=STATIONS, classes=CLASSES):
    """The states on a regular grid, with the cycles completed in each step."""
    times = np.arange(step / 2, duration - step / 4, step)
    counts = np.zeros((len(times), len(stations), len(classes)), int)
    completions = np.zeros((len(times), len(classes)))
    for k, r in np.ndindex(counts.shape[1:]):
        chosen = (visits.station == k) & (visits.job_class == r)
        starts, ends = np.sort(visits.start[chosen]), np.sort(visits.end[chosen])
        counts[:, k, r] = np.searchsorted(starts, times) - np.searchsorted(ends, times)
        if stations[k] == "disk":
            completions[:, r] = np.diff(
                np.searchsorted(ends, np.append(times - step / 2, times[-1] + step / 2))
            )
    return pmqn.States(counts, stations, classes, times, completion_rate=completions / step)
