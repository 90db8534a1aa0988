"""The block of parameters that gives each class's demands as shares of their total."""

import copy
from types import ModuleType
from typing import Self

import numpy as np

from pmqn.core.types import Array


class Coordinates:
    """Each parameter is a log demand relative to that of its class's `reference` station."""

    origin: Array | None = None
    """What the shares add to a block, where they count from a point that moves with the servers."""

    def __init__(self, reference: Array, n_stations: int) -> None:
        self.shape = (n_stations, len(reference))
        self.references = reference * len(reference) + np.arange(len(reference))
        self.cells = np.setdiff1d(np.arange(n_stations * len(reference)), self.references)
        self.classes = self.cells % len(reference)
        self._sources = np.full(n_stations * len(reference), len(self.cells))
        self._sources[self.cells] = np.arange(len(self.cells))

    def __len__(self) -> int:
        return len(self.cells)

    def moved(self, origin: Array) -> Self:
        other = copy.copy(self)
        other.origin = origin
        return other

    def expand(self, block: Array, xp: ModuleType = np) -> Array:
        """(..., stations, classes) with `block` in the free cells and 0 at the references."""
        padded = xp.concatenate([block, xp.zeros_like(block[..., :1])], axis=-1)
        return padded[..., self._sources].reshape((*tuple(block.shape)[:-1], *self.shape))

    def pick(self, full: Array) -> Array:
        """The free cells of (..., stations, classes)."""
        return full.reshape(*full.shape[:-2], -1)[..., self.cells]

    def relative(self, logs: Array) -> Array:
        """The block for (stations, classes) log demands."""
        return self.pick(logs - logs.ravel()[self.references])

    def balance(self, gradient: Array) -> Array:
        """The gradient in all log demands, given its free cells: each class's sums to zero."""
        full = self.expand(gradient)
        full.flat[self.references] = -full.sum(axis=0)
        return full

    def log_shares(self, block: Array, xp: ModuleType = np) -> Array:
        logs = self.expand(block if self.origin is None else block + self.origin, xp)
        logs = logs - logs.max(axis=-2, keepdims=True)
        return logs - xp.log(xp.exp(logs).sum(axis=-2, keepdims=True))

    def shares(self, block: Array) -> Array:
        return np.exp(self.log_shares(block))
