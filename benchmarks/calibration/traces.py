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
    ciw.seed(seed)
    arrivals, services = {}, {}
    for name, jobs, (cpu, disk, think) in zip(CLASSES, population, demands.T, strict=True):
        arrivals[name] = [None, None, Opening(jobs)]
        at_cpu = service(cpu, variability) if cpu_factor is None else Drifting(cpu, cpu_factor)
        services[name] = [at_cpu, service(disk, variability), ciw.dists.Exponential(1 / think)]
    cycle = [[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [1.0, 0.0, 0.0]]
    network = ciw.create_network(
        arrival_distributions=arrivals,
        service_distributions=services,
        routing=dict.fromkeys(CLASSES, cycle),
        number_of_servers=[cpu_servers or math.inf, math.inf, math.inf],
    )
    simulation = ciw.Simulation(
        network, node_class=[ciw.Node if cpu_servers else ciw.PSNode, ciw.PSNode, ciw.Node]
    )
    simulation.simulate_until_max_time(WARM_UP + duration)
    records = simulation.get_all_records(include_incomplete=True)
    rows = [
        (
            one.node - 1,
            CLASSES.index(one.customer_class),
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


def snapshots(visits, duration, step):
    """The states on a regular grid, with the cycles completed in each step."""
    times = np.arange(step / 2, duration - step / 4, step)
    counts = np.zeros((len(times), len(STATIONS), len(CLASSES)), int)
    completions = np.zeros((len(times), len(CLASSES)))
    for k, r in np.ndindex(counts.shape[1:]):
        chosen = (visits.station == k) & (visits.job_class == r)
        starts, ends = np.sort(visits.start[chosen]), np.sort(visits.end[chosen])
        counts[:, k, r] = np.searchsorted(starts, times) - np.searchsorted(ends, times)
        if STATIONS[k] == "disk":
            completions[:, r] = np.diff(
                np.searchsorted(ends, np.append(times - step / 2, times[-1] + step / 2))
            )
    return pmqn.States(counts, STATIONS, CLASSES, times, completion_rate=completions / step)
