"""Coordinates in which a load test's posterior is nearly a standard normal, so that samplers move freely.

The headroom and the sharpness trade off along a bent ridge with heavy tails. So the headroom is written as
ridge(sharpness) + width · sinh(u), and u and the other free parameters as centre + root @ z.
"""

from typing import NamedTuple, Self

import numpy as np
import scipy  # which loads optimize on first use, so that a fit to snapshots never does

from pmqn.core.jit import compiled
from pmqn.core.types import Array
from pmqn.load_curve.density import HEADROOM, SHARPNESS, Problem, evaluate
from pmqn.load_curve.speeds import quick_exp, quick_log

STEP = 1e-30
MAX_FREE = 15
"""Beyond this the density is negligible, and its terms may overflow."""
LOG_DENSITY = -1
WARP_BOUNDS = [(-MAX_FREE, MAX_FREE)] * 4 + [(-8, 2)]
STRAIGHT = np.array([0, 0, 0, 0, 1.0])


class Coordinates(NamedTuple):
    centre: Array
    root: Array
    warp: Array  # the ridge's height, slope, bend and corner, and the log width

    def to_free(self, z: Array) -> Array:
        """(draws, parameters) from as many rows of z."""
        free = self.centre + z @ self.root.T
        ridge = _ridge.py_func(free[:, SHARPNESS], self.warp)
        free[:, HEADROOM] = ridge + np.exp(self.warp[-1]) * np.sinh(free[:, HEADROOM])
        return free

    def from_free(self, free: Array) -> Array:
        return np.linalg.solve(self.root, (_unwarped(free, self.warp) - self.centre).T).T

    def refitted(self, free: Array) -> Self:
        """To (draws, parameters) draws. So few need the earlier coordinates to lean on."""
        found = scipy.optimize.minimize(_misfit, self.warp, (free,), bounds=WARP_BOUNDS)
        points, before = _unwarped(free, found.x), _unwarped(free, self.warp)
        lean = self.root.copy()
        lean[HEADROOM] *= points[:, HEADROOM].std() / max(before[:, HEADROOM].std(), 1e-9) or 1
        weight = len(free) / (len(free) + 3 * len(self.centre))
        covariance = weight * np.cov(points.T) + (1 - weight) * np.diag((lean**2).sum(axis=1))
        return type(self)(points.mean(axis=0), np.linalg.cholesky(covariance), found.x)


def plain(n_parameters: int) -> Coordinates:
    return Coordinates(np.zeros(n_parameters), np.eye(n_parameters), STRAIGHT)


@compiled
def _ridge(sharpness: complex, warp: Array) -> complex:
    return (
        warp[0] + warp[1] * sharpness + warp[2] * np.sqrt(1 + (sharpness - warp[3]) * (sharpness - warp[3]))
    )


def _unwarped(free: Array, warp: Array) -> Array:
    points = free.copy()
    off_ridge = free[:, HEADROOM] - _ridge.py_func(free[:, SHARPNESS], warp)
    points[:, HEADROOM] = np.arcsinh(off_ridge * np.exp(-warp[-1]))
    return points


def _misfit(warp: Array, free: Array) -> float:
    """Minus the log-likelihood of the draws if u is normal, with a penalty that keeps the warp mild."""
    u = _unwarped(free, warp)[:, HEADROOM]
    per_draw = np.log(u.std() + 1e-9) + warp[-1] + np.log(np.cosh(u)).mean() + 0.05 * (u**2).mean()
    return float(per_draw + (warp[1:4] ** 2).sum() / len(free))


@compiled
def value_and_gradient(
    z: Array, coordinates: Coordinates, problem: Problem, output: int
) -> tuple[float, Array]:
    """In z, the log density if `output` is `LOG_DENSITY`, and else that class's log demand."""
    centre, root, warp = coordinates
    free = np.empty(len(z), np.complex128)
    point = centre.copy()
    gradient = np.zeros(len(z))
    speeds = np.empty((len(problem.levels), 4))
    value = 0.0
    for i in range(len(z)):
        for j in range(len(z)):
            point[i] += root[i, j] * z[j]
        if not abs(point[i]) < MAX_FREE:
            return -np.inf, gradient
    for j in range(len(z)):
        for i in range(len(z)):
            free[i] = complex(point[i], STEP * root[i, j])
        rise = quick_exp(free[HEADROOM])
        free[HEADROOM] = _ridge(free[SHARPNESS], warp) + np.exp(warp[-1]) * (rise - 1 / rise) / 2
        if not abs(free[HEADROOM].real) < MAX_FREE:
            return -np.inf, gradient
        found = evaluate(free, problem, speeds, j == 0)
        result = (
            found.log_density + quick_log(rise + 1 / rise)
            if output == LOG_DENSITY
            else found.log_demands[output]
        )
        value, gradient[j] = result.real, result.imag / STEP
        if not abs(value) + abs(gradient[j]) < np.inf:
            return -np.inf, np.zeros(len(z))
    return value, gradient
