"""The joint posterior of the demands and the numbers of servers c.

The shares that fit best move with c, along a ridge. The shares block counts from that ridge, and so given c
the posterior is the usual one, with the usual adjustment for correlation at its temperature τ. The count has
its own, τ_c, which the `excess` (1/τ_c − 1/τ) × the profile log-likelihood gives it.

Each count is integrated on a grid, with Laplace's approximation for the other parameters at every node.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from types import ModuleType
from typing import NamedTuple

import numpy as np

from pmqn.core.types import Array
from pmqn.evidence.snapshots.profile import Profile
from pmqn.evidence.snapshots.term import SnapshotTerm
from pmqn.evidence.utilization import Utilization
from pmqn.fitting.inferred.grid import NEGLIGIBLE, Curve, Grid, find_grid, levels_at_scores
from pmqn.fitting.peak import Peak
from pmqn.posterior.count_prior import CountPrior, count_at
from pmqn.posterior.density import Posterior, invert
from pmqn.posterior.parameters import Parameters
from pmqn.posterior.term import Term

WIDER = 0.6
"""With several stations, each grid holds the others fixed. This power of its density covers their moves."""


class Node(NamedTuple):
    """The posterior given the counts, beside that at the base."""

    excess: Array  # ()
    log_volume: Array  # () half the log determinant of the covariance
    move: Array  # (parameters,) of the peak
    log_widening: Array  # (parameters,) of the standard deviations
    ridge: Array  # (shares,) how far the origin of the shares block has moved


class Marginal(NamedTuple):
    """One station's count and its `Node`, as functions of a standard normal score."""

    curve: Curve  # its level, and then the fields of its node
    quantiles: Array  # the counts at 2.5%, 50% and 97.5%
    converged: bool


@dataclass(frozen=True, eq=False)
class Joint:
    """`base` is the fit with the servers fixed at `counts`, which are near their estimate."""

    profile: Profile
    prior: CountPrior
    counts: Array
    base: Peak

    @cached_property
    def others(self) -> tuple[Term, ...]:
        """Every term but the snapshots'."""
        terms = []
        for evidence in self.base.observations.others:
            term = evidence.term(self.base.pilot)
            if isinstance(evidence, Utilization):
                # However dense they are, snapshots do not show what share of an unknown count is busy.
                whole = evidence.whole_term(self.base.pilot)
                unknown = np.isin(evidence.stations, self.profile.stations) & ~evidence.in_cores
                usual = getattr(term, "precision", 0.0)
                term = replace(whole, precision=np.where(unknown, whole.precision, usual))
            terms += [] if term is None else [term]
        return (*terms, self.base.prior.term)

    def parameters(self, ridge: Array) -> Parameters:
        parameters = self.base.posterior.parameters
        return replace(parameters, shares=parameters.shares.moved(ridge))

    def given(self, counts: Array, ridge: Array) -> tuple[SnapshotTerm, Posterior]:
        likelihood = self.profile.likelihood(counts)
        snapshots = SnapshotTerm(likelihood, self.base.pilot.adjustment)
        scale = replace(self.base.point.scale, throughput=likelihood.throughput)
        return snapshots, Posterior(replace(self.parameters(ridge), scale=scale), (snapshots, *self.others))

    def log_marginal(self, counts: Array, node: Node) -> float:
        """The log density of the counts' levels, less a constant."""
        snapshots, posterior = self.given(counts, node.ridge)
        density = posterior.density(self.base.vector + node.move)[0]
        density += snapshots.n_effective * self.profile.log_weight(counts)
        return float(density + node.excess + node.log_volume + self.prior.log_density(np.log(counts)).sum())

    def at(self, scores: Array, xp: ModuleType = np) -> tuple[Array, Node, Array]:
        """For (..., inferred) normal scores: the levels, their node, and the weight that the change gives."""
        each = [(marginal.curve, scores[..., j]) for j, marginal in enumerate(self.marginals)]
        rows = [curve(score, xp) for curve, score in each]
        total = reduce(add, rows)
        size = len(self.base.vector)
        move, widening, ridge = (total[..., 3 + i * size : 3 + (i + 1) * size] for i in range(3))
        node = Node(total[..., 1], total[..., 2], move, widening, ridge)
        stretch = reduce(add, (curve.log_stretch(score, xp) for curve, score in each))
        return xp.stack([row[..., 0] for row in rows], axis=-1), node, stretch

    @cached_property
    def marginals(self) -> tuple[Marginal, ...]:
        return tuple(self._marginal(j) for j in range(len(self.counts)))

    def _marginal(self, j: int) -> Marginal:
        crowding, temperature = self.profile.snapshots.crowding[j], self.base.pilot.adjustment.temperature
        own = 1.0 if self.base.options.independent else crowding.temperature(self.counts[j], temperature)
        nodes: dict[float, tuple[Node, bool]] = {}

        def log_density(level: float) -> float:
            counts = with_level(self.counts, j, level)
            nodes[level] = self._node(counts, 1 / own - 1 / temperature)
            return self.log_marginal(counts, nodes[level][0])

        grid = find_grid(log_density, crowding.most, self.prior.highest)
        found, converged = zip(*(nodes[level] for level in grid.levels), strict=True)
        levels = levels_at_scores(grid, 1.0 if len(self.counts) == 1 else WIDER)
        rows = interpolate(levels, grid.levels, np.array([np.hstack(node) for node in found]))
        settled = bool(np.array(converged)[grid.relative > -NEGLIGIBLE].all())
        return Marginal(Curve(np.column_stack([levels, rows])), count_quantiles(grid), settled)

    def _node(self, counts: Array, weight: float) -> tuple[Node, bool]:
        """Also whether its searches converged."""
        base = self.base
        best = self.profile.best(counts)
        origin = self.profile.best(self.counts)
        ridge = best.pilot.block - origin.pilot.block
        excess = np.array(weight * (best.log_likelihood - origin.log_likelihood))
        snapshots, posterior = self.given(counts, ridge)
        nothing = np.zeros_like(base.vector)
        if not np.isfinite(base.prior.term.pointwise(posterior.at(base.vector))).all():
            return Node(excess, np.array(0.0), nothing, nothing, ridge), True  # the prior rules it out
        vector, converged = snapshots.maximise(posterior, base.pseudo_counts, base.vector, rough=True)
        covariance = invert(posterior.precision(vector))
        widening = np.log(np.diag(covariance) / np.diag(base.covariance)) / 2
        volume = (np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(base.covariance)[1]) / 2
        return Node(excess, volume, vector - base.vector, widening, ridge), converged and best.pilot.converged


def with_level(counts: Array, j: int, level: float) -> Array:
    return np.where(np.arange(len(counts)) == j, np.exp(level), counts)


def count_quantiles(grid: Grid) -> Array:
    return count_at(grid.quantiles(np.array([0.025, 0.5, 0.975])))


def interpolate(at: Array, levels: Array, rows: Array) -> Array:
    """Linearly, between the `rows` that go with `levels`."""
    return np.tensordot([np.interp(at, levels, unit) for unit in np.eye(len(levels))], rows, (0, 0))
