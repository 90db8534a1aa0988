"""A PyMC distribution as the prior of each demand."""

from types import ModuleType
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from pmqn.core.errors import InputError
from pmqn.core.types import Array, Tensor
from pmqn.posterior.prior_terms import DemandPrior


class PyMCTerm(DemandPrior):
    """A scalar distribution from ``.dist()``."""

    def __init__(self, distribution: Tensor, shape: tuple[int, ...]) -> None:
        op: Any = getattr(distribution.owner, "op", None)
        sizes = zip(distribution.type.shape[::-1], shape[::-1], strict=False)
        fits = distribution.ndim <= 2 and all(size in (1, None, wanted) for size, wanted in sizes)
        if getattr(op, "ndim_supp", None) != 0 or not distribution.dtype.startswith("float") or not fits:
            raise InputError(
                f"A PyMC prior must be a continuous scalar distribution that broadcasts to {shape}, such as "
                "pm.Gamma.dist(2, 100). For any other prior, use pmqn.ClosedNetwork in a model of your own."
            )
        self.distribution = distribution
        self.family = type(op).__name__.removesuffix("RV")
        logs = pt.tensor("log_demands", shape=shape)
        density = self.log_density(logs, pt)
        slope = pt.grad(density.sum(), logs)
        self._evaluate = pytensor.function(
            [logs], [density, slope, -pt.grad(slope.sum(), logs)], mode="FAST_COMPILE"
        )

    def _in_numpy(self, log_demands: Array) -> list[Array]:
        with np.errstate(all="ignore"):  # PyMC evaluates both sides of a switch
            return self._evaluate(log_demands)

    def log_density(self, log_demands: Array, xp: ModuleType) -> Array:
        if xp is np:
            return self._in_numpy(log_demands)[0]
        return pm.logp(self.distribution, pt.exp(log_demands)) + log_demands

    def draw_logs(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        draws = pm.draw(self.distribution, int(np.prod(shape)), rng, mode="FAST_COMPILE")
        whole = np.array([np.broadcast_to(draw, shape).ravel() for draw in draws])
        return np.log(np.maximum(whole.diagonal().reshape(shape), 1e-300))  # each demand has its own draw

    def derivatives(self, log_demands: Array) -> tuple[Array, Array]:
        _, slope, curvature = self._in_numpy(log_demands)
        return slope, np.maximum(curvature, 0)
