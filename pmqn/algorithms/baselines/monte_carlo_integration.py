"""MCI, Monte Carlo integration over the positive orthant (Ross, Tsang and Wang 1994).

Each y_k is drawn from an exponential law of rate 1 − U_k, with U the Bard–Schweitzer utilisations. The
draws are independent, while under heavy load the integrand ties Σ y_k to N, so the variance grows with N.
"""

from functools import partial

import numpy as np

from pmqn.algorithms.baselines.importance import Sampler, estimate
from pmqn.algorithms.kernel import Estimate
from pmqn.algorithms.mva import approximate_means
from pmqn.algorithms.scaled import Scaled, scale
from pmqn.core.network import Network
from pmqn.core.numbers import check_number
from pmqn.core.types import Array, Seed


def evaluate(
    network: Network, *, samples: int = 100_000, rng: Seed = None, min_rate: float | None = None
) -> Estimate:
    """`min_rate` is the floor under 1 − U_k: by default 1 / (N + 1), as no y_k has a mean above N + 1."""
    if min_rate is None:
        min_rate = 1 / (int(network.population.sum()) + 1)
    make_sampler = partial(_sampler, min_rate=check_number(min_rate, "min_rate", 1e-30, 1))
    return estimate("mci", scale(network), make_sampler, samples, rng)


def _sampler(network: Scaled, min_rate: float) -> Sampler:
    theta, sigma, population, _ = network
    throughput, _ = approximate_means(theta, sigma, population)
    mean = 1 / np.maximum(1 - theta @ throughput, min_rate)
    stretched = theta.T * mean
    log_volume = np.log(mean).sum()

    def log_weights(generator: np.random.Generator, size: int) -> Array:
        draws = generator.standard_exponential((len(mean), size))
        return log_volume + (1 - mean) @ draws + population @ np.log(stretched @ draws + sigma[:, None])

    return log_weights
