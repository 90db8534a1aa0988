"""One-dimensional Gauss rules, with the logs of their weights.

SciPy's rules overflow or underflow from a few hundred nodes, and the smallest weights are the ones
that a high power of the radius needs.
"""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from pmqn.core.types import Array


def _rule(diagonal: Array, beside: Array) -> tuple[Array, Array]:
    """Golub–Welsch nodes, and weights 1 / Σ p_j(x)² from the orthonormal polynomials' recurrence."""
    nodes = eigvalsh_tridiagonal(diagonal, beside) if len(beside) else diagonal
    before = np.zeros_like(nodes)
    current = np.ones_like(nodes)
    log_sum = np.zeros_like(nodes)
    for j, link in enumerate(beside):
        before, current = current, ((nodes - diagonal[j]) * current - beside[j - 1] * before) / link
        norm = np.hypot(1, current)  # rescale, so that the sum of squares so far is always 1
        before, current, log_sum = before / norm, current / norm, log_sum + 2 * np.log(norm)
    return nodes, -log_sum


def laguerre(n_nodes: int, alpha: int) -> tuple[Array, Array]:
    """The rule for the Gamma(alpha + 1) distribution."""
    j = np.arange(float(n_nodes))
    return _rule(2 * j + alpha + 1, np.sqrt(j[1:] * (j[1:] + alpha)))


def jacobi(n_nodes: int, alpha: int) -> tuple[Array, Array]:
    """The rule for the Beta(1, alpha + 1) distribution."""
    j = np.arange(1.0, n_nodes)
    s = 2 * j + alpha
    diagonal = np.concatenate([[1 / (alpha + 2)], 0.5 - 0.5 * alpha**2 / (s * (s + 2))])
    return _rule(diagonal, j * (j + alpha) / (s * np.sqrt(s * s - 1)))
