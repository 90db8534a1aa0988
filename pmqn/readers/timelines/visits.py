"""A log's visits, and counting them on a grid."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import listing
from pmqn.core.types import Array
from pmqn.readers.cells.clock import Clock
from pmqn.readers.cells.column import Table
from pmqn.readers.cells.labels import Labels
from pmqn.readers.options import Reading

# In steps. Rounded stamps often fall on the grid, and float noise must not decide on which side.
_NUDGE = 3e-4


@dataclass(frozen=True)
class Visits:
    """One entry a visit. Times are in seconds."""

    start: Array
    end: Array
    stations: Labels
    classes: Labels
    clients: Array | None
    place: Callable[[int], str]
    restarts: Array | None = None  # (stretches, 2) times between which the log shows that a run ended


class Log(NamedTuple):
    """A parsed log, from which snapshots or load levels are made. `table` has a row for each visit."""

    visits: Visits
    clock: Clock
    table: Table


class Grid(NamedTuple):
    """`size` intervals of length `step` from `origin`, each with a snapshot at its middle."""

    origin: float
    step: float
    size: int

    @property
    def times(self) -> Array:
        return self.origin + self.step * (np.arange(self.size) + 0.5)

    def tally(
        self, times: Array, slots: Array, n_slots: int, shift: float = -_NUDGE, weights: Array | None = None
    ) -> Array:
        """(size + 2, slots) events in each interval, with a first and a last row for those outside."""
        index = np.clip(np.floor((times - self.origin) / self.step + shift + 1), 0, self.size + 1)
        flat = index.astype(np.int64) * n_slots + slots
        return np.bincount(flat, weights, minlength=(self.size + 2) * n_slots).reshape(-1, n_slots)

    def occupancy(self, start: Array, end: Array, slots: Array, n_slots: int) -> Array:
        """(size, slots) numbers of spans under way at each snapshot."""
        shift = 0.5 - _NUDGE
        changes = self.tally(start, slots, n_slots, shift) - self.tally(end, slots, n_slots, shift)
        return np.cumsum(changes, axis=0)[1:-1]


def steady_population(totals: Array, classes: list[str], reading: Reading) -> Array:
    """The (classes,) population of a log without thinking, from its (snapshots, classes) visits under way."""
    population = np.median(totals, axis=0).astype(np.int64)
    if not population.all() or (totals == population).all(axis=1).mean() < 0.8:
        example = shlex.quote(",".join(f"{name}=N" for name in classes[:12]))
        raise InputError(
            "The log does not show how many clients there were, so the thinking ones cannot be counted. "
            f"Set the population option (--population {example}), or name a column of client ids (--columns "
            "client=NAME)."
        )
    reading.note(
        f"Took the steady number of visits under way as the population: {listing(population.tolist())}."
    )
    return population


def are_sessions(n_ids: int, most_at_once: float, n_requests: int) -> bool:
    """Whether so many ids come and go that each stands for one visit to the site, and not for a user."""
    return n_ids > max(3 * most_at_once, 20) and n_requests < 100 * n_ids
