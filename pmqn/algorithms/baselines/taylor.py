"""TE, first-order Taylor steps in the demands (Wang, Casale and Sutton 2016).

With no demand at the queues, G = Π_r σ_r^N_r / N_r!. From there the demands grow along λθ, for λ from 0
to 1, with ∂ log G / ∂θ = Q / θ and Q from Bard–Schweitzer. The error has a part in proportion to the
step, and a part from Bard–Schweitzer that no step removes.
"""

import math

import numpy as np

from pmqn.algorithms.budget import check_work
from pmqn.algorithms.mva import require_converged, schweitzer
from pmqn.algorithms.scaled import scale
from pmqn.core.errors import MethodError, NumericalError
from pmqn.core.jit import compiled
from pmqn.core.network import Network
from pmqn.core.numbers import check_number
from pmqn.core.types import Array
from pmqn.core.wording.figures import figure, in_full


def evaluate(
    network: Network, *, step: float = 1e-3, think_time: float | None = None, max_error: float = 1.0
) -> float:
    """`step` is the increment of λ. It is refused if it alone would move log G by over `max_error`.

    `think_time` stands in for each class that has none, as 1e-8 does in the paper's example. A value so
    small needs ``max_error=inf``, and gives a number that is nowhere near log G.
    """
    n_steps = math.ceil(1 / check_number(step, "step", 1e-15, 1) - 1e-9)
    max_error = check_number(max_error, "max_error", 0, math.inf)
    scaled = scale(network)
    if think_time is not None:
        stand_in = check_number(think_time, "think_time", 1e-100, 1e100) / network.demands.max(axis=0)
        scaled = scaled._replace(sigma=np.where(scaled.sigma > 0, scaled.sigma, stand_in))
    theta, sigma, population, _ = scaled
    if not sigma.min() > 1e-200:
        raise MethodError(
            "method='te' starts from the delay stations alone, so every class needs a think time. "
            'Use method="le".'
        )
    if not len(theta):
        return scaled.log_g_of_delays()
    check_work("te", n_steps * (15_000 + 250 * theta.size), "a larger step=")
    first = float(population @ (theta.sum(axis=0) / sigma))
    converged, last = _add_slopes(theta, sigma, population, np.ones(1))
    require_converged(converged)
    error = abs(first - last) / (2 * n_steps)  # half the gap between the left and right sums
    if error > max_error:
        raise NumericalError(
            f"method='te' with a step of {in_full(step)} would be off by about {figure(error, 2)} in log G. "
            f"Use a step below {figure(max_error / (error * n_steps), 1)}, or method='le'."
        )
    converged, later = _add_slopes(theta, sigma, population, np.arange(1, n_steps) / n_steps)
    require_converged(converged)
    return scaled.log_g_of_delays() + (first + later) / n_steps


@compiled
def _add_slopes(theta: Array, sigma: Array, population: Array, fractions: Array) -> tuple[bool, float]:
    """The sum of d log G / dλ = Σ Q / λ over the `fractions` λ."""
    total = 0.0
    for fraction in fractions:
        converged, _, queue_length = schweitzer(fraction * theta, sigma, population)
        if not converged:
            return False, total
        total += queue_length.sum() / fraction
    return True, total
