"""The one type that everything after a fit takes."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.network import Network
from pmqn.core.numbers import central_interval, check_probability
from pmqn.core.servers import Servers
from pmqn.core.types import Array
from pmqn.results.info import FitInfo, from_attributes
from pmqn.results.storage import MAP_GROUP, Groups
from pmqn.results.summary import Summary


class Fit(ABC):
    """A network whose demands are uncertain. Arrays of demands end in (stations, classes)."""

    def __init__(self, network: Network, record: FitInfo | None) -> None:
        self.network = network
        self.record = record  # None for the draws of a user's own model

    @property
    def info(self) -> FitInfo:
        if self.record is None:
            raise not_a_fit("NetworkDraws")
        return self.record

    @property
    @abstractmethod
    def estimate(self) -> Array: ...

    @abstractmethod
    def interval(self, probability: float) -> tuple[Array, Array]:
        """The central interval of each demand."""

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Random draws of the demands."""

    @abstractmethod
    def draws(self, most: int) -> Array:
        """Up to `most` draws of the demands, the same at every call."""

    @abstractmethod
    def groups(self) -> Groups:
        """What is saved."""

    def summary(self, probability: float = 0.95) -> Summary:
        return Summary(self.info, self.estimate, *self.interval(check_probability(probability)), probability)


class SampledFit(Fit):
    """A fit that is known by its draws: from a sampler, a file, or a user's own model."""

    def __init__(self, network: Network, record: FitInfo | None = None, groups: Groups | None = None) -> None:
        super().__init__(network, record)
        self._groups = groups or {}
        saved_map = self._groups.get(MAP_GROUP, {})
        self._saved_map = saved_map if "estimate" in saved_map else None

    @classmethod
    def from_groups(cls, groups: Groups) -> Self:
        info = from_attributes(groups["posterior"].attrs)
        servers = Servers(info.servers, names=info.stations)
        return cls(Network.unfitted(info.population, servers, info.classes), info, groups)

    @cached_property
    def all_draws(self) -> Array:
        if not self._groups:
            return self.network.demands
        cells = {"station": list(self.network.stations), "job_class": list(self.network.classes)}
        try:
            ordered = self._groups["posterior"]["demands"].sel(cells).transpose(..., *cells)
            return ordered.values.reshape(-1, *ordered.shape[-2:])
        except (KeyError, ValueError):
            raise InputError(
                "This fit no longer holds the demands of all its stations and classes. Use the whole fit."
            ) from None

    @cached_property
    def estimate(self) -> Array:
        if self._saved_map is None:
            return np.median(self.all_draws, axis=0)
        return self._saved_map["estimate"].values

    def interval(self, probability: float) -> tuple[Array, Array]:
        lower, upper = central_interval(self.all_draws, probability)
        if self._saved_map is None:
            return lower, upper
        stored = self._saved_map["lower"].values, self._saved_map["upper"].values
        if probability == 0.95:
            return stored
        # As before it was saved, a demand that was never seen may be zero.
        return np.where(stored[0] == 0, 0, np.minimum(lower, self.estimate)), np.maximum(upper, self.estimate)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.choice(self.all_draws, size, replace=size > len(self.all_draws))

    def draws(self, most: int) -> Array:
        draws = self.all_draws
        return draws[np.linspace(0, len(draws) - 1, most).astype(int)] if most < len(draws) else draws

    def groups(self) -> Groups:
        if not self._groups:
            raise not_a_fit("NetworkDraws")
        return self._groups


def not_a_fit(kind: str) -> InputError:
    return InputError(
        f"Expected a fit, but got {kind}. Give what pmqn.fit or pmqn.fit_map returned, or a saved fit's path."
    )
