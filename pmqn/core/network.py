"""A closed network, and the one place that checks it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pmqn.core.errors import InputError
from pmqn.core.names import check_names
from pmqn.core.numbers import as_numbers, check_population, refuse_negative
from pmqn.core.servers import Servers, check_servers
from pmqn.core.types import Array


@dataclass(frozen=True, eq=False)
class Network:
    """Checked demands, population and stations, with any names.

    `demands` is (stations, classes), or has a leading axis of draws, which is empty before a fit.
    """

    demands: Array
    population: Array
    servers: Servers
    class_names: tuple[str, ...] = ()

    @classmethod
    def unfitted(cls, population: ArrayLike, servers: Servers, classes: tuple[str, ...]) -> Self:
        no_draws = np.empty((0, len(servers), len(classes)))
        return cls(no_draws, np.asarray(population, np.int64), servers, classes)

    @property
    def stations(self) -> tuple[str, ...]:
        return self.servers.names or check_names(None, len(self.servers), "station")

    @property
    def classes(self) -> tuple[str, ...]:
        return self.class_names or check_names(None, len(self.population), "class")


@dataclass(frozen=True, eq=False)
class Workload:
    """Stations, with the populations that they served and each one's share of the time."""

    servers: Servers
    populations: Array  # (groups, classes)
    weights: Array  # (groups,)


def check_network(
    demands: ArrayLike,
    population: ArrayLike,
    servers: object = None,
    stations: Iterable[object] | None = None,
    classes: Iterable[object] | None = None,
) -> Network:
    """Check the three arrays that make a network, and any names."""
    theta = as_numbers(demands, "demands")
    if theta.ndim != 2 or theta.size == 0:
        raise InputError(
            f"demands has shape {theta.shape}, but must be (stations, classes) with at least one of each. "
            "For one class, write [[0.1], [0.2]]."
        )
    jobs = np.atleast_1d(check_population(population))
    if jobs.shape != theta.shape[1:]:
        raise InputError(
            f"population has shape {jobs.shape}, but demands of shape {theta.shape} has {theta.shape[1]} "
            "classes. Give one number per class; stations are the rows of demands."
        )
    refuse_negative(theta, "demands", "a demand")
    names = () if classes is None else check_names(classes, len(jobs), "class")
    homeless = np.flatnonzero((jobs > 0) & ~theta.any(axis=0))
    if homeless.size:
        raise InputError(
            f"Class {repr(names[homeless[0]]) if names else homeless[0]} has jobs but zero demand at every "
            "station, so it has nowhere to be. Give it a positive demand or a population of 0."
        )
    checked = check_servers(servers, len(theta))
    if stations is not None:
        checked = replace(checked, names=check_names(stations, len(theta), "station"))
    return Network(theta, jobs, checked, names)
