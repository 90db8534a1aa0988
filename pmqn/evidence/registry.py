"""The table of the kinds of evidence that may come with snapshots."""

from collections.abc import Callable
from typing import Protocol

from pmqn.core.states import States
from pmqn.evidence.snapshots.evidence import Snapshots
from pmqn.evidence.snapshots.pilot import Pilot
from pmqn.evidence.throughput import Completions
from pmqn.posterior.anchors import Anchors
from pmqn.posterior.term import Term


class Evidence(Protocol):
    """One kind of measurement, reduced to a dataclass whose size does not grow with the data."""

    def term(self, pilot: Pilot) -> Term | None:
        """What it adds to the posterior, if anything."""


KINDS: list[Callable[[States, Snapshots, Anchors], Evidence | None]] = [
    Completions.find,
]
