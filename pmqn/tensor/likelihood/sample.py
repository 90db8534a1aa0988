"""The data of a likelihood as flat arrays, each row with its population and the network that it is from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pmqn.core.servers import Servers
from pmqn.core.types import Array
from pmqn.evidence.snapshots.statistics import Statistics, group_rows, summarise

MISSED = -1
"""In observed counts, it stands for every class at a station that the snapshot did not see."""
SLACK = 0.25
"""The jobs by which rounded means may miss their population."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Snapshots in time order, or else mean queue lengths with the `sizes` of their samples."""

    counts: Array  # (rows, stations, classes), and 0 at a station that was missed
    populations: Array  # (rows, classes)
    networks: Array  # (rows,)
    seen: Array | None = None  # (rows, stations)
    sizes: Array | None = None  # (rows,)

    @classmethod
    def of(
        cls,
        values: Array,
        population: Array,
        networks: Array,
        sizes: Array | None = None,
        partial: bool = False,
    ) -> Self:
        """From arrays whose batch axes broadcast. Only if `partial` may stations be `MISSED`."""
        shapes = values.shape[:-2], population.shape[:-1], networks.shape, shape_of(sizes)
        batch = np.broadcast_shapes(*shapes)

        def flat(array: Array, *core: int) -> Array:
            return np.broadcast_to(array, (*batch, *core)).reshape(-1, *core)

        counts = flat(values, *values.shape[-2:])
        seen = None
        if partial and (missed := (counts == MISSED).all(axis=2)).any():
            counts = np.where(missed[..., None], 0, counts)
            seen = ~missed
        populations = flat(population, values.shape[-1])
        return cls(counts, populations, flat(networks), seen, None if sizes is None else flat(sizes))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Of snapshots."""
        counts, populations, networks = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("counts", "populations", "networks")
        )
        seen = np.concatenate(
            [np.ones(p.counts.shape[:2], bool) if p.seen is None else p.seen for p in parts]
        )
        return cls(counts, populations, networks, None if seen.all() else seen)

    def __len__(self) -> int:
        return len(self.counts)

    def take(self, rows: Array) -> Self:
        parts = self.counts, self.populations, self.networks, self.seen, self.sizes
        return type(self)(*(None if part is None else part[rows] for part in parts))  # type: ignore[arg-type]

    @cached_property
    def possible(self) -> Array:
        """(rows,) which agree with their population."""
        counts, are_means = self.counts, self.sizes is not None
        excess = counts.sum(axis=1) - self.populations
        if self.seen is not None:
            excess = np.where(self.seen.all(axis=1, keepdims=True), excess, np.maximum(excess, 0))
        valid = (counts >= 0) & (are_means or counts == np.floor(counts))
        return valid.all(axis=(1, 2)) & (np.abs(excess) <= SLACK * are_means).all(axis=1)

    @cached_property
    def n_snapshots(self) -> Array:
        """(networks,)"""
        return np.bincount(self.networks, self.sizes)

    def by_network(self) -> Iterator[tuple[int, Self]]:
        if not self.networks.any():
            yield 0, self
            return
        order = np.argsort(self.networks, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self.networks[order])) + 1):
            yield int(self.networks[rows[0]]), self.take(rows)

    @cached_property
    def loads(self) -> tuple[Array, Array, Array]:
        """Each distinct pair of a network and a population, and each row's position among those."""
        pairs, position = group_rows(np.column_stack([self.networks, self.populations]).astype(np.int64))
        return pairs[:, 0], pairs[:, 1:], position

    def statistics(self, servers: Servers) -> Statistics:
        """Of all the rows, as if they were from one network."""
        if self.sizes is None:
            return summarise(self.counts.astype(np.int64), self.populations, servers, self.seen)[0]
        populations, group = group_rows(self.populations.astype(np.float64))
        shares = self.sizes / self.sizes.sum()
        whole = self.counts * (self.populations / np.maximum(self.counts.sum(axis=1), 1e-300))[:, None]
        means = np.tensordot(shares, whole, 1)
        return Statistics(servers, populations, np.bincount(group, shares), means, self.sizes.sum())


def shape_of(array: Array | None) -> tuple[int, ...]:
    return () if array is None else array.shape
