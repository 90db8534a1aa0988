"""LS, logistic sampling (Casale 2017, Section 4.4.3): importance sampling from LE's normal law.

The integrand's tails are exponential, and so heavier than the normal law's. The estimate of G is
unbiased, but converges more slowly than its standard error suggests, and is more often low than high.
"""

from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from pmqn.algorithms.asymptotic.stationary import stationary_point
from pmqn.algorithms.baselines.importance import Sampler, estimate
from pmqn.algorithms.baselines.logit_integrand import curvature_factor, log_integrand, log_normal_volume
from pmqn.algorithms.kernel import Estimate
from pmqn.algorithms.scaled import Scaled, scale
from pmqn.core.errors import NumericalError
from pmqn.core.network import Network
from pmqn.core.numbers import check_number
from pmqn.core.types import Array, Seed


def evaluate(
    network: Network, *, samples: int = 100_000, rng: Seed = None, epsilon: float = 1e-10
) -> Estimate:
    """`epsilon` is the paper's ε: each queue gains εN jobs that never leave it."""
    c = 1 + check_number(epsilon, "epsilon", 0, 1e6) * int(network.population.sum())
    return estimate("ls", scale(network), partial(_sampler, c=c), samples, rng)


def _sampler(network: Scaled, c: float) -> Sampler:
    theta, sigma, population, _ = network
    converged, peak = stationary_point(theta, sigma, population, c)
    if not converged:
        raise NumericalError("method='ls' did not find the peak of the integrand. Use method=\"mci\".")
    radius = peak.sum()
    lower = curvature_factor("ls", network, c, peak / radius, radius)
    spread = solve_triangular(lower, np.eye(len(lower)), lower=True).T if len(lower) else lower
    log_volume = log_normal_volume(lower)
    n_logits = len(theta) - 1

    def log_weights(generator: np.random.Generator, size: int) -> Array:
        draws = generator.standard_normal((len(lower), size))
        steps = spread @ draws
        log_u = np.repeat(np.log(peak)[:, None], size, axis=1)
        log_u[:n_logits] += steps[:n_logits]
        log_u -= np.log(np.exp(log_u).sum(axis=0))
        v = radius * np.exp(steps[n_logits:].sum(axis=0))
        return log_integrand(network, c, log_u, v) + log_volume + 0.5 * (draws**2).sum(axis=0)

    return log_weights
