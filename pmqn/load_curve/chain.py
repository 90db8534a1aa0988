"""A short run of Hamiltonian Monte Carlo, which needs no PyMC.

A load test's posterior is skewed and often one-sided, so its curvature at the peak says little. This chain
gives `fit_map` its intervals, and gives PyMC its coordinates.
"""

from typing import NamedTuple

import numpy as np
import scipy  # which loads optimize on first use, so that a fit to snapshots never does

from pmqn.core.deadline import check_time
from pmqn.core.errors import NumericalError
from pmqn.core.types import Array
from pmqn.load_curve.coordinates import LOG_DENSITY, Coordinates, plain, value_and_gradient
from pmqn.load_curve.density import HEADROOM, SHARPNESS, Problem

WARM_UP = (50, 100, 250)
"""The draws in each round. After a round, the coordinates are fitted anew."""
ACCEPTANCE = 0.85
DISTANCE = 2.0
"""The mean length of a trajectory, in standard deviations."""
MAX_STEPS = 60
IMPOSSIBLE = 1e12


class Chain(NamedTuple):
    coordinates: Coordinates
    step: float
    draws: Array  # (draws, free parameters)


def start(problem: Problem) -> Chain:
    """At the peak, in coordinates from the curvature there."""
    coordinates = plain(problem.n_parameters)
    identity = coordinates.root

    def loss(point: Array) -> tuple[float, Array]:
        value, gradient = value_and_gradient(point, coordinates, problem, LOG_DENSITY)
        return min(-value, IMPOSSIBLE), -gradient

    guesses = (-0.3 * identity[HEADROOM], -identity[SHARPNESS], 0.4 * identity[HEADROOM])
    searches = (scipy.optimize.minimize(loss, guess, jac=True, method="BFGS", tol=0.01) for guess in guesses)
    best = min(searches, key=lambda found: found.fun)
    if best.fun >= IMPOSSIBLE:
        raise NumericalError("No curve could be fitted to these levels. Check their figures and units.")
    stiffness = (
        np.array([loss(best.x + 0.01 * row)[1] - loss(best.x - 0.01 * row)[1] for row in identity]) / 0.02
    )
    values, axes = np.linalg.eigh((stiffness + stiffness.T) / 2)
    root = np.ascontiguousarray(axes / np.sqrt(np.maximum(values, 1)))
    return Chain(coordinates._replace(centre=best.x, root=root), 0.3, coordinates.to_free(best.x[None]))


def warm_up(problem: Problem, chain: Chain, rng: np.random.Generator) -> Chain:
    for size in WARM_UP:
        chain = advance(problem, chain, size, rng, tune=True)
        chain = chain._replace(coordinates=chain.coordinates.refitted(chain.draws))
    return advance(problem, chain, WARM_UP[0], rng, tune=True)


def advance(problem: Problem, chain: Chain, size: int, rng: np.random.Generator, tune: bool = False) -> Chain:
    """The chain with the next `size` draws in place of its last ones."""
    coordinates, step, _ = chain
    z = coordinates.from_free(chain.draws[-1:])[0]
    value, gradient = value_and_gradient(z, coordinates, problem, LOG_DENSITY)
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
            trial_value, trial_gradient = value_and_gradient(trial, coordinates, problem, LOG_DENSITY)
            if not trial_value > before - 1000:
                break
            momentum = momentum + length / 2 * trial_gradient
        chance = np.exp(min(trial_value - momentum @ momentum / 2 - before, 0))
        if rng.random() < chance:
            z, value, gradient = trial, trial_value, trial_gradient
        if tune:
            step *= np.exp((chance - ACCEPTANCE) / np.sqrt(i + 2))
        draws[i] = z
    return Chain(coordinates, step, coordinates.to_free(draws))


def effective_size(draws: Array) -> float:
    """How many independent draws the worst parameter's are worth, from the means of 20 batches."""
    means = np.array([batch.mean(axis=0) for batch in np.array_split(draws, 20)])
    return float((len(means) * draws.var(axis=0) / np.maximum(means.var(axis=0, ddof=1), 1e-300)).min())
