"""Importance sampling: from log weights to an estimate of log G and its standard error."""

import math
from collections.abc import Callable

import numpy as np

from pmqn.algorithms.budget import check_work
from pmqn.algorithms.kernel import Estimate
from pmqn.algorithms.scaled import Scaled
from pmqn.core.errors import InputError, NumericalError
from pmqn.core.numbers import as_generator, check_number
from pmqn.core.types import Array, Seed

Sampler = Callable[[np.random.Generator, int], Array]

BATCH_ENTRIES = 2**16  # small enough to stay in the cache


def estimate(
    method: str, network: Scaled, make_sampler: Callable[[Scaled], Sampler], samples: int, rng: Seed
) -> Estimate:
    """Average `samples` weights, whose logarithms a sampler draws a batch at a time.

    The standard error comes from the weights' own variance. It is near 1 where one weight dominates,
    and the true error may then be far larger.
    """
    if not check_number(samples, "samples", 2, 1e15).is_integer():
        raise InputError(f"samples is {samples!r}, but must be a whole number.")
    samples = int(samples)
    generator = as_generator(rng, "rng")
    n_queues, n_classes = network.theta.shape
    if n_queues == 0:
        return Estimate(network.log_g_of_delays(), 0.0)
    width = n_queues + n_classes
    check_work(method, samples * width * (15 + 0.1 * n_queues), "fewer samples")

    sampler = make_sampler(network)
    batch = max(BATCH_ENTRIES // width, 16)
    peak, total, squares = -math.inf, 0.0, 0.0
    for done in range(0, samples, batch):
        log_weights = sampler(generator, min(batch, samples - done))
        highest = float(log_weights.max())
        if not math.isfinite(highest):
            raise NumericalError(f'method={method!r} drew a weight that is not finite. Use method="auto".')
        shrink = math.exp(min(peak - highest, 0))
        peak = max(peak, highest)
        weights = np.exp(log_weights - peak)
        total = total * shrink + float(weights.sum())
        squares = squares * shrink**2 + float(weights @ weights)
    relative_variance = max(samples * squares / total**2 - 1, 0) / (samples - 1)
    return Estimate(network.offset + peak + math.log(total / samples), math.sqrt(relative_variance))
