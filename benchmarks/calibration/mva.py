"""Exact mean value analysis with multi-server stations, sharing no code with pmqn."""

import decimal
import math

import numpy as np

DIGITS = 100
"""The chance that a multi-server station is empty comes from a subtraction, whose error grows at each job."""


def throughput(demands, population, servers):
    """Of each class. `demands` is (stations, classes), and a delay station has infinitely many servers."""
    with decimal.localcontext(prec=DIGITS):
        demands = np.vectorize(decimal.Decimal)(np.asarray(demands, float))
        queues = [k for k, count in enumerate(servers) if count < math.inf]
        delays = np.delete(demands, queues, axis=0).sum(axis=0)
        # For each population and queue: its mean jobs, and the chances of too few jobs to fill its servers.
        known = {}
        for jobs in np.ndindex(*np.add(population, 1)):
            fewer = {r: known[(*jobs[:r], n - 1, *jobs[r + 1 :])] for r, n in enumerate(jobs) if n}
            times = {r: {k: demands[k, r] * stretch(*fewer[r][k]) for k in queues} for r in fewer}
            rates = {r: jobs[r] / (delays[r] + sum(times[r].values())) for r in fewer}
            known[jobs] = {
                k: (
                    sum(rates[r] * times[r][k] for r in fewer),
                    idle_chances(servers[k], [(rates[r] * demands[k, r], fewer[r][k][1]) for r in fewer]),
                )
                for k in queues
            }
        return np.array([float(rates.get(r, 0)) for r in range(len(population))])


def stretch(mean_jobs, chances):
    """A job's time at a queue over its demand, from what it finds there on arrival."""
    count = len(chances)
    spare = sum((count - 1 - n) * chance for n, chance in enumerate(chances))
    return (1 + mean_jobs + spare) / count


def idle_chances(count, classes):
    """Of 0 to count - 1 jobs, from each class's busy servers and those chances with one job fewer of it."""
    busy = sum((load for load, _ in classes), decimal.Decimal(0))
    some = [sum((load * before[n - 1] for load, before in classes), 0 * busy) / n for n in range(1, count)]
    return [1 - (busy + sum((count - n) * chance for n, chance in enumerate(some, 1))) / count, *some]
