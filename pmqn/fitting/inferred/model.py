"""The PyMC model behind `fit`, where numbers of servers are inferred."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pmqn.core.types import Array, Tensor
from pmqn.evidence.snapshots.profile import EXACT
from pmqn.fitting.inferred.joint import Joint
from pmqn.fitting.symbolic import SymbolicPoint
from pmqn.fitting.whitening import NOISE, WHITENED, Whitening, product
from pmqn.posterior.count_prior import count_at
from pmqn.tensor.graph import log_g_and_grad
from pmqn.tensor.network import TensorNetwork

SCORES = "whitened_servers"


def joint_model(joint: Joint, whitening: Whitening) -> pm.Model:
    """Each count is sampled as its normal score on its grid, and the rest as offsets from their peak there.

    The grids only choose the coordinates. The density is exact in them.
    """
    base, network, stations = joint.base, joint.base.observations.network, joint.profile.stations
    coords = {"station": network.stations, "job_class": network.classes}
    with pm.Model(
        coords=coords | {"inferred_station": [network.stations[k] for k in stations]}, model=None
    ) as model:
        z = pm.Flat(WHITENED, shape=len(whitening.scale))
        n_later = len(base.conditional.root)
        noise = pm.Flat(NOISE, shape=n_later) if n_later else np.zeros(0)
        levels, node, stretch = joint.at(pm.Normal(SCORES, shape=len(stations)), pt)
        counts = pm.Deterministic("servers", count_at(levels, pt), dims="inferred_station")
        vector = base.complete(whitening.symbolic_shares(z), noise, pt) + node.move
        point = SymbolicPoint(
            joint.parameters(node.ridge), vector, {k: counts[j] for j, k in enumerate(stations)}
        )
        pm.Deterministic("demands", point.demands, dims=("station", "job_class"))
        pm.Potential("states", _snapshots(joint, point) + node.excess)
        pm.Potential("servers_prior", joint.prior.log_density(levels, pt).sum())
        pm.Potential("coordinates", stretch + whitening.symbolic_log_jacobian(z))
        for term in joint.others:
            pm.Potential(term.name, term.pointwise(point).sum())
    return model


def _snapshots(joint: Joint, point: SymbolicPoint) -> Tensor:
    """The graph of `SnapshotTerm`, with the part that is constant only where the servers are."""
    term, block = joint.base.snapshots, point["shares"]
    adjustment, statistics = term.adjustment, term.likelihood.statistics
    if adjustment.is_shaped:
        matrix = adjustment.mixing if adjustment.mixing.size else np.diag(adjustment.stretch)
        block = product(matrix, block - adjustment.centre) + adjustment.centre
    log_shares = point.parameters.shares.log_shares(block, pt)

    def mean_log_g(seen: Array | float, populations: Array, weights: Array) -> Tensor:
        network = TensorNetwork(
            pt.exp(log_shares) * seen, pt.as_tensor(populations), statistics.servers, point.counts
        )
        return (log_g_and_grad(network, EXACT)[0] * weights).sum()

    mean = (log_shares * statistics.queue_length).sum() - mean_log_g(
        1.0, statistics.populations, statistics.weights
    )
    for part in statistics.hidden:
        mean += mean_log_g(part.stations[:, None], part.populations, part.weights)
    for crowding in joint.profile.snapshots.crowding:
        mean += crowding.log_weight(point.counts[crowding.station], pt.gammaln, pt)
    return pt.switch(pt.isnan(mean), -np.inf, term.n_effective * mean)
