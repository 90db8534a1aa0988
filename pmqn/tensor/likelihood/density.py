"""The snapshots' log-likelihood: one by one, or summed at a cost that does not grow with their number."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import node_rewriter
from scipy.special import gammaln

from pmqn.algorithms.method import Method
from pmqn.core.types import Array, Tensor
from pmqn.evidence.snapshots.calibration import Calibrated
from pmqn.evidence.snapshots.statistics import group_rows
from pmqn.solving.product_form import log_demand_weight, log_state_weight
from pmqn.tensor.base import KernelOp, disconnected
from pmqn.tensor.compat import Sum, check_parameters, register_canonicalize, register_specialize
from pmqn.tensor.graph import Corrections, log_g_and_grad
from pmqn.tensor.likelihood.calibration import Warner, choose_method, corrections_for
from pmqn.tensor.likelihood.sample import MISSED, Sample
from pmqn.tensor.network import TensorNetwork
from pmqn.tensor.servers import TensorServers

HIDDEN = Method("ca")
"""The method that sums out missed stations, whose jobs are few."""


def demand_part(jobs: Tensor, network: TensorNetwork, minus_log_g: Tensor) -> Tensor:
    """Σ jobs · log demands − log G, which is −inf where a job is at a station of zero demand."""
    # A failed log G stays impossible even where a model has turned its parameter checks off.
    value = pt.switch(
        pt.isnan(minus_log_g), -np.inf, log_demand_weight(jobs, network.demands, pt) + minus_log_g
    )
    valid = network.demands >= 0, network.population >= 0
    return check_parameters(value, *valid, msg="demands >= 0, population >= 0")


def speed_part(occupancy: Tensor | Array, network: TensorNetwork) -> Tensor:
    """What tensors in servers add, for (..., stations, levels) snapshots with 0, 1, 2, ... jobs."""
    assert network.servers is not None
    shares = pt.as_tensor(occupancy)
    levels = pt.arange(shares.type.shape[-1] or shares.shape[-1])[:, None] * np.ones(len(network.servers))
    products = TensorServers(network.servers, network.tensors).log_speed_product(levels)
    return -(shares * products.T).sum(axis=(-2, -1))


def add_where_possible(value: Tensor, rest: Tensor) -> Tensor:
    """A speed below zero makes `value` −inf, and would make `rest` NaN."""
    return pt.switch(pt.isinf(value), value, value + rest)


def pointwise(values: Tensor, network: TensorNetwork, method: Method | Corrections, partial: bool) -> Tensor:
    """The log probability of each snapshot. Only if `partial` may stations be `MISSED`."""
    jobs = pt.maximum(values, 0).astype("float64")
    log_g = log_g_and_grad(network, method)[0]
    unseen = network.population - jobs.sum(axis=-2)
    is_count = (values >= 0) & pt.eq(values, pt.floor(values))
    adds_up = pt.eq(unseen, 0)
    if partial:
        missed = pt.all(pt.eq(values, MISSED), axis=-1, keepdims=True)
        is_count, adds_up = is_count | missed, adds_up | ((unseen > 0) & missed.any(axis=-2))
        hidden = replace(network, demands=network.demands * missed, population=pt.maximum(unseen, 0))
        log_g -= log_g_and_grad(hidden, HIDDEN)[0]
    constant = log_state_weight(jobs, network.servers, pt.gammaln, pt)
    if network.tensors and network.servers:
        products = TensorServers(network.servers, network.tensors).log_speed_product(jobs.sum(axis=-1))
        constant -= products.sum(axis=-1)
    varying = demand_part(jobs, network, -log_g)
    possible = pt.all(is_count, axis=(-2, -1)) & pt.all(adds_up, axis=-1) & ~pt.isinf(varying)
    return varying + pt.switch(possible, constant, -np.inf)


def summed(sample: Sample, network: TensorNetwork, method: Method, say: Warner) -> Tensor:
    """(networks,) sums of `pointwise`, for possible snapshots and (networks, stations, classes) demands."""
    servers = network.servers
    n_networks = len(sample.n_snapshots)
    assert servers is not None

    def by_network(values: Array) -> Array:
        columns = values.reshape(len(sample), -1).T
        sums = [np.bincount(sample.networks, column, n_networks) for column in columns]
        return np.transpose(sums).reshape(n_networks, *values.shape[1:])

    def sum_of_log_g(
        rows: Array, populations: Array, counts: Array, how: Method | Corrections, seen: Array | int = 1
    ) -> Tensor:
        # Each network takes its terms from a padded table, since scattering is slow on some back ends.
        place = np.arange(len(rows)) - np.searchsorted(rows, rows)
        index, weights = np.zeros((2, n_networks, place.max() + 1))
        index[rows, place], weights[rows, place] = np.arange(len(rows)), counts
        is_each_once = len(rows) == n_networks and not place.any()
        demands = network.demands if is_each_once else network.demands[rows]
        values = log_g_and_grad(
            replace(network, demands=demands * seen, population=pt.as_tensor(populations)), how
        )[0]
        return values * counts if is_each_once else (values[index.astype(int)] * weights).sum(axis=1)

    rows, populations, position = sample.loads
    loaded = replace(network, population=pt.as_tensor(populations))
    chosen: Method | Corrections | None = choose_method(method, loaded, sample, say)
    if chosen is None or isinstance(chosen, Calibrated):
        found = corrections_for(chosen, sample, servers, say)
        chosen = chosen or Corrections.of(found, servers, rows, populations)
    # The counts carry the sign, since at any a - b * c PyMC 5 looks for a BLAS library and warns of none.
    minus_log_g = sum_of_log_g(rows, populations, -np.bincount(position), chosen)
    if sample.seen is not None:
        some = sample.take(np.flatnonzero(~sample.seen.all(axis=1)))
        unseen = some.populations - some.counts.sum(axis=1)
        kinds, position = group_rows(np.column_stack([some.networks, ~some.seen, unseen]).astype(np.int64))  # type: ignore[operator]
        rows, missed, unseen = np.split(kinds, [1, 1 + len(servers)], axis=1)
        minus_log_g += sum_of_log_g(rows[:, 0], unseen, np.bincount(position), HIDDEN, missed[..., None])
    constant: Tensor | Array = by_network(log_state_weight(sample.counts * 1.0, servers, gammaln))
    if network.tensors:
        jobs = sample.counts.sum(axis=2).astype(np.int64)
        occupancy = np.zeros((n_networks, len(servers), jobs.max() + 1))
        np.add.at(occupancy, (sample.networks[:, None], np.arange(len(servers)), jobs), 1)
        constant = constant + speed_part(occupancy, network)
    return add_where_possible(demand_part(by_network(sample.counts), loaded, minus_log_g), constant)


class WithSum(KernelOp):
    """Its first input, of which the second is the sum. A graph that wants only the sum takes that."""

    __props__ = ()

    def make_node(self, values: Tensor, total: Tensor) -> Apply:
        return Apply(self, [values, total], [values.type()])

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [shapes[0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return [cotangents[0], *disconnected(inputs[1:])]

    def build(self) -> Callable[..., Array]:
        def first(values: Array, total: Array) -> Array:
            return values.copy()

        return first


def _take_the_sum(fgraph: object, node: Apply) -> list[Tensor] | None:
    source = node.inputs[0].owner
    if source is None or not isinstance(source.op, WithSum) or node.outputs[0].ndim:
        return None
    return [source.inputs[1].astype(node.outputs[0].dtype)]


def _drop_the_sum(fgraph: object, node: Apply) -> list[Tensor]:
    return [node.inputs[0]]


CAN_SUM = bool(Sum and register_canonicalize and register_specialize)
if CAN_SUM:
    register_canonicalize(node_rewriter([Sum])(_take_the_sum), "fast_compile", name="pmqn_take_the_sum")
    register_specialize(node_rewriter([WithSum])(_drop_the_sum), name="pmqn_drop_the_sum")
