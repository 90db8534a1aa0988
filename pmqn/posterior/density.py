"""The log posterior as a sum of terms, with its maximum and its curvature."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pmqn.algorithms.numerics.lbfgs import SearchResult, ascend
from pmqn.core.deadline import check_time
from pmqn.core.errors import NumericalError
from pmqn.core.types import Array
from pmqn.posterior.parameters import Parameters, Point
from pmqn.posterior.term import Term


class Conditional(NamedTuple):
    """Given the shares, the later blocks move by slope @ (the shares' move) + root @ (normal noise)."""

    slope: Array
    root: Array


@dataclass(frozen=True, eq=False)
class Posterior:
    parameters: Parameters
    terms: tuple[Term, ...]

    def at(self, vector: Array) -> Point:
        return Point(self.parameters, vector)

    def density(self, vector: Array) -> tuple[float, Array]:
        point = self.at(vector)
        values, gradients = zip(*(term.density(point) for term in self.terms), strict=True)
        return sum(values), np.sum(gradients, axis=0)

    def precision(self, vector: Array, first_row: int = 0) -> Array:
        """Minus the Hessian of the log density at `vector`, from `first_row` on."""
        point = self.at(vector)
        curvatures = [term.curvature(point) for term in self.terms]
        rows = np.empty((len(vector) - first_row, len(vector)))
        for i in range(len(rows)):
            check_time()
            direction = np.eye(1, len(vector), first_row + i)[0]
            rows[i] = sum(along(direction) for along in curvatures)
        return rows

    def conditional(self, vector: Array) -> Conditional:
        n_shares = len(self.parameters.shares)
        if n_shares == len(vector):
            return Conditional(np.zeros((0, n_shares)), np.zeros((0, 0)))
        rows = self.precision(vector, n_shares)
        covariance = invert(rows[:, n_shares:].copy())
        return Conditional(-covariance @ rows[:, :n_shares], np.linalg.cholesky(covariance))

    def maximise(
        self, start: Array, precondition: Callable[[Array], Array], n_samples: float, tolerance: float
    ) -> SearchResult:
        """`precondition` is roughly the shares' covariance from one of the `n_samples`."""
        n_shares = len(self.parameters.shares)
        slope, root = self.conditional(start)

        def per_sample(vector: Array) -> tuple[float, Array]:
            value, gradient = self.density(vector)
            return value / n_samples, gradient / n_samples

        def newton_step(gradient: Array) -> Array:
            later = gradient[n_shares:]
            step = precondition(gradient[:n_shares] + later @ slope)
            return np.concatenate([step, slope @ step + n_samples * root @ (later @ root)])

        return ascend(per_sample, start, newton_step, tolerance)


def invert(precision: Array) -> Array:
    """The covariance, written over `precision`: at 4,096 demands each copy takes 134 MB."""
    root, failed = linalg.lapack.dpotrf(precision.T, lower=True, overwrite_a=True)
    if failed:
        raise NumericalError(
            "The posterior has no single peak at the estimate, so the data do not determine the demands. "
            "Give a stronger prior, or snapshots that see every station."
        )
    covariance = linalg.lapack.dpotri(root, lower=True, overwrite_c=True)[0].T
    for i in range(1, len(covariance)):
        covariance[i, :i] = covariance[:i, i]
    return covariance
