"""One summand of the log posterior: a kind of evidence, or a prior."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, Literal

from pmqn.core.types import Array
from pmqn.posterior.parameters import Point

Curvature = Callable[[Array], Array]
"""Minus a Hessian, as the function that multiplies a direction by it."""


class Term(ABC):
    """MAP, sampling and LOO all read a term's density from here."""

    name: ClassVar[str]
    sampled: ClassVar[Literal["graph", "fused", "normal"]] = "graph"
    """A term enters the sampler as the graph of `pointwise`, or as a part of the fused kernel.

    One that is normal in the blocks after the shares, and says nothing of the shares, needs no graph
    unless another term has one.
    """

    @abstractmethod
    def pointwise(self, point: Point) -> Array:
        """The log density of each observation. Compute with ``point.xp``, so that it also gives a graph."""

    @abstractmethod
    def gradient(self, point: Point) -> Array:
        """The gradient of their sum in the parameters."""

    def density(self, point: Point) -> tuple[float, Array]:
        """Their sum, less any constant, and its gradient."""
        return self.pointwise(point).sum(), self.gradient(point)

    def curvature(self, point: Point) -> Curvature:
        """By central differences, unless a term knows better."""

        def along(direction: Array, step: float = 1e-5) -> Array:
            below, above = (replace(point, vector=point.vector + h * direction) for h in (-step, step))
            return (self.gradient(below) - self.gradient(above)) / (2 * step)

        return along
