"""Everything that a fit takes from the user's data, gathered in one pass and small from then on."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from pmqn.core.arguments import servers_by_name
from pmqn.core.errors import InputError
from pmqn.core.names import check_names
from pmqn.core.network import Network
from pmqn.core.numbers import as_numbers
from pmqn.core.servers import Servers
from pmqn.core.states import States
from pmqn.core.types import Array, FilePath, NamedServers, Numbers, SupportsColumns
from pmqn.evidence import registry
from pmqn.evidence.log_totals import LogTotals, log_totals
from pmqn.evidence.snapshots.evidence import Snapshots, reduce_means, reduce_states
from pmqn.evidence.snapshots.pilot import Pilot
from pmqn.evidence.snapshots.populations import drop_miscounts, refuse_lost_class
from pmqn.evidence.utilization import UtilizationLike, find_utilization
from pmqn.posterior.anchors import Anchors, find_anchors
from pmqn.posterior.term import Term

MAX_DEMANDS = 8192
Data = States | FilePath | SupportsColumns | ArrayLike


@dataclass(frozen=True, eq=False)
class Observations:
    network: Network  # with no demands yet
    anchors: Anchors
    snapshots: Snapshots
    others: tuple[registry.Evidence, ...] = ()
    notes: tuple[str, ...] = ()
    log: LogTotals | None = None  # where the snapshots come from one

    def terms(self, pilot: Pilot) -> tuple[Term, ...]:
        """Those of the evidence beside the snapshots."""
        return tuple(term for evidence in self.others if (term := evidence.term(pilot)) is not None)


def as_states(data: Data) -> States | Array:
    """States from any form of `data`, except that mean queue lengths stay an array."""
    if isinstance(data, States):
        return data
    if isinstance(data, str | os.PathLike) or hasattr(data, "columns"):
        from pmqn.readers.api import read_states  # pyarrow is slow to import

        return read_states(cast(FilePath | SupportsColumns, data))
    array = data if isinstance(data, np.ndarray) else as_numbers(data, "data")
    if array.ndim not in (2, 3) or not array.size:
        raise InputError(
            f"data has shape {array.shape}. Give (samples, stations, classes) counts, or (stations, classes) "
            "mean queue lengths with n_samples."
        )
    return States(array) if array.ndim == 3 else as_numbers(array, "data")


def gather(
    data: Data,
    servers: NamedServers | None = None,
    think_time: Numbers | None = None,
    total_demand: Numbers | None = None,
    throughput: Numbers | None = None,
    n_samples: float | None = None,
    utilization: UtilizationLike | None = None,
) -> Observations:
    """Check the data arguments of a fit, and reduce them."""
    given = {"think_time": think_time, "total_demand": total_demand, "throughput": throughput}
    rows, columns = getattr(data, "index", None), getattr(data, "columns", None)
    if n_samples is None or rows is None or columns is None or not all(isinstance(row, str) for row in rows):
        rows = columns = None  # only a DataFrame of mean queue lengths has its stations' names as its index
    states = as_states(data) if rows is None else as_numbers(data, "data")
    if isinstance(states, States):
        _check_size(*states.counts.shape[1:])
        if n_samples is not None:
            raise InputError("n_samples goes with mean queue lengths only. With snapshots, leave it out.")
        observations, kept, populations = _from_states(
            states, servers_by_name(servers, states.stations), given
        )
        is_timed = not isinstance(data, np.ndarray | list | tuple)
        return _with_utilization(observations, utilization, kept if is_timed else None, populations)
    if n_samples is None:
        raise InputError(
            "A two-dimensional array is read as (stations, classes) mean queue lengths, and needs n_samples. "
            "Snapshots of one class have shape (samples, stations, 1)."
        )
    _check_size(*states.shape)
    stations = servers_by_name(servers, check_names(rows, len(states), "station"))
    classes = check_names(columns, states.shape[1], "class")
    snapshots = reduce_means(states, n_samples, stations, classes)
    network = Network.unfitted(snapshots.statistics.usual_population, stations, classes)
    observations = Observations(network, find_anchors(given, None, classes, stations), snapshots)
    return _with_utilization(observations, utilization, None, None)


def _with_utilization(
    observations: Observations,
    given: UtilizationLike | None,
    states: States | None,
    populations: Array | None,
) -> Observations:
    if given is None:
        return observations
    found = find_utilization(given, states, populations, observations.network.servers, observations.anchors)
    return replace(observations, others=(*observations.others, found), notes=observations.notes + found.notes)


def _check_size(n_stations: int, n_classes: int) -> None:
    if n_stations < 2:
        raise InputError(
            "The data have one station, so every snapshot is the same and says nothing about demands. "
            "If thinking jobs are not listed, read the data with the population option."
        )
    if n_stations * n_classes > MAX_DEMANDS:
        raise InputError(
            f"{n_stations} stations × {n_classes} classes is over the limit of {MAX_DEMANDS:,} demands. "
            "Merge similar stations or classes."
        )


def _from_states(
    states: States, servers: Servers, given: Mapping[str, Numbers | None]
) -> tuple[Observations, States, Array]:
    """Also returns the snapshots that were kept, and their populations."""
    anchors = find_anchors(given, states.throughput, states.classes, servers)
    kept, populations = drop_miscounts(states)
    refuse_lost_class(states, populations)
    snapshots = reduce_states(kept, populations, len(states) - len(kept), servers)
    others = tuple(found for find in registry.KINDS if (found := find(kept, snapshots, anchors)) is not None)
    notes = states.notes
    if anchors.measured.any() and not anchors.measured.all():
        notes += (
            "Some classes take their time scale from the throughput in the data, so the think times, total "
            "demands or throughputs given for the others must be in the data's unit of time: seconds, for "
            "a log.",
        )
    network = Network.unfitted(snapshots.statistics.usual_population, servers, states.classes)
    observations = Observations(
        network, anchors, snapshots, others, notes + snapshots.notes, log_totals(states)
    )
    return observations, kept, populations
