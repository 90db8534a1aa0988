"""LTI, numerical inversion of the generating function (Choudhury, Leung and Whitt 1995).

G is the coefficient of z^N in F(z) = exp(σ·z) / Π_k (1 − θ_k·z). At a positive z, the terms of F(z)
divided by F(z) are the law of the class totals n in an open network with arrival rates z. So

    G = F(z) z^−N P(n = N).

At the saddle point n has mean N. The trapezoid rule with m_r points on circle r gives P(n = N mod m), and
Chernoff's bound on the tails of n_r says how many points bring the excess below the tolerance.
"""

import math

import numpy as np

from pmqn.algorithms.asymptotic.stationary import stationary_point
from pmqn.algorithms.budget import MAX_TABLE_ENTRIES, check_matrix_work, check_work
from pmqn.algorithms.scaled import scale
from pmqn.algorithms.stations import log_factorials
from pmqn.core.errors import NumericalError
from pmqn.core.jit import compiled
from pmqn.core.network import Network
from pmqn.core.numbers import check_number
from pmqn.core.types import Array

_TILTS = np.geomspace(1e-12, 0.5, 80)
_TILTS = np.concatenate([_TILTS, 1 - _TILTS[-20:]])  # dense near both ends of (0, 1)


def evaluate(network: Network, *, tolerance: float = 1e-10) -> float:
    """`tolerance` bounds the trapezoid rule's relative error on G."""
    tolerance = check_number(tolerance, "tolerance", 1e-15, 0.1)
    scaled = scale(network)
    theta, sigma, population, offset = scaled
    if not len(theta):
        return scaled.log_g_of_delays()
    check_matrix_work("lti", min(theta.shape))
    converged, y = stationary_point(theta, sigma, population, 1.0)
    z = population / (sigma + y @ theta)
    idle = 1 - theta @ z
    if not (converged and idle.min() > 0):
        raise NumericalError("method='lti' did not find the saddle point. Use method=\"auto\".")
    thinking, queued = sigma * z, theta * z / idle[:, None]

    # Independent geometric totals, the most spread that n can be, would give P(n = N) this value.
    log_least = -float((1 + np.log1p(population)).sum())
    log_tail = math.log(tolerance / (2 * len(z))) + log_least
    points = [_count_points(*one, log_tail) for one in zip(thinking, queued.T, population, strict=True)]
    fits = (6 * len(z) + 6) * max(points) <= MAX_TABLE_ENTRIES
    work = (math.prod(points) * (len(theta) + 2) // 4 + 100 * sum(points)) if fits else math.inf
    check_work("lti", work, "a larger tolerance=")

    order = np.argsort(points)  # the longest circle makes the innermost loop
    probability = _trapezoid(
        thinking[order], queued.T[order], network.population[order], np.array(points)[order]
    )
    if not probability >= 0.5 * math.exp(log_least):
        raise NumericalError("method='lti' cannot bound its error on this network. Use method=\"auto\".")
    log_f = thinking.sum() - np.log(idle).sum()
    return float(offset + log_factorials(population) + log_f - population @ np.log(z) + math.log(probability))


def _count_points(thinking: float, queued: Array, jobs: float, log_tail: float) -> int:
    """The least m for which P(n ≥ N + m) and P(n ≤ N − m) are both bounded by exp(`log_tail`)."""

    def reach(w: Array) -> Array:
        """Where the bound from E (1 + w)^n meets the tail, less N."""
        log_moment = thinking * w - np.log1p(-np.outer(w, queued)).sum(axis=1)
        return (log_moment - log_tail) / np.log1p(w) - jobs

    above = reach(_TILTS / max(queued.max(), 0.01)).min()
    below = min(-reach(-_TILTS).max(), jobs + 1)
    return math.ceil(max(above, below))


@compiled
def _trapezoid(thinking: Array, queued: Array, population: Array, points: Array) -> float:
    """The mean over the grid of F(z w) w^−N / F(z), for roots of unity w. `queued` is (classes, queues).

    With d = 1 − w, F(z w) / F(z) = exp(−thinking·d) / Π_k (1 + queued_k·d). Opposite points are conjugate,
    so the innermost circle is walked half way.
    """
    n_classes, n_queues = queued.shape
    gap = np.empty((n_classes, points.max()), np.complex128)
    numerator = np.empty_like(gap)
    for r in range(n_classes):
        m = points[r]
        for j in range(m):
            angle = 2 * np.pi * (j if 2 * j <= m else j - m) / m
            gap[r, j] = 2 * np.sin(angle / 2) ** 2 - 1j * np.sin(angle)
            numerator[r, j] = np.exp(-thinking[r] * gap[r, j] - 2j * np.pi * (j * population[r] % m) / m)
    last = n_classes - 1
    half = points[last] // 2 + 1
    for j in range(1, (points[last] + 1) // 2):
        numerator[last, j] *= 2
    gap_re = gap[last, :half].real.copy()
    gap_im = gap[last, :half].imag.copy()
    start_re = numerator[last, :half].real.copy()
    start_im = numerator[last, :half].imag.copy()
    re, im = np.empty(half), np.empty(half)
    index = np.zeros(n_classes, np.int64)
    total = 0.0
    while index[last] == 0:
        for j in range(half):
            re[j], im[j] = start_re[j], start_im[j]
        for k in range(n_queues):
            base, load = 1 + 0j, queued[last, k]
            for r in range(last):
                base += queued[r, k] * gap[r, index[r]]
            # Dividing a queue at a time cannot overflow, since no factor is below 1 in modulus.
            for j in range(half):
                a, b = base.real + load * gap_re[j], base.imag + load * gap_im[j]
                norm = 1 / (a * a + b * b)
                re[j], im[j] = (re[j] * a + im[j] * b) * norm, (im[j] * a - re[j] * b) * norm
        line = re.sum() + 1j * im.sum()
        for r in range(last):
            line *= numerator[r, index[r]]
        total += line.real
        r = 0
        while r < last and index[r] == points[r] - 1:
            index[r] = 0
            r += 1
        index[r] += 1
    return total / points.prod()
