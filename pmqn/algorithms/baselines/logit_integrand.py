"""The integrand of G in the paper's own coordinates (Casale 2017, Sections 4.3 and 4.4.1).

Write y = v u, with u on the simplex. The coordinates are x_k = log(u_k / u_K) for k < K and, where
there are think times, log v. Without think times v is integrated exactly. With c = 1 + εN, η = N + Kc
and S_r = σ_r + v Σ_k θ_kr u_k, the integrand is

    Π_k u_k^c Π_r S_r^N_r / Γ(c)^K    times    e^−v v^Kc,  or Γ(η) at v = 1 without think times.

LE is the same in any coordinates. LE-A, which expands away from the peak, and LS, which draws from a
normal law in them, are not.
"""

import math

import numpy as np

from pmqn.algorithms.budget import check_matrix_work
from pmqn.algorithms.scaled import Scaled
from pmqn.core.errors import NumericalError
from pmqn.core.types import Array


def log_integrand(network: Scaled, c: float, log_u: Array, v: Array | float) -> Array:
    """At points given by log u, (K, points), and v, (points,). `v` is unused without think times."""
    theta, sigma, population, _ = network
    value = c * log_u.sum(axis=0) - len(theta) * math.lgamma(c)
    queueing = theta.T @ np.exp(log_u)
    if not sigma.any():
        return value + population @ np.log(queueing) + math.lgamma(population.sum() + len(theta) * c)
    return value + population @ np.log(sigma[:, None] + v * queueing) + len(theta) * c * np.log(v) - v


def curvature_factor(method: str, network: Scaled, c: float, u: Array, v: float) -> Array:
    """The lower Cholesky factor of A, the Hessian of minus the log integrand at (u, v)."""
    theta, sigma, population, _ = network
    n_queues = len(theta)
    check_matrix_work(method, n_queues)
    cycle = sigma + v * (u @ theta)
    queued = v * theta * u[:, None] / cycle
    share = queued + np.outer(u, sigma / cycle)
    hessian = (share * population) @ share.T - (population.sum() + n_queues * c) * np.outer(u, u)
    np.fill_diagonal(hessian, 0)
    np.fill_diagonal(hessian, -hessian.sum(axis=1))
    if sigma.any():  # log v takes the place of the last logit, which is fixed at 0
        in_queues = queued.sum(axis=0)
        hessian[-1] = hessian[:, -1] = (share * in_queues - queued) @ population
        hessian[-1, -1] = v - population @ (in_queues * sigma / cycle)
    else:
        hessian = hessian[:-1, :-1]
    try:
        return np.linalg.cholesky(hessian)
    except np.linalg.LinAlgError:
        raise NumericalError(
            f"method={method!r} expands about a point where the Hessian is not positive definite. "
            'Raise epsilon=, or use method="le".'
        ) from None


def log_normal_volume(lower: Array) -> float:
    """log ∫ exp(−½ xᵀ A x) dx, from the Cholesky factor of A."""
    return 0.5 * len(lower) * math.log(2 * math.pi) - float(np.log(lower.diagonal()).sum())
