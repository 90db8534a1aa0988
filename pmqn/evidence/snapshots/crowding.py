"""What snapshots say of a station's number of servers: how often it held each number of jobs.

With c servers, a snapshot with n jobs there gains −Σ_{i≤n} log min(i, c). The score in log c is therefore
that of (n − ⌊c⌋)⁺, the jobs that wait.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Self

import numpy as np
from scipy.special import gammaln

from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.evidence.snapshots.blocks import MAX_BLOCKS, block_sums
from pmqn.evidence.snapshots.correlation import MIN_BLOCKS, centre_by_group, is_correlated
from pmqn.evidence.snapshots.long_run import LongRun, long_run_variance
from pmqn.solving.product_form import log_count_product

MAX_LEVELS = 24
RARE = 0.005
FEW = 20
"""Correlation is measured at the levels that have this many snapshots, and a `RARE` share, on each side."""


@dataclass(frozen=True, eq=False)
class Crowding:
    station: int
    occupancy: Array  # the share of snapshots that saw 0, 1, 2, ... jobs there, with a miss as 0
    least: int  # jobs, among the snapshots that saw it
    most: int
    levels: Array  # numbers of servers
    inflation: LongRun  # at each of those, of the score's variance over that of independent snapshots

    @classmethod
    def measure(cls, states: States, station: int, groups: Array) -> Self:
        """Snapshots in one of the `groups` have the same distribution."""
        jobs = states.counts[:, station].sum(axis=1, dtype=np.int64)
        seen = jobs if states.observed is None else jobs[states.observed[:, station]]
        ordered = np.sort(seen)
        edge = max(FEW, int(RARE * len(seen)))
        levels = np.zeros(0, np.int64)
        if len(seen) >= max(2 * edge, MIN_BLOCKS):
            levels = np.arange(ordered[edge - 1] + 1, ordered[-edge])
            levels = levels[:: max(math.ceil(len(levels) / MAX_LEVELS), 1)]
        least, most = (int(ordered[0]), int(ordered[-1])) if len(seen) else (0, 0)
        inflation = _inflation(states.counts, jobs, levels, groups)
        return cls(station, np.bincount(jobs) / len(jobs), least, most, levels, inflation)

    def log_weight(
        self, count: Array, log_gamma: Callable[[Array], Array] = gammaln, xp: ModuleType = np
    ) -> Array:
        """The mean of what a snapshot gains with this `count` of servers."""
        jobs = np.flatnonzero(self.occupancy)
        return -(log_count_product(jobs * 1.0, count, log_gamma, xp) * self.occupancy[jobs]).sum()

    def temperature(self, count: float, of_demands: float) -> float:
        """How many snapshots are worth one near this `count`, given how many are for the demands.

        It is usually fewer, since a queue forgets its shape sooner than its length.
        """
        if not len(self.levels):
            return of_demands
        near = np.abs(self.levels[:, None] - [count - 1, count]).argmin(axis=0)
        ratio = self.inflation.variance[near].mean()
        freedom = self.inflation.freedom[near].mean()
        if of_demands == 1 and not is_correlated(np.array([ratio]), np.array([freedom])):
            return 1.0
        return max(float(self.inflation.cautious[near].mean()), 1.0)


def _inflation(counts: Array, jobs: Array, levels: Array, groups: Array) -> LongRun:
    """Of the waiting jobs, less what the queue lengths explain, since the demands take up that part."""
    if not len(levels):
        return LongRun(np.zeros(0), np.zeros(0), np.zeros(0))
    lengths = centre_by_group(counts.reshape(len(counts), -1), groups)
    inverse = np.linalg.pinv(lengths.T @ lengths, 1e-10, hermitian=True)
    sums, squares = [], []
    for level in levels:
        waiting = centre_by_group(np.maximum(jobs - level, 0)[:, None], groups)[:, 0]
        residual = waiting - lengths @ (inverse @ (waiting @ lengths))
        sums.append(block_sums(residual, math.ceil(len(jobs) / MAX_BLOCKS)))
        squares.append(max(residual @ residual, 1e-9))
    run = long_run_variance(np.transpose(sums))
    return run._replace(variance=run.variance / squares)
