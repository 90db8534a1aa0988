"""The data that a fit was made from, and how to draw others like them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmqn.core.network import Network, check_network
from pmqn.core.servers import Servers
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.evidence.load_levels import Levels
from pmqn.evidence.snapshots.populations import drop_miscounts
from pmqn.evidence.snapshots.statistics import group_rows
from pmqn.fitting.load_tests.answer import at_level
from pmqn.load_curve.curve import Curve
from pmqn.solving.performance import solve
from pmqn.solving.simulation import draw_states

MOST_AVERAGED = 2000
"""The snapshots drawn for a mean. The error of a mean of more is scaled down from theirs."""


class Replicated(NamedTuple):
    """An observed variable. `draw` takes demands, servers and a generator."""

    name: str
    dims: tuple[str, ...]
    observed: Array
    draw: Callable[[Array, Servers, np.random.Generator], Array]


def of_snapshots(given: States, most: int | None = None) -> Replicated:
    """Evenly thinned to `most`. A station that a snapshot missed holds −1, in the data and in the draws."""
    states, populations = drop_miscounts(given)
    rows = np.unique(
        np.linspace(0, len(states) - 1, min(most or len(states), len(states))).round().astype(int)
    )
    seen = True if states.observed is None else states.observed[rows, :, None]
    loads, group = group_rows(populations[rows])

    def draw(demands: Array, servers: Servers, rng: np.random.Generator) -> Array:
        counts = np.empty((len(rows), *demands.shape), np.int64)
        for j, jobs in enumerate(loads):
            network = check_network(demands, jobs, servers)
            counts[group == j] = draw_states(network, int((group == j).sum()), rng)
        return np.where(seen, counts, -1)

    observed = np.where(seen, states.counts[rows].astype(np.int64), -1)
    return Replicated("states", ("snapshot", "station", "job_class"), observed, draw)


def of_means(means: Array, n_samples: float) -> Replicated:
    size = int(min(n_samples, MOST_AVERAGED))
    jobs = means.sum(axis=0).round().astype(np.int64)

    def draw(demands: Array, servers: Servers, rng: np.random.Generator) -> Array:
        drawn = draw_states(Network(demands, jobs, servers), size, rng).mean(axis=0)
        if n_samples <= MOST_AVERAGED:
            return drawn
        expected = solve(demands, jobs, servers.spec).queue_length
        return expected + (drawn - expected) * np.sqrt(size / n_samples)

    return Replicated("queue_length", ("station", "job_class"), means, draw)


def draw_throughputs(
    levels: Levels, curve: Curve, counts: Array, rng: np.random.Generator, think_time: Array
) -> Array:
    """(draws, levels, classes), as measured. `counts` (levels, resources) are numbers of servers."""
    rates = np.stack(
        [at_level(levels, curve, i, counts[i], think_time[i]).throughput for i in range(len(levels.test))],
        axis=1,
    )
    return rates * np.exp(np.nan_to_num(levels.test.throughput_error) * rng.standard_normal(rates.shape))
