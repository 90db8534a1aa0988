"""Parameters in which the posterior is nearly a standard normal, so that NUTS needs few steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from scipy import linalg

from pmqn.core.types import Array, Tensor
from pmqn.fitting.fused_density import LOG_2, pack, unwhiten
from pmqn.fitting.peak import Peak
from pmqn.posterior.prior_terms import SharePrior

MISMATCH = 2.0
WHITENED, NOISE = "whitened", "throughput_error"


@dataclass(frozen=True, eq=False)
class Whitening:
    """The shares block is peak + warp(scale · (z + Σ gain · axis (axis · z))).

    Scaled to a unit diagonal, the covariance differs from the identity along about one axis per station and
    one per class. Keeping only those makes a step cost less than log G.

    The log of a demand that was seldom seen has a doubly exponential wall on its right, on which a sampler
    diverges. Such an offset t is `warped` to 2 log log₂(1 + 2ᵗ), which makes that wall quadratic.
    """

    peak: Peak
    scale: Array
    axes: Array
    gains: Array
    warped: Array

    @cached_property
    def packed(self) -> tuple[Array, Array]:
        """What the kernels of `fused_density.py` need."""
        snapshots, prior = self.peak.snapshots, self.peak.prior.term
        statistics = snapshots.likelihood.statistics
        adjustment, hidden, size = snapshots.adjustment, statistics.hidden, snapshots.n_effective
        counts = size * statistics.queue_length
        concentration = prior.concentration if isinstance(prior, SharePrior) else np.zeros_like(counts)
        if not adjustment.is_shaped:
            counts = counts + concentration
            concentration = np.zeros(0)
        return pack(
            {
                "cells": self.peak.pilot.coordinates.cells,
                "peak": self.peak.point["shares"],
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
                "table": snapshots.likelihood.solver.require_gradient()[1],
                "hidden_stations": np.array([part.stations for part in hidden]),
                "hidden_ends": np.cumsum([len(part.weights) for part in hidden]),
                "hidden_populations": np.concatenate([[], *(part.populations.ravel() for part in hidden)]),
                "hidden_weights": size * np.concatenate([[], *(part.weights for part in hidden)]),
            }
        )

    def shares(self, draws: Array) -> Array:
        """The shares block for rows of z."""
        return np.array([unwhiten(z, *self.packed)[0][0] for z in np.array(draws, np.float64, order="C")])

    def whitened(self, block: Array) -> Array:
        """The z of one shares block."""
        offset = block - self.peak.point["shares"]
        soft = LOG_2 * np.exp(offset[self.warped] / 2)
        offset[self.warped] = (soft + np.log(-np.expm1(-soft))) / LOG_2
        offset /= self.scale
        return offset + (1 / (1 + self.gains) - 1) * (self.axes @ offset) @ self.axes

    def symbolic_shares(self, z: Tensor) -> Tensor:
        """`shares` for one z, as a graph that a user's own terms can be differentiated through."""
        offset = self._offset(z)
        if self.warped.any():
            warped = 2 * pt.log(pt.softplus(LOG_2 * offset * self.warped) / LOG_2)
            offset = pt.switch(self.warped, warped, offset)
        return self.peak.point["shares"] + offset

    def symbolic_log_jacobian(self, z: Tensor) -> Tensor | float:
        """That of `symbolic_shares`, less a constant."""
        if not self.warped.any():
            return 0.0
        u = LOG_2 * self._offset(z)[np.flatnonzero(self.warped)]
        return -(pt.softplus(-u) + pt.log(pt.softplus(u))).sum()

    def _offset(self, z: Tensor) -> Tensor:
        if len(self.gains):
            z = z + product(self.axes.T, self.gains * product(self.axes, z))
        return self.scale * z


def product(matrix: Array | Tensor, vector: Array | Tensor) -> Tensor:
    """matrix @ vector, for which PyMC 5 would look for a BLAS library and warn if there is none."""
    return (vector * matrix).sum(axis=1)


def whiten(peak: Peak) -> Whitening:
    precision = linalg.inv(peak.share_covariance)
    scale = np.diag(precision) ** -0.5  # conditional deviations, which the shared axes do not inflate
    precision *= scale[:, None]
    precision *= scale
    stiffness, axes = linalg.eigh(precision, overwrite_a=True)
    typical = np.median(stiffness)
    keep = np.abs(np.log(stiffness / typical)) > np.log(MISMATCH)
    warped = peak.pilot.coordinates.pick(peak.seldom_seen)
    gains = np.sqrt(typical / stiffness[keep]) - 1
    return Whitening(peak, scale / np.sqrt(typical), np.ascontiguousarray(axes[:, keep].T), gains, warped)
