"""Everything that a fit takes from the user's data, gathered in one pass and small from then on."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmqn.core.arguments import servers_by_name
from pmqn.core.errors import InputError
from pmqn.core.network import Array, as_numbers, check_population, refuse_where
from pmqn.core.states import States, check_names
from pmqn.evidence.snapshots.blocks import Blocks, make_blocks
from pmqn.evidence.snapshots.calibration import check_n_samples
from pmqn.evidence.snapshots.populations import REACH, settle_populations
from pmqn.evidence.snapshots.statistics import Statistics, summarise
from pmqn.posterior.anchors import Anchors, find_anchors

MAX_DEMANDS = 8192
MAX_POPULATIONS = 1000
NOT_CLOSED = (
    "If thinking jobs are not listed, read the data with population. Or the system may not be closed."
)


@dataclass(frozen=True, eq=False)
class Evidence:
    stations: tuple[str, ...]
    classes: tuple[str, ...]
    statistics: Statistics
    anchors: Anchors
    blocks: Blocks | None = None
    n_dropped: int = 0
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def as_states(data: Any) -> States | Array:
    """States from any form of `data`, except that mean queue lengths stay an array."""
    if isinstance(data, States):
        return data
    if isinstance(data, str | os.PathLike) or hasattr(data, "columns"):
        from pmqn.readers.api import read_states

        return read_states(data)
    array = data if isinstance(data, np.ndarray) else as_numbers(data, "data")
    if array.ndim not in (2, 3) or not array.size:
        raise InputError(
            f"data has shape {array.shape}. Give (samples, stations, classes) counts, or (stations, classes) "
            "mean queue lengths with n_samples."
        )
    return States(array) if array.ndim == 3 else as_numbers(array, "data")


def gather(
    data: Any,
    servers: Any = None,
    think_time: Any = None,
    total_demand: Any = None,
    throughput: Any = None,
    n_samples: Any = None,
) -> Evidence:
    """Check the data arguments of a fit, and reduce them."""
    if isinstance(data, Evidence):
        return data
    given = {"think_time": think_time, "total_demand": total_demand, "throughput": throughput}
    states: States | Array
    if n_samples is not None and hasattr(data, "columns") and _has_named_rows(data):
        states, names = as_numbers(data, "data"), (data.index, data.columns)
    else:
        states, names = as_states(data), (None, None)
    if not isinstance(states, States) and n_samples is None:
        raise InputError(
            "A two-dimensional array is read as (stations, classes) mean queue lengths, and needs n_samples. "
            "Snapshots of one class have shape (samples, stations, 1)."
        )
    shape = states.counts.shape[1:] if isinstance(states, States) else states.shape
    if shape[0] < 2:
        raise InputError(
            "The data have one station, so every snapshot is the same and says nothing about demands. "
            "If thinking jobs are not listed, read the data with population."
        )
    if shape[0] * shape[1] > MAX_DEMANDS:
        raise InputError(
            f"{shape[0]} stations × {shape[1]} classes is over the limit of {MAX_DEMANDS:,} demands. "
            "Merge similar stations or classes."
        )
    if not isinstance(states, States):
        return _from_means(states, names, servers, given, n_samples)
    if n_samples is not None:
        raise InputError("n_samples goes with mean queue lengths only. Snapshots count themselves.")
    return _from_states(states, servers, given)


def _has_named_rows(table: Any) -> bool:
    return hasattr(table, "iloc") and all(isinstance(name, str) for name in table.index)


def _from_means(
    means: Array, names: tuple[Any, Any], servers: Any, given: dict[str, Any], n_samples: Any
) -> Evidence:
    refuse_where(
        ~(np.isfinite(means) & (means >= 0)), means, "data", "a mean queue length must be finite and ≥ 0"
    )
    stations, classes = (
        check_names(names[0], len(means), "station"),
        check_names(names[1], means.shape[1], "class"),
    )
    totals = means.sum(axis=0)
    population = check_population(np.round(totals))
    for r in np.flatnonzero(np.abs(totals - population) > 0.02 + np.minimum(1e-3 * totals, 0.2)):
        raise InputError(
            f"The mean queue lengths of class {r} add up to {totals[r]:g}, not to a whole population. "
            "Include every station, the think station too."
        )
    _refuse_empty(population, classes)
    network = servers_by_name(servers, stations)
    statistics = Statistics(
        network, means * population / totals, population[None] * 1.0, np.ones(1), check_n_samples(n_samples)
    )
    return Evidence(stations, classes, statistics, find_anchors(given, None, stations, classes, network))


def keep_sound(states: States) -> tuple[States, Array]:
    """The snapshots that do not miscount their population, and the population of each."""
    populations, keep = settle_populations(states)
    if not keep.any():
        raise InputError("No snapshot adds up to the population. Correct the population, or leave it out.")
    return (states, populations) if keep.all() else (states[keep], populations[keep])


def _from_states(states: States, servers: Any, given: dict[str, Any]) -> Evidence:
    network = servers_by_name(servers, states.stations)
    anchors = find_anchors(given, states.throughput, states.stations, states.classes, network)
    kept, populations = keep_sound(states)
    n_dropped, notes = len(states) - len(kept), list(states.notes)
    warnings: list[str] = []
    if anchors.measured.any() and not anchors.measured.all():
        notes.append(
            "Some classes are anchored by the data's own throughput, so the anchors given for the others "
            "must be in the data's unit of time: seconds, for a log."
        )
    if n_dropped:
        (warnings if n_dropped > 0.25 * len(states) else notes).append(
            f"Dropped {n_dropped:,} of {len(states):,} snapshots ({n_dropped / len(states):.0%}) that were "
            f"up to {REACH} jobs off the population, as happens when a job moves while it is being counted."
        )
    statistics, group, hidden_group = summarise(kept.counts, populations, network, kept.observed)
    _refuse_empty(statistics.mean_population, states.classes)
    n_populations, n_changes = len(statistics.weights), np.count_nonzero(np.diff(group))
    if n_populations > MAX_POPULATIONS:
        raise InputError(
            f"The snapshots have {n_populations:,} different populations; the limit is "
            f"{MAX_POPULATIONS:,}. {NOT_CLOSED}"
        )
    if n_populations > 1:
        notes.append(
            f"The snapshots have {n_populations} different populations, which share one set of demands."
        )
    steps = np.abs(np.diff(populations, axis=0)).max(axis=1, initial=0) if n_changes else np.zeros(0)
    n_small = np.count_nonzero((steps > 0) & (steps <= REACH))
    if states.population is None and n_small > max(20, 0.05 * len(kept)):
        warnings.append(
            f"The number of jobs changes {n_changes:,} times in {len(kept):,} snapshots. {NOT_CLOSED}"
        )
    if statistics.hidden:
        notes.append(
            f"{np.count_nonzero(hidden_group >= 0):,} snapshots missed a station, which is summed out."
        )
    blocks = make_blocks(kept, statistics.populations, group, hidden_group)
    return Evidence(states.stations, states.classes, statistics, anchors, blocks, n_dropped, notes, warnings)


def _refuse_empty(population: Array, classes: tuple[str, ...]) -> None:
    for r in np.flatnonzero(population == 0):
        raise InputError(
            f"Class {classes[r]!r} never has a job, so nothing is known of its demands. Leave it out."
        )
