"""A fit's free parameters, as one vector in named blocks, and the demands that they stand for."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import ClassVar

import numpy as np

from pmqn.core.types import Array
from pmqn.posterior.anchors import Anchors
from pmqn.posterior.shares import Coordinates
from pmqn.solving.throughput import MeanThroughput


@dataclass(frozen=True, eq=False)
class Scale:
    """The block that says how much faster each `free` class is than its anchor makes it, as a log.

    An exact anchor leaves its class no such parameter.
    """

    anchors: Anchors
    free: Array  # (classes,)
    throughput: MeanThroughput


@dataclass(frozen=True, eq=False)
class Parameters:
    """The blocks ``shares`` and ``scale``, in that order. Terms that speak only of shares need no `scale`."""

    shares: Coordinates
    scale: Scale | None = None

    @cached_property
    def blocks(self) -> dict[str, slice]:
        n_shares = len(self.shares)
        n_scales = 0 if self.scale is None else int(self.scale.free.sum())
        return {"shares": slice(0, n_shares), "scale": slice(n_shares, n_shares + n_scales)}

    def __len__(self) -> int:
        return max(block.stop for block in self.blocks.values())

    def join(self, **blocks: Array) -> Array:
        """A vector or a gradient that is zero in the blocks not given."""
        vector = np.zeros(len(self))
        for name, values in blocks.items():
            vector[self.blocks[name]] = values
        return vector


@dataclass(frozen=True, eq=False)
class Point:
    """What a `vector` of parameters means. With a leading axis of draws, so do its shares and demands."""

    parameters: Parameters
    vector: Array
    xp: ClassVar[ModuleType] = np
    """The array library. While a model is being built it is ``pytensor.tensor``, and arrays are tensors."""

    def __getitem__(self, block: str) -> Array:
        return self.vector[..., self.parameters.blocks[block]]

    @property
    def scale(self) -> Scale:
        assert self.parameters.scale is not None
        return self.parameters.scale

    @cached_property
    def log_shares(self) -> Array:
        return self.parameters.shares.log_shares(self["shares"], self.xp)

    @cached_property
    def shares(self) -> Array:
        return self.xp.exp(self.log_shares)

    @property
    def servers(self) -> Array:
        """(..., stations) peak speeds: the number of servers, which may be inferred, or inf at a delay."""
        return self.scale.throughput.workload.servers.peak_speeds

    def unscaled_throughput(self) -> Array:
        """(..., classes) the throughput if the shares were the demands."""
        return self.scale.throughput(self.shares)

    @cached_property
    def demands(self) -> Array:
        """(..., stations, classes)"""
        xp, anchors, free = self.xp, self.scale.anchors, self.scale.free
        totals = anchors.values / ((self.shares * anchors.summed).sum(axis=-2) + anchors.by_throughput)
        if anchors.by_throughput.any():
            totals = xp.where(anchors.by_throughput, self.unscaled_throughput() / anchors.values, totals)
        if free.any():
            totals = totals * xp.exp(-self["scale"][..., np.maximum(np.cumsum(free) - 1, 0)] * free)
        return xp.where(anchors.fixed, anchors.values, self.shares * totals[..., None, :])

    @cached_property
    def class_slopes(self) -> Array:
        """(classes, parameters): a log demand's gradient is 1 in its own cell, plus its class's row."""
        anchors, coordinates = self.scale.anchors, self.parameters.shares
        identity = np.eye(coordinates.shape[1])
        part = self.shares * anchors.summed
        slopes = -identity[:, None, :] * part / (part.sum(axis=0) + anchors.by_throughput)
        if anchors.by_throughput.any():
            elasticities = self.scale.throughput.elasticities(self.shares)
            slopes[anchors.by_throughput] = elasticities[anchors.by_throughput]
        return np.hstack([coordinates.pick(slopes), -identity[:, self.scale.free]])

    def pull_back(self, by_log_demands: Array) -> Array:
        """A gradient in the parameters, from one in the (stations, classes) log demands."""
        own = self.parameters.join(shares=self.parameters.shares.pick(by_log_demands))
        return own + by_log_demands.sum(axis=0) @ self.class_slopes

    def push_forward(self, direction: Array) -> Array:
        """The change in the (stations, classes) log demands along a `direction` in the parameters."""
        own = self.parameters.shares.expand(direction[self.parameters.blocks["shares"]])
        return own + self.class_slopes @ direction
