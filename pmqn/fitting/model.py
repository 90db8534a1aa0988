"""The PyMC model behind `fit`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from pmqn.algorithms.method import Method, as_method
from pmqn.core.errors import NumericalError
from pmqn.evidence.observations import Evidence, gather
from pmqn.evidence.snapshots.likelihood import Likelihood
from pmqn.fitting.fused_density import compile_for
from pmqn.fitting.pipeline import announce, appraise
from pmqn.fitting.whitening import Whitening, product, whiten
from pmqn.results.info import FitInfo
from pmqn.tensor.api import log_g_grad
from pmqn.tensor.ops import ValueAndGradientOp

WHITENED, NOISE = "whitened", "throughput_error"


class LogPosterior(ValueAndGradientOp):
    """The kernel of `pmqn.fitting.fused_density`, around a method's own."""

    __props__ = ("module", "function", "has_hidden")

    def __init__(self, module: str, function: str, has_hidden: bool) -> None:
        super().__init__(module, function)
        self.has_hidden = has_hidden

    def make_node(self, z: Any, *data: Any) -> Apply:
        z = pt.as_tensor(z).astype("float64")
        return Apply(self, [z, *map(pt.as_tensor, data)], [pt.dscalar(), z.type()])

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [(), shapes[0]]

    def build(self) -> Callable[..., Any]:
        return compile_for(self.kernel, self.has_hidden)


def prepare(
    evidence: Evidence, prior: Any, method: Method, independent: bool, checks: bool, seed: Any
) -> tuple[pm.Model, Whitening, FitInfo]:
    Likelihood(evidence.statistics, method).solver.require_gradient()
    estimation, info = appraise(evidence, prior, method, independent, checks, seed)
    if not estimation.converged:
        raise NumericalError(
            f"The search for the posterior's peak did not converge with method={info.method!r}. "
            "Use method='auto', or a stronger prior."
        )
    whitening, target, statistics = whiten(estimation), estimation.target, evidence.statistics
    solver = target.likelihood.solver
    with pm.Model(coords={"station": evidence.stations, "job_class": evidence.classes}, model=None) as model:
        z = pm.Flat(WHITENED, shape=len(estimation.peak))
        op = LogPosterior(solver.module, solver.function, bool(statistics.hidden))
        pm.Potential("states_and_prior", op(z, *map(pytensor.shared, whitening.packed))[0])
        demands = pm.Deterministic("demands", _demands(whitening, z), dims=("station", "job_class"))
        if target.prior.on_demands is not None:
            densities = target.prior.on_demands.symbolic(pt.log(demands))
            pm.Potential("demand_prior", pt.switch(target.anchors.fixed, 0.0, densities).sum())
    return model, whitening, info


def _demands(whitening: Whitening, z: Any) -> Any:
    """`pmqn.posterior.density.Target.demands` as a graph."""
    target, point = whitening.estimation.target, whitening.symbolic_point(z)
    anchors, adjustment, coordinates = target.anchors, target.adjustment, target.coordinates
    ratios = pt.exp(pt.zeros(anchors.summed.size)[coordinates.cells].set(point)).reshape(coordinates.shape)
    scale = anchors.values / ((ratios * anchors.summed).sum(axis=0) + anchors.by_throughput)
    if anchors.by_throughput.any():
        statistics = target.likelihood.statistics
        servers = statistics.servers.with_delay
        padded = pt.concatenate([ratios, np.zeros((1, coordinates.shape[1]))]) if servers.probe else ratios
        gradients = log_g_grad(
            padded, statistics.populations, servers, method=target.likelihood.informative.method
        )
        throughput = product(gradients[:, int(np.argmax(servers.is_delay))].T, statistics.weights)
        scale = pt.switch(anchors.by_throughput, throughput / anchors.values, scale)
    if adjustment.throughput_noise.size:
        noise = pm.Normal(NOISE, shape=adjustment.throughput_noise.shape[1])
        scale *= pt.exp(
            -product(adjustment.throughput_slope, point - adjustment.centre)
            - product(adjustment.throughput_noise, noise)
        )
    return pt.switch(anchors.fixed, anchors.values, ratios * scale)


def build_model(
    data: Any,
    *,
    servers: Any = None,
    think_time: Any = None,
    total_demand: Any = None,
    throughput: Any = None,
    n_samples: float | None = None,
    prior: Any = "weak",
    method: str | Method = "auto",
    independent: bool = False,
    checks: bool = True,
    random_seed: Any = None,
    **options: Any,
) -> pm.Model:
    """The model that `fit` samples, to inspect or extend. The arguments are those of `fit`.

    Its free variable ``whitened`` is nearly a standard normal. ``model["demands"]`` is a differentiable
    function of it with dims (station, job_class), on which further terms can be built. The likelihood and
    the prior are one potential, so for predictive checks write a model with `ClosedNetwork`. To predict from
    its draws, wrap ``posterior["demands"]`` in `NetworkDraws`.

    Returns
    -------
    pymc.Model
    """
    chosen = as_method(method, options)
    evidence = gather(data, servers, think_time, total_demand, throughput, n_samples)
    model, _, info = prepare(evidence, prior, chosen, independent, checks, random_seed)
    announce(info)
    return model
