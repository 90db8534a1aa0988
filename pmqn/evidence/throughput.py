"""The completions counted in a trace, as evidence on the scale of each class that has no other anchor."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.evidence.snapshots.blocks import Blocks, block_sums
from pmqn.evidence.snapshots.evidence import Snapshots
from pmqn.evidence.snapshots.long_run import long_run_variance
from pmqn.evidence.snapshots.pilot import Pilot
from pmqn.posterior.anchors import Anchors
from pmqn.posterior.parameters import Point
from pmqn.posterior.term import Curvature, Term

LEAST_ERROR = 1e-9
"""In a log throughput. A rate that never varies would otherwise have an infinite precision."""


@dataclass(frozen=True, eq=False)
class Completions:
    counts: Array  # (blocks, classes) sums of the completion rate
    blocks: Blocks
    anchoring: Array  # (classes,)

    @classmethod
    def find(cls, states: States, snapshots: Snapshots, anchors: Anchors) -> Self | None:
        if states.completion_rate is None or snapshots.blocks is None:
            return None
        counts = block_sums(states.completion_rate, snapshots.blocks.sizes[0])
        return cls(counts, snapshots.blocks, anchors.measured)

    def pulls(self, pilot: Pilot, classes: Array) -> Array:
        """(blocks, those classes) a block's share of the completions, less the share expected at its load."""
        tally = self.blocks.tally
        rates = pilot.likelihood.throughput.by_population(pilot.shares)
        n_hidden = tally.constants.max() + 1 - len(rates)
        seen = self.counts[:, classes]
        expected = tally.combine(np.pad(rates, ((0, n_hidden), (0, 0))))[:, classes]
        return seen / seen.sum(axis=0) - expected / expected.sum(axis=0)

    def term(self, pilot: Pilot) -> Term | None:
        """A throughput counted in the same trace errs with the states, so it is regressed on them."""
        influence = pilot.adjustment.influence
        if influence is None or not self.anchoring.any():
            return None
        pulls = self.pulls(pilot, self.anchoring)
        n = len(influence.deviation)
        spread = np.maximum(np.sqrt(long_run_variance(pulls).cautious), LEAST_ERROR)[:, None]
        joint = influence.correlation(pulls)
        regression = np.linalg.solve(joint[:n, :n], joint[:n, n:]).T
        slope = np.zeros((len(spread), len(pilot.block)))
        slope[:, influence.linked] = spread * regression / np.maximum(influence.deviation, 1e-300)
        whiten = np.linalg.inv(spread * np.linalg.cholesky(joint[n:, n:] - regression @ joint[:n, n:]))
        return ThroughputTerm(whiten @ np.hstack([-slope, np.eye(len(slope))]), pilot.adjustment.centre)


@dataclass(frozen=True, eq=False)
class ThroughputTerm(Term):
    """`loadings` turn the parameters' distance from the shares `centre` into independent standard normals."""

    loadings: Array  # (measured classes, parameters)
    centre: Array
    name = "throughput"
    sampled = "normal"

    def _errors(self, point: Point) -> Array:
        return (self.loadings * (point.vector - point.parameters.join(shares=self.centre))).sum(axis=1)

    def pointwise(self, point: Point) -> Array:
        return -0.5 * self._errors(point) ** 2

    def gradient(self, point: Point) -> Array:
        return -self._errors(point) @ self.loadings

    def curvature(self, point: Point) -> Curvature:
        return lambda direction: self.loadings @ direction @ self.loadings
