"""The free parameters: each log demand relative to that of its class's reference station."""

import numpy as np

from pmqn.core.network import Array


class Coordinates:
    """States fix a class's demands only up to scale, so one station a class, `reference`, is held at 0."""

    def __init__(self, reference: Array, n_stations: int) -> None:
        self.shape = (n_stations, len(reference))
        self.reference = reference
        self.references = reference * len(reference) + np.arange(len(reference))
        self.cells = np.setdiff1d(np.arange(n_stations * len(reference)), self.references)
        self.classes = self.cells % len(reference)

    def __len__(self) -> int:
        return len(self.cells)

    def expand(self, point: Array) -> Array:
        """(stations, classes) with `point` in the free cells and 0 at the references."""
        full = np.zeros(self.shape[0] * self.shape[1])
        full[self.cells] = point
        return full.reshape(self.shape)

    def pick(self, full: Array) -> Array:
        """The free cells of (..., stations, classes)."""
        return full.reshape(*full.shape[:-2], -1)[..., self.cells]

    def relative(self, logs: Array) -> Array:
        """The point for (stations, classes) log demands."""
        return self.pick(logs - logs.ravel()[self.references])

    def balance(self, gradient: Array) -> Array:
        """The gradient in all log demands, given its free cells: each class's sums to zero."""
        full = self.expand(gradient)
        full.ravel()[self.references] = -full.sum(axis=0)
        return full

    def log_shares(self, point: Array) -> Array:
        logs = self.expand(point)
        logs -= logs.max(axis=0)
        return logs - np.log(np.exp(logs).sum(axis=0))

    def shares(self, point: Array) -> Array:
        return np.exp(self.log_shares(point))
