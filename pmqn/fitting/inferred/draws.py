"""Draws of the demands and the numbers of servers together, without a sampler."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from pmqn.core.types import Array
from pmqn.fitting.inferred.joint import Joint, Node
from pmqn.posterior.count_prior import count_at
from pmqn.posterior.parameters import Point

N_PROPOSALS = 2000


class Draws(NamedTuple):
    demands: Array  # (draws, stations, classes)
    servers: Array  # (draws, inferred)
    effective: float  # how many independent ones they are worth


@dataclass(frozen=True, eq=False)
class CountedPoint(Point):
    """Draws that each have their own `counts` (draws, inferred) of servers at the inferred `stations`."""

    stations: tuple[int, ...]
    counts: Array

    def unscaled_throughput(self) -> Array:
        return self.scale.throughput.with_counts(self.shares, self.stations, self.counts)


def draw_jointly(joint: Joint, vectors: Array, rng: np.random.Generator) -> Draws:
    """`vectors` are draws of the other parameters with the servers at the base. Each gets its own counts."""
    size = len(vectors)
    base = joint.base.vector
    if len(joint.counts) == 1:
        scores = _stratified(size, 1, rng)
        effective = float(size)
    else:
        scores, effective = _resampled(joint, size, rng)
    levels, node, _ = joint.at(scores)
    moved = base + node.move + (vectors - base) * np.exp(node.log_widening)
    counts = count_at(levels)
    point = CountedPoint(joint.parameters(node.ridge), moved, joint.profile.stations, counts)
    return Draws(point.demands, counts, effective)


def _stratified(size: int, n_stations: int, rng: np.random.Generator) -> Array:
    scores = special.ndtri((np.arange(size) + 0.5) / size)
    return np.column_stack([rng.permutation(scores) for _ in range(n_stations)])


def _resampled(joint: Joint, size: int, rng: np.random.Generator) -> tuple[Array, float]:
    """Importance weights restore the dependence between stations that their separate grids leave out."""
    scores = _stratified(N_PROPOSALS, len(joint.counts), rng)
    levels, nodes, stretch = joint.at(scores)
    rows = zip(count_at(levels), zip(*nodes, strict=True), strict=True)
    weights = special.softmax(stretch + [joint.log_marginal(counts, Node(*node)) for counts, node in rows])
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(size) + 0.5) / size)
    return scores[rng.permutation(chosen)], float(1 / (weights @ weights))
