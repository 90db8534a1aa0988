"""Snapshots, or their mean queue lengths, as a kind of evidence."""

from dataclasses import dataclass

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.numbers import check_n_samples, check_population, refuse_negative
from pmqn.core.servers import Servers
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.core.wording.figures import figure
from pmqn.evidence.snapshots.blocks import Blocks, make_blocks
from pmqn.evidence.snapshots.crowding import Crowding
from pmqn.evidence.snapshots.populations import NOT_CLOSED, REACH
from pmqn.evidence.snapshots.statistics import Statistics, group_rows, summarise

MAX_POPULATIONS = 1000


@dataclass(frozen=True, eq=False)
class Snapshots:
    statistics: Statistics
    blocks: Blocks | None = None  # None for mean queue lengths
    n_dropped: int = 0
    n_changes: int = 0  # of the population, from one snapshot to the next
    n_wobbles: int = 0  # those of a job or two, in a population that was not declared
    notes: tuple[str, ...] = ()
    crowding: tuple[Crowding, ...] = ()  # of each station whose servers are inferred


def reduce_means(means: Array, n_samples: float, servers: Servers, classes: tuple[str, ...]) -> Snapshots:
    if servers.inferred:
        raise InputError(
            f"Mean queue lengths cannot show how many servers station {servers.label(servers.inferred[0])} "
            "has: any number fits them equally well. Give the snapshots themselves, or the number."
        )
    refuse_negative(means, "data", "a mean queue length")
    totals = means.sum(axis=0)
    population = check_population(np.round(totals))
    fractional = np.abs(totals - population) > 0.02 + np.minimum(1e-3 * totals, 0.2)
    if fractional.any():
        r = fractional.argmax()
        raise InputError(
            f"The mean queue lengths of class {classes[r]!r} add up to {figure(totals[r], 6)}, not to a "
            "whole population. Include every station, the think station too."
        )
    _refuse_empty(population, classes)
    n_samples = check_n_samples(n_samples)
    whole = means * population / totals
    return Snapshots(Statistics(servers, population[None] * 1.0, np.ones(1), whole, n_samples))


def reduce_states(states: States, populations: Array, n_dropped: int, servers: Servers) -> Snapshots:
    """`states` and `populations` are those that `drop_miscounts` kept."""
    statistics, group, hidden_group = summarise(states.counts, populations, servers, states.observed)
    _refuse_empty(statistics.mean_population, states.classes)
    n_populations = len(statistics.weights)
    notes = []
    if n_populations > MAX_POPULATIONS:
        raise InputError(
            f"The snapshots have {n_populations:,} different populations; the limit is "
            f"{MAX_POPULATIONS:,}. {NOT_CLOSED}"
        )
    if n_populations > 1:
        notes.append(
            f"The snapshots have {n_populations} different populations, which share one set of demands."
        )
    if statistics.hidden:
        notes.append(
            f"{np.count_nonzero(hidden_group >= 0):,} snapshots missed a station. The fit allows for every "
            "count that it could have had."
        )
    changes = np.flatnonzero(np.diff(group))
    steps = np.abs(populations[changes + 1] - populations[changes]).max(axis=1)
    n_wobbles = np.count_nonzero(steps <= REACH) if states.population is None else 0
    blocks = make_blocks(states, statistics.populations, group, hidden_group)
    crowding: tuple[Crowding, ...] = ()
    if servers.inferred:
        alike = group_rows(np.column_stack([group, hidden_group]))[1]
        crowding = tuple(Crowding.measure(states, k, alike) for k in servers.inferred)
    return Snapshots(statistics, blocks, n_dropped, len(changes), int(n_wobbles), tuple(notes), crowding)


def _refuse_empty(population: Array, classes: tuple[str, ...]) -> None:
    if not population.all():
        raise InputError(
            f"Class {classes[population.argmin()]!r} never has a job, so nothing is known of its demands. "
            "Leave it out."
        )
