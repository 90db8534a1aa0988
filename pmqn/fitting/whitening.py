"""Parameters in which the posterior is nearly a standard normal, so that NUTS needs few steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import linalg

from pmqn.core.network import Array
from pmqn.fitting.fused_density import LOG_2, pack, unwhiten
from pmqn.fitting.peak import Estimation

MISMATCH = 2.0


@dataclass(frozen=True, eq=False)
class Whitening:
    """point = peak + warp(scale · (z + Σ gain · axis (axis · z))).

    Scaled to a unit diagonal, the covariance differs from the identity along about one axis a station and
    one a class. Keeping only those makes a step cost less than log G.

    The log of a demand that was seldom seen has a doubly exponential wall on its right, on which a sampler
    diverges. Such an offset t is `warped` to 2 log log₂(1 + 2ᵗ), which makes that wall quadratic.
    """

    estimation: Estimation
    scale: Array
    axes: Array
    gains: Array
    warped: Array

    @cached_property
    def packed(self) -> tuple[Array, Array]:
        """What the kernels of `pmqn.fitting.fused_density` need."""
        target, statistics = self.estimation.target, self.estimation.evidence.statistics
        adjustment, hidden, size = target.adjustment, statistics.hidden, target.n_effective
        counts, concentration = size * statistics.queue_length, target.prior.concentration
        if not adjustment.is_shaped:
            counts, concentration = counts + concentration, np.zeros(0)
        return pack(
            {
                "cells": target.coordinates.cells,
                "peak": self.estimation.peak,
                "scale": self.scale,
                "axes": self.axes,
                "gains": self.gains,
                "warped": np.flatnonzero(self.warped),
                "centre": adjustment.centre,
                "stretch": adjustment.stretch,
                "mixing": adjustment.mixing,
                "concentration": concentration,
                "counts": counts,
                "populations": statistics.populations,
                "weights": size * statistics.weights,
                "rates": statistics.servers.rates,
                "table": np.asarray(target.likelihood.solver.table),
                "hidden_stations": np.array([part.stations for part in hidden]),
                "hidden_ends": np.cumsum([len(part.weights) for part in hidden]),
                "hidden_populations": np.concatenate([[], *(part.populations.ravel() for part in hidden)]),
                "hidden_weights": size * np.concatenate([[], *(part.weights for part in hidden)]),
            }
        )

    def points(self, draws: Array) -> Array:
        """The points for rows of z."""
        return np.array([unwhiten(z, *self.packed)[0][0] for z in np.array(draws, np.float64, order="C")])

    def symbolic_point(self, z: Any) -> Any:
        """`points` for one z, as a graph that a user's own terms can be differentiated through."""
        offset = self.scale * (
            z + product(self.axes.T, self.gains * product(self.axes, z)) if len(self.gains) else z
        )
        if self.warped.any():
            offset = pt.switch(
                self.warped, 2 * pt.log(pt.softplus(LOG_2 * offset * self.warped) / LOG_2), offset
            )
        return self.estimation.peak + offset


def product(matrix: Any, vector: Any) -> Any:
    """matrix @ vector, for which PyMC 5 would look for a BLAS library and warn if there is none."""
    return (vector * matrix).sum(axis=1)


def whiten(estimation: Estimation) -> Whitening:
    covariance = estimation.covariance
    precision = linalg.inv(covariance)
    scale = np.diag(precision) ** -0.5  # conditional deviations, which the shared axes do not inflate
    precision *= scale[:, None]
    precision *= scale
    stiffness, axes = linalg.eigh(precision, overwrite_a=True)
    typical = np.median(stiffness)
    keep = np.abs(np.log(stiffness / typical)) > np.log(MISMATCH)
    warped = estimation.target.coordinates.pick(estimation.seldom_seen)
    gains = np.sqrt(typical / stiffness[keep]) - 1
    return Whitening(
        estimation, scale / np.sqrt(typical), np.ascontiguousarray(axes[:, keep].T), gains, warped
    )
