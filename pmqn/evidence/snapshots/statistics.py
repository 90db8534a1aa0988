"""The sufficient statistics of a set of snapshots."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmqn.core.network import Workload
from pmqn.core.servers import Servers
from pmqn.core.types import Array


class Hidden(NamedTuple):
    """Snapshots that missed the same stations, grouped by how many jobs must have been at those."""

    stations: Array  # (stations,) true where not observed
    populations: Array  # (groups, classes)
    weights: Array  # (groups,) share of all snapshots


class Tally(NamedTuple):
    """What some stretches of a trace add to the log-likelihood: their jobs, and multiples of log G.

    The constants are each population's, which is subtracted, and then each hidden group's, which is added.
    """

    counts: Array  # (stretches, stations, classes)
    starts: Array  # (stretches,) where each one's entries begin
    constants: Array  # (entries,)
    multiples: Array  # (entries,)

    def combine(self, by_constant: Array) -> Array:
        """(stretches, ...) sums of the multiples of (constants, ...) values."""
        return np.add.reduceat((by_constant[self.constants].T * self.multiples).T, self.starts)


@dataclass(frozen=True, eq=False)
class Statistics(Workload):
    """All that the likelihood needs. Its size does not grow with the number of snapshots."""

    queue_length: Array  # (stations, classes) jobs seen, per snapshot
    n_samples: float
    hidden: tuple[Hidden, ...] = ()

    @cached_property
    def tally(self) -> Tally:
        """The average snapshot, as one stretch."""
        multiples = np.concatenate([-self.weights, *(part.weights for part in self.hidden)])
        return Tally(self.queue_length[None], np.zeros(1, np.intp), np.arange(len(multiples)), multiples)

    @property
    def mean_population(self) -> Array:
        return self.weights @ self.populations

    @property
    def usual_population(self) -> Array:
        """The most common population that has a job."""
        return self.populations[np.argmax(self.weights * self.populations.any(axis=1))]

    @property
    def filled_queue_length(self) -> Array:
        """A rough mean queue length, with the jobs not seen spread where they may have been."""
        filled = self.queue_length
        for part in self.hidden:
            # Unevenly, since between two like stations the even split is a saddle, where a search would stop.
            odds = part.stations * (3.0 + np.cumsum(part.stations))
            filled = filled + np.outer(odds / odds.sum(), part.weights @ part.populations)
        return filled

    @property
    def never_counted(self) -> Array:
        """(stations,) true where no snapshot gives the station's jobs, even by subtraction."""
        missed = np.zeros(len(self.servers))
        for part in self.hidden:
            missed += part.stations * part.weights.sum() * (part.stations.sum() > 1)
        return missed > 1 - 0.5 / self.n_samples

    @property
    def never_seen(self) -> Array:
        """(stations, classes) true where the class certainly never was."""
        return self.filled_queue_length == 0


def group_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows, and the position of each row among them."""
    if (rows == rows[0]).all():
        return np.array(rows[:1]), np.zeros(len(rows), np.intp)
    starts = np.concatenate([[True], (rows[1:] != rows[:-1]).any(axis=1)])  # sorting every row is slow
    distinct, position = np.unique(rows[starts], axis=0, return_inverse=True)
    return distinct, position.ravel()[np.cumsum(starts) - 1]


def summarise(
    counts: Array, populations: Array, servers: Servers, observed: Array | None = None
) -> tuple[Statistics, Array, Array]:
    """The statistics of `counts` (samples, stations, classes), which is zero where not `observed`.

    Also returns each snapshot's row in ``populations``, and its row among all the hidden groups, or −1.
    """
    n_samples = len(counts)
    distinct, group = group_rows(populations)
    hidden: list[Hidden] = []
    hidden_group = np.full(n_samples, -1)
    if observed is not None:
        patterns, pattern_of = group_rows(observed)
        for index, pattern in enumerate(patterns):
            if not pattern.all():
                rows = np.flatnonzero(pattern_of == index)
                unseen, position = group_rows(populations[rows] - counts[rows].sum(axis=1))
                hidden_group[rows] = position + sum(len(part.weights) for part in hidden)
                hidden.append(Hidden(~pattern, unseen.astype(np.float64), np.bincount(position) / n_samples))
    mean = counts.sum(axis=0, dtype=np.int64) / n_samples
    weights = np.bincount(group) / n_samples
    statistics = Statistics(servers, distinct.astype(np.float64), weights, mean, n_samples, tuple(hidden))
    return statistics, group, hidden_group
