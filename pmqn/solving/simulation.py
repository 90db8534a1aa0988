"""Draws from a network's stationary distribution."""

import numpy as np
from numpy.typing import ArrayLike

from pmqn.algorithms.budget import MAX_TABLE_ENTRIES
from pmqn.algorithms.monte_carlo.chain import Chain
from pmqn.core.errors import BudgetError
from pmqn.core.network import Network, check_network
from pmqn.core.numbers import as_generator, check_count
from pmqn.core.types import Array, Seed, ServerList
from pmqn.solving import backtracking

MAX_EXACT_ENTRIES = 3e7


def sample_states(
    demands: ArrayLike,
    population: ArrayLike,
    servers: ServerList | None = None,
    *,
    size: int,
    rng: Seed = None,
) -> Array:
    """Draw snapshots of a network in its steady state.

    Draws are exact and independent where the convolution tables have at most 3e7 entries. Beyond that
    they come from a Markov chain with the same distribution, thinned until they are nearly independent.

    Parameters
    ----------
    demands, population, servers
        The network, as for `log_g`.
    size : int
        The number of snapshots.
    rng : int or numpy.random.Generator, optional
        A seed or a generator.

    Returns
    -------
    ndarray of int, (size, stations, classes)
        The number of jobs of each class at each station.

    Examples
    --------
    >>> import math, pmqn
    >>> counts = pmqn.sample_states([[0.1], [1.0]], [8], [1, math.inf], size=200, rng=0)
    >>> counts.shape, int(counts[0].sum())
    ((200, 2, 1), 8)
    """
    network = check_network(demands, population, servers)
    if check_count(size, "size") * network.demands.size > 4 * MAX_TABLE_ENTRIES:
        raise BudgetError(f"{size:,} snapshots of this network would take over 8 GB. Draw them in parts.")
    return draw_states(network, int(size), as_generator(rng))


def draw_states(
    network: Network, size: int, rng: np.random.Generator, limit: float = MAX_EXACT_ENTRIES
) -> Array:
    """`sample_states` for a checked network, exact where the tables have at most `limit` entries."""
    demands, population, servers = network.demands, network.population, network.servers
    jobs = population.astype(np.float64)
    states = np.zeros((size, *demands.shape), np.int64)
    if size and servers.n_queues and population.any():
        limit = limit if servers.thrashing is None else MAX_TABLE_ENTRIES / 2  # the chain cannot serve
        tables_fit = backtracking.table_entries(jobs, servers.rates) <= limit
        if not (tables_fit and backtracking.draw(demands, jobs, servers.rates, rng, states)):
            return Chain(network, rng).states(size)
    if servers.has_delay:
        delays = demands[servers.is_delay].T
        odds = delays + ~delays.any(axis=1, keepdims=True)
        thinking = rng.multinomial(population - states.sum(axis=1), odds / odds.sum(axis=1, keepdims=True))
        states[:, servers.is_delay] = thinking.transpose(0, 2, 1)
    return states
