"""Control variates for the chain: functions of a draw whose mean is zero, and so tell its noise.

In the symbols of `hamiltonian.py`, let g be the gradient of f in log y. Integration by parts gives
E[h g_k + y_k ∂h/∂y_k] = 0 for any smooth h (Assaraf and Caffarel, 1999). The first order takes h = 1. The
second also takes each y_j and each u_r = N_r / S_r, at a cost that only a long run repays.

Coefficients come from draws of their own, so that they add no bias.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pmqn.core.types import Array

IMAGINED = 2.0
"""A birth too rare for the draws would get a vast coefficient, so a few are imagined that have no effect."""


class Series(NamedTuple):
    """Draws as rows. The gradient of log G is E v_k u_r in θ_kr, and the throughput is E u_r."""

    u: Array
    v: Array
    y: Array
    sums: Array
    controls: Array  # g, and then births less deaths


class FirstOrder:
    """Corrects the means of u and v, and leaves their covariance as it is."""

    def __init__(self, pilot: Series) -> None:
        imagined = IMAGINED * np.eye(pilot.controls.shape[1])[pilot.y.shape[1] :]
        targets = np.pad(np.hstack([pilot.u, pilot.v]), ((0, len(imagined)), (0, 0)))
        design = np.vstack([pilot.controls - pilot.controls.mean(axis=0), imagined])
        self.coefficients = np.linalg.lstsq(design, targets, rcond=1e-9)[0]

    def totals(self, series: Series) -> list[Array]:
        """What `estimate` needs, summed over the draws."""
        return [series.v.T @ series.u, *(part.sum(axis=0) for part in (series.u, series.v, series.controls))]

    def estimate(self, product: Array, u: Array, v: Array, controls: Array) -> tuple[Array, Array]:
        """E v_k u_r and E u_r, from the means of `totals`."""
        noise = controls @ self.coefficients
        throughput = u - noise[: len(u)]
        return product + np.outer(v - noise[len(u) :], throughput) - np.outer(v, u), throughput


class SecondOrder:
    """Corrects each product v_k u_r itself. `centre` is near the mean of u."""

    def __init__(self, pilot: Iterable[Series], theta: Array, centre: Array) -> None:
        self.theta = theta
        self.centre = centre
        gram: Array | int = 0
        cross: Array | int = 0
        for series in pilot:
            design = np.hstack([np.ones((len(series.u), 1)), self._controls(series)])
            gram += design.T @ design
            cross += design.T @ np.hstack([_outer(series.v, series.u), series.u])
        gram = np.array(gram)
        births = np.arange(1 + len(theta), 1 + series.controls.shape[1])
        gram[births, births] += IMAGINED**2
        scale = 1 / np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        gram = gram * scale * scale[:, None] + 1e-8 * np.eye(len(gram))  # the controls are nearly collinear
        solved = linalg.cho_solve(linalg.cho_factor(gram), cross * scale[:, None])
        self.coefficients = (solved * scale[:, None])[1:]

    @staticmethod
    def size(n_queues: int, n_classes: int) -> int:
        """About how many controls there are."""
        return n_queues * (n_queues + n_classes + 1)

    def _controls(self, series: Series) -> Array:
        y = series.y
        g = series.controls[:, : len(self.theta)]
        of_y = _outer(y, g)
        of_y[:, :: len(self.theta) + 1] += y
        of_u = _outer(g, series.u - self.centre) - _outer(y, series.u / series.sums) * self.theta.ravel()
        return np.hstack([series.controls, of_y, of_u])

    def totals(self, series: Series) -> list[Array]:
        """With the sums of `_controls`, as matrix products."""
        u = series.u
        y = series.y
        g = series.controls[:, : len(self.theta)]
        of_y = y.T @ g + np.diag(y.sum(axis=0))
        of_u = g.T @ (u - self.centre) - (y.T @ (u / series.sums)) * self.theta
        controls = np.concatenate([series.controls.sum(axis=0), of_y.ravel(), of_u.ravel()])
        return [series.v.T @ u, u.sum(axis=0), controls]

    def estimate(self, product: Array, u: Array, controls: Array) -> tuple[Array, Array]:
        noise = controls @ self.coefficients
        return product - noise[: product.size].reshape(product.shape), u - noise[product.size :]


def _outer(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
