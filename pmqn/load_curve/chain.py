"""A short run of Hamiltonian Monte Carlo, which needs no PyMC.

A load test's posterior is skewed and often one-sided, so its curvature at the peak says little. This chain
gives `fit_map` its intervals, and gives PyMC coordinates in which the posterior is about a standard normal.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from pmqn.core.deadline import check_time
from pmqn.core.errors import NumericalError
from pmqn.core.types import Array
from pmqn.load_curve.density import HEADROOM, SHARPNESS, Problem, value_and_gradient

WARM_UP = (40, 60, 120)
"""The draws in each round. After a round, the coordinates are whitened anew."""
ACCEPTANCE = 0.85
DISTANCE = 2.0
"""The mean length of a trajectory, in standard deviations."""
MAX_STEPS = 60
IMPOSSIBLE = 1e12


class Chain(NamedTuple):
    """The free parameters are centre + root @ z, with z about a standard normal."""

    centre: Array
    root: Array
    step: float
    draws: Array  # (draws, parameters)


def start(problem: Problem) -> Chain:
    """At the peak, in coordinates from the curvature there."""
    peak, identity = _peak(problem), np.eye(problem.n_parameters)
    slopes = [
        [value_and_gradient(side * row, peak, identity, problem, -1)[1] for row in identity]
        for side in (-0.02, 0.02)
    ]
    stiffness = np.subtract(*slopes) / 0.04
    values, axes = np.linalg.eigh((stiffness + stiffness.T) / 2)
    return Chain(peak, np.ascontiguousarray(axes / np.sqrt(np.maximum(values, 1))), 0.3, peak[None])


def warm_up(problem: Problem, chain: Chain, rng: np.random.Generator) -> Chain:
    for size in WARM_UP:
        chain = advance(problem, chain, size, rng, tune=True)
        # So few draws need the earlier covariance to lean on.
        weight = size / (size + 3 * len(chain.centre))
        covariance = weight * np.cov(chain.draws.T) + (1 - weight) * chain.root @ chain.root.T
        chain = chain._replace(centre=chain.draws.mean(axis=0), root=np.linalg.cholesky(covariance))
    return advance(problem, chain, WARM_UP[0], rng, tune=True)


def _peak(problem: Problem) -> Array:
    origin, identity = np.zeros(problem.n_parameters), np.eye(problem.n_parameters)

    def loss(point: Array) -> tuple[float, Array]:
        value, gradient = value_and_gradient(point, origin, identity, problem, -1)
        return min(-value, IMPOSSIBLE), -gradient

    starts = (
        headroom * identity[HEADROOM] + sharpness * identity[SHARPNESS]
        for headroom, sharpness in ((-1, 0), (0, -1), (1, 0))
    )
    best = min(
        (optimize.minimize(loss, point, jac=True, method="BFGS", tol=0.01) for point in starts),
        key=lambda found: found.fun,
    )
    if best.fun >= IMPOSSIBLE:
        raise NumericalError("No curve could be fitted to these levels. Check their figures and units.")
    return best.x


def advance(problem: Problem, chain: Chain, size: int, rng: np.random.Generator, tune: bool = False) -> Chain:
    """The chain with the next `size` draws in place of its last ones."""
    centre, root, step, _ = chain
    z = np.linalg.solve(root, chain.draws[-1] - centre)
    value, gradient = value_and_gradient(z, centre, root, problem, -1)
    draws = np.empty((size, len(z)))
    for i in range(size):
        check_time()
        # A step of random length gets through the narrow parts of the posterior now and then.
        length = step * rng.uniform(0.4, 1.3)
        momentum = rng.standard_normal(len(z))
        before = value - momentum @ momentum / 2
        trial, trial_value, trial_gradient = z, value, gradient
        for _ in range(min(int(DISTANCE * rng.uniform(0.5, 1.5) / length) + 1, MAX_STEPS)):
            momentum = momentum + length / 2 * trial_gradient
            trial = trial + length * momentum
            trial_value, trial_gradient = value_and_gradient(trial, centre, root, problem, -1)
            if not trial_value > before - 1000:
                break
            momentum = momentum + length / 2 * trial_gradient
        chance = np.exp(min(trial_value - momentum @ momentum / 2 - before, 0))
        if rng.random() < chance:
            z, value, gradient = trial, trial_value, trial_gradient
        if tune:
            step *= np.exp((chance - ACCEPTANCE) / np.sqrt(i + 2))
        draws[i] = centre + root @ z
    return Chain(centre, root, step, draws)


def effective_size(draws: Array) -> float:
    """How many independent draws the worst parameter's are worth, from the means of 20 batches."""
    means = np.array([batch.mean(axis=0) for batch in np.array_split(draws, 20)])
    return float((len(means) * draws.var(axis=0) / np.maximum(means.var(axis=0, ddof=1), 1e-300)).min())
