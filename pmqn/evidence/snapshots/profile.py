"""The snapshots' likelihood as a function of the numbers of servers, with the shares at their best."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pmqn.algorithms.method import Method
from pmqn.core.types import Array
from pmqn.evidence.snapshots.evidence import Snapshots
from pmqn.evidence.snapshots.likelihood import Likelihood
from pmqn.evidence.snapshots.pilot import Pilot, find_pilot

EXACT = Method("ca")


class Best(NamedTuple):
    pilot: Pilot
    log_likelihood: float  # of all the snapshots, as if they were independent


@dataclass(frozen=True, eq=False)
class Profile:
    """`counts` has a number of servers for each station in the snapshots' ``crowding``."""

    snapshots: Snapshots
    _known: dict[bytes, Best] = field(default_factory=dict)

    @property
    def stations(self) -> tuple[int, ...]:
        return tuple(crowding.station for crowding in self.snapshots.crowding)

    def likelihood(self, counts: Array) -> Likelihood:
        statistics = self.snapshots.statistics
        servers = statistics.servers.with_counts(self.stations, counts)
        return Likelihood(replace(statistics, servers=servers), EXACT)

    def log_weight(self, counts: Array) -> float:
        """The part of a snapshot's log-likelihood that `likelihood` leaves out as a constant."""
        pairs = zip(self.snapshots.crowding, counts, strict=True)
        return sum(float(crowding.log_weight(count)) for crowding, count in pairs)

    def best(self, counts: Array) -> Best:
        if (key := counts.tobytes()) not in self._known:
            pilot = find_pilot(self.likelihood(counts), rough=True)
            statistics = self.snapshots.statistics
            mean = pilot.likelihood.at(pilot.shares).log_likelihood(statistics.tally)[0]
            self._known[key] = Best(pilot, statistics.n_samples * (mean + self.log_weight(counts)))
        return self._known[key]
