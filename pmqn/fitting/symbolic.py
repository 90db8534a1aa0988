"""A point in the parameters whose arrays are tensors."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pytensor.tensor as pt

from pmqn.core.types import Tensor
from pmqn.fitting.whitening import product
from pmqn.posterior.parameters import Point
from pmqn.tensor.graph import log_g_and_grad
from pmqn.tensor.network import TensorNetwork
from pmqn.tensor.servers import TensorServers


@dataclass(frozen=True, eq=False)
class SymbolicPoint(Point):
    counts: Mapping[int, Tensor] = field(default_factory=dict)  # of servers, at each inferred station
    xp = pt

    @property
    def servers(self) -> Tensor:
        return TensorServers(self.scale.throughput.workload.servers, self.counts).peak_speeds()

    def unscaled_throughput(self) -> Tensor:
        workload, method, shares = self.scale.throughput.workload, self.scale.throughput.method, self.shares
        servers = workload.servers.with_delay
        padded = pt.concatenate([shares, pt.zeros_like(shares[:1])]) if servers.probe else shares
        network = TensorNetwork(padded, pt.as_tensor(workload.populations), servers, self.counts)
        gradients = log_g_and_grad(network, method)[1]
        return product(gradients[:, int(np.argmax(servers.is_delay))].T, workload.weights)
