"""Draws from the prior, as values of the free variables of the model behind `fit`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.types import Array
from pmqn.fitting.whitening import NOISE, WHITENED, Whitening
from pmqn.load_curve import chain
from pmqn.load_curve.coordinates import Coordinates
from pmqn.load_curve.density import Problem
from pmqn.posterior.prior_terms import DemandPrior

OWN_MODEL = "For draws from the prior, write the model with pmqn.ClosedNetwork."
N_CURVES = 2000


@dataclass(frozen=True, eq=False)
class SnapshotPrior:
    """A class that is anchored by the data's own throughput keeps that throughput."""

    whitening: Whitening
    infers_servers: bool

    def __call__(self, name: str, earlier: Mapping[str, Array], rng: np.random.Generator) -> Array:
        peak = self.whitening.peak
        anchors, prior = peak.observations.anchors, peak.prior.term
        if self.infers_servers:
            raise InputError(
                f"This model covers only the numbers of servers that its data allow. {OWN_MODEL}"
            )
        if name == NOISE:
            origin = peak.complete(self.whitening.shares(earlier[WHITENED][None])[0], np.zeros(1))
            return np.linalg.solve(peak.conditional.root, -origin[len(self.whitening.scale) :])
        logs = prior.draw_logs(anchors.fixed.shape, rng)
        if isinstance(prior, DemandPrior):
            if not anchors.fixed.any(axis=0).all():
                raise InputError(
                    f"This prior on demands is restricted by an anchor that ties them. {OWN_MODEL}"
                )
            logs = np.where(anchors.fixed, np.log(anchors.values), logs)
        return self.whitening.whitened(peak.pilot.coordinates.relative(logs))


@dataclass(frozen=True, eq=False)
class CurvePrior:
    """It is the prior given the lowest level, which sets the scale of time."""

    problem: Problem
    coordinates: Coordinates

    @cached_property
    def _draws(self) -> Array:
        rng = np.random.default_rng(0)
        problem = self.problem
        lowest = problem._replace(
            levels=problem.levels[:1].copy(), class_variances=problem.class_variances + 1e9
        )
        run = chain.advance(lowest, chain.warm_up(lowest, chain.start(lowest), rng), N_CURVES, rng)
        return self.coordinates.from_free(run.draws)

    def __call__(self, name: str, earlier: Mapping[str, Array], rng: np.random.Generator) -> Array:
        return rng.choice(self._draws)
