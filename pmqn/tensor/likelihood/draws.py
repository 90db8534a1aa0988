"""The Op that draws states."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from pmqn.core.network import check_network
from pmqn.core.servers import Servers
from pmqn.core.types import Array, Tensor
from pmqn.solving.simulation import draw_states
from pmqn.tensor.base import KernelOp
from pmqn.tensor.batches import first_equal
from pmqn.tensor.servers import with_values


class DrawStates(KernelOp):
    """One state for each network of a flat batch, as a pure function of a seed.

    A RandomVariable draws one value at a time on Numba, and would rebuild the tables for every snapshot.
    Any inputs after the seed are the entries of the stations that are `varying`.
    """

    __props__ = ("servers", "varying")
    native = False

    def __init__(self, servers: Servers | None, varying: tuple[int, ...] = ()) -> None:
        self.servers = servers
        self.varying = varying

    def make_node(self, demands: Tensor, populations: Tensor, seed: Tensor, *entries: Tensor) -> Apply:
        inputs = [demands.astype("float64"), populations.astype("float64"), seed, *entries]
        return Apply(self, inputs, [pt.tensor(dtype="int64", shape=demands.type.shape)])

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [shapes[0]]

    def build(self) -> Callable[..., Array]:
        def draw(demands: Array, populations: Array, seed: Array, *entries: Array) -> Array:
            servers = self.servers and with_values(self.servers, self.varying, entries)
            rng = np.random.default_rng(int(seed))
            states = np.empty(demands.shape, np.int64)
            first = first_equal(demands.copy(), populations.copy())
            order = np.argsort(first, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(first[order])) + 1) if len(order) else []:
                network = check_network(demands[rows[0]].copy(), populations[rows[0]], servers)
                states[rows] = draw_states(network, len(rows), rng)
            return states

        return draw
