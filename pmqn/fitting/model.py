"""The PyMC model behind `fit`."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from threadpoolctl import threadpool_limits

from pmqn.algorithms.kernel import Kernel
from pmqn.core.errors import NumericalError
from pmqn.core.types import Array, Tensor
from pmqn.evidence.observations import Observations
from pmqn.evidence.snapshots.likelihood import Likelihood
from pmqn.fitting.fused_density import compile_for
from pmqn.fitting.inferred.model import joint_model
from pmqn.fitting.inferred.search import InferredPeak
from pmqn.fitting.peak import FitOptions
from pmqn.fitting.pipeline import estimate_and_check
from pmqn.fitting.symbolic import SymbolicPoint
from pmqn.fitting.whitening import NOISE, WHITENED, Whitening, whiten
from pmqn.results.info import FitInfo
from pmqn.tensor.base import ValueAndGradientOp


class FusedDensity(ValueAndGradientOp):
    """The kernel of `fused_density.py`, around a method's own."""

    __props__ = ("kernel", "has_hidden")

    def __init__(self, kernel: Kernel, has_hidden: bool) -> None:
        self.kernel = kernel
        self.has_hidden = has_hidden
        self.process = os.getpid()

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list[list[Array | None]]) -> None:
        if self.process != os.getpid():
            self.process = os.getpid()
            if multiprocessing.current_process().daemon:
                threadpool_limits(1)  # in a chain's own process, BLAS threads only fight the other chains
        super().perform(node, inputs, outputs)

    def make_node(self, z: Tensor, *data: Tensor) -> Apply:
        z = pt.as_tensor(z).astype("float64")
        return Apply(self, [z, *map(pt.as_tensor, data)], [pt.dscalar(), z.type()])

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [(), shapes[0]]

    def build(self) -> Callable[..., Any]:
        return compile_for(self.kernel, self.has_hidden)


def prepare(observations: Observations, options: FitOptions) -> tuple[pm.Model, Whitening, FitInfo]:
    statistics, network = observations.snapshots.statistics, observations.network
    if not network.servers.inferred:
        Likelihood(statistics, options.method).solver.require_gradient()
    peak, info = estimate_and_check(observations, options)
    if not peak.converged:
        raise NumericalError(
            f"The search for the posterior's peak did not converge with method={info.method!r}. "
            "Use method='auto', or a stronger prior."
        )
    if isinstance(peak, InferredPeak):
        whitening = whiten(peak.joint.base)
        return joint_model(peak.joint, whitening), whitening, info
    whitening = whiten(peak)
    n_later = len(peak.conditional.root)
    others = [term for term in peak.posterior.terms if term.sampled != "fused"]
    # Whitening turns normal terms into a standard normal exactly, if no other term shares their blocks.
    all_normal = all(term.sampled == "normal" for term in others)
    with pm.Model(coords={"station": network.stations, "job_class": network.classes}, model=None) as model:
        z = pm.Flat(WHITENED, shape=len(whitening.scale))
        fused = FusedDensity(peak.likelihood.solver.require_gradient()[0], bool(statistics.hidden))
        pm.Potential("states_and_prior", fused(z, *map(pytensor.shared, whitening.packed))[0])
        noise = (pm.Normal if all_normal else pm.Flat)(NOISE, shape=n_later) if n_later else np.zeros(0)
        vector = peak.complete(whitening.symbolic_shares(z), noise, pt)
        point = SymbolicPoint(peak.posterior.parameters, vector)
        pm.Deterministic("demands", point.demands, dims=("station", "job_class"))
        for term in () if all_normal else others:
            pm.Potential(term.name, term.pointwise(point).sum())
    return model, whitening, info
