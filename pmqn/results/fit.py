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
from pmqn.load_curve.curve import Curve
from pmqn.results.curve_storage import read_curve
from pmqn.results.info import FitInfo, from_attributes, of_own_model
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

    def server_draws(self, most: int) -> Array | None:
        """(draws, inferred stations) numbers of servers that go with `draws`, if any were inferred."""
        return None

    def curve(self, most: int) -> Curve | None:
        """The draws of a load test's curve that go with `draws`. None for other fits."""
        return None

    def summary(self, probability: float = 0.95) -> Summary:
        bounds = self.interval(check_probability(probability))
        counts = self.server_draws(10**9)
        servers = {}
        if counts is not None:
            figures = np.transpose([np.median(counts, axis=0), *central_interval(counts, probability)])
            servers = dict(zip(self.info.inferred, map(tuple, figures.tolist()), strict=True))
        return Summary(
            self.record or of_own_model(self.network), self.estimate, *bounds, probability, servers
        )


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
        return self.all_draws[self._rows(most)]

    def _rows(self, most: int) -> Array:
        n_draws = len(self.all_draws)
        return np.linspace(0, n_draws - 1, most).astype(int) if most < n_draws else np.arange(n_draws)

    def server_draws(self, most: int) -> Array | None:
        if self.record is None or not self.record.inferred:
            return None
        try:
            counts = self._groups["posterior"]["servers"].sel(inferred_station=list(self.record.inferred))
        except (KeyError, ValueError):
            raise InputError(
                "This fit no longer holds the servers that it inferred. Use the whole fit."
            ) from None
        return counts.transpose(..., "inferred_station").values.reshape(len(self.all_draws), -1)[
            self._rows(most)
        ]

    def curve(self, most: int) -> Curve | None:
        if self.record is None or self.record.load_test is None:
            return None
        return self._whole_curve.take(self._rows(most))

    @cached_property
    def _whole_curve(self) -> Curve:
        return read_curve(self._groups, self.all_draws)

    def groups(self) -> Groups:
        if not self._groups:
            raise not_a_fit("NetworkDraws")
        return self._groups


def not_a_fit(kind: str) -> InputError:
    return InputError(
        f"Expected a fit, but got {kind}. Give what pmqn.fit or pmqn.fit_map returned, or a saved fit's path."
    )
