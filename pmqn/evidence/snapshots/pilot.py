"""The shares that maximise the likelihood, with or without pseudo-counts."""

from collections.abc import Callable

import numpy as np

from pmqn.algorithms.asymptotic.open_network import OpenNetwork
from pmqn.algorithms.numerics.lbfgs import Summit, ascend
from pmqn.core.network import Array
from pmqn.evidence.snapshots.likelihood import Likelihood
from pmqn.posterior.shares import Coordinates

WEAK = 0.5
"""The pseudo-count that keeps every share positive: that of the default prior."""


def tolerance_for(likelihood: Likelihood) -> float:
    """Rounding in the gradient grows with the population, and far more so in a numerical one."""
    jobs = likelihood.statistics.mean_population.sum()
    return 1e-9 + 1e-12 * jobs if likelihood.solver.has_gradient else 1e-5


def preconditioner(guide: OpenNetwork, coordinates: Coordinates) -> Callable[[Array], Array]:
    free = coordinates.pick(guide.own) > 0
    return lambda gradient: free * coordinates.relative(guide.respond(coordinates.balance(gradient)))


def maximise(
    likelihood: Likelihood,
    coordinates: Coordinates,
    pseudo_count: float | Array,
    start: Array | None = None,
    deadline: float = np.inf,
) -> Summit:
    """Maximise the likelihood per snapshot plus Σ pseudo_count · log share.

    A cell with no job and no pseudo-count has its maximum at a share of zero, and gets −inf.
    """
    statistics = likelihood.statistics
    extra = np.broadcast_to(pseudo_count, coordinates.shape)
    guide = OpenNetwork(statistics.filled_queue_length + extra, statistics.servers)
    if start is None:
        with np.errstate(divide="ignore"):
            start = coordinates.relative(np.log(guide.shares))
    start = np.where(coordinates.pick(guide.own) > 0, start, -np.inf)

    def objective(point: Array) -> tuple[float, Array]:
        log_shares = coordinates.log_shares(point)
        shares = np.exp(log_shares)
        value, score = likelihood(shares)
        value += extra[extra > 0] @ log_shares[extra > 0]
        return value, coordinates.pick(score + extra - shares * extra.sum(axis=0))

    return ascend(objective, start, preconditioner(guide, coordinates), tolerance_for(likelihood), deadline)
