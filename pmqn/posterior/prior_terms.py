"""The priors as terms. Their densities are taken in the logs of the demands."""

from abc import abstractmethod
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from pmqn.core.types import Array
from pmqn.posterior.parameters import Point
from pmqn.posterior.term import Curvature, Term


@dataclass(frozen=True, eq=False)
class SharePrior(Term):
    """Σ concentration · log share. A share may be zero where its concentration is."""

    concentration: Array  # (stations, classes)
    name = "share_prior"
    sampled = "fused"

    def draw_logs(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """The log shares of a draw, less a constant per class. Small gamma variates would underflow."""
        return np.log(rng.gamma(self.concentration + 1)) - rng.exponential(size=shape) / self.concentration

    def pointwise(self, point: Point) -> Array:
        return point.xp.where(self.concentration > 0, point.log_shares, 0) * self.concentration

    def gradient(self, point: Point) -> Array:
        by_cell = self.concentration - point.shares * self.concentration.sum(axis=0)
        return point.parameters.join(shares=point.parameters.shares.pick(by_cell))

    def curvature(self, point: Point) -> Curvature:
        parameters = point.parameters
        weights = point.shares * self.concentration.sum(axis=0)

        def along(direction: Array) -> Array:
            change = parameters.shares.expand(direction[parameters.blocks["shares"]])
            by_cell = weights * (change - (point.shares * change).sum(axis=0))
            return parameters.join(shares=parameters.shares.pick(by_cell))

        return along


class DemandPrior(Term):
    """A density on each log demand that its anchor leaves free."""

    name = "demand_prior"

    @abstractmethod
    def log_density(self, log_demands: Array, xp: ModuleType) -> Array: ...

    @abstractmethod
    def draw_logs(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def derivatives(self, log_demands: Array) -> tuple[Array, Array]:
        """The slope of `log_density`, and minus its second derivative."""

    def pointwise(self, point: Point) -> Array:
        densities = self.log_density(point.xp.log(point.demands), point.xp)
        return point.xp.where(point.scale.anchors.fixed, 0.0, densities)

    def gradient(self, point: Point) -> Array:
        slope = self.derivatives(np.log(point.demands))[0]
        return point.pull_back(np.where(point.scale.anchors.fixed, 0, slope))

    def stiffness(self, point: Point) -> Array:
        """(stations, classes) the precision that it gives each log demand."""
        return np.where(point.scale.anchors.fixed, 0, self.derivatives(np.log(point.demands))[1])

    def curvature(self, point: Point) -> Curvature:
        stiffness = self.stiffness(point)
        return lambda direction: point.pull_back(stiffness * point.push_forward(direction))


@dataclass(frozen=True, eq=False)
class LogNormalTerm(DemandPrior):
    centre: Array
    precision: Array

    def log_density(self, log_demands: Array, xp: ModuleType) -> Array:
        return -0.5 * (log_demands - self.centre) ** 2 * self.precision

    def draw_logs(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return rng.normal(self.centre, self.precision**-0.5, shape)

    def derivatives(self, log_demands: Array) -> tuple[Array, Array]:
        return (self.centre - log_demands) * self.precision, self.precision
