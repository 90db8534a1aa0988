"""Building the graph for log G from a network of any batch shape."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import pytensor.tensor as pt

from pmqn.algorithms.asymptotic import calibration
from pmqn.algorithms.kernel import Kernel
from pmqn.algorithms.method import Method
from pmqn.algorithms.registry import ALGORITHMS, SIZED
from pmqn.algorithms.selection import approximation, choose
from pmqn.core.servers import Servers, check_servers
from pmqn.core.types import Array, Tensor
from pmqn.evidence.snapshots.calibration import Calibrated
from pmqn.evidence.snapshots.statistics import group_rows
from pmqn.tensor.network import TensorNetwork
from pmqn.tensor.ops import LogG, Rule
from pmqn.tensor.servers import TensorServers
from pmqn.tensor.speed_ops import LogGWithSpeeds
from pmqn.tensor.values import is_data


class Corrections(NamedTuple):
    """A calibrated kernel, with a table of its own for each network and population of a batch."""

    kernel: Kernel
    tables: Tensor | Array  # (..., entries)

    @classmethod
    def of(
        cls, found: Mapping[int, Calibrated], servers: Servers, networks: Array, populations: Array
    ) -> Self:
        """For (...) `networks` at (..., classes) `populations`.

        A network that was not `found` has no possible data, and gets no correction.
        """
        rows = np.column_stack([networks.ravel(), populations.reshape(networks.size, -1)])
        loads, position = group_rows(rows)
        own = {n: method._bind(servers, None).require_gradient()[1] for n, method in found.items()}
        tables = np.array(
            [calibration.table_for(own.get(n), np.array(jobs), len(servers)) for n, *jobs in loads]
        )
        return cls.on(servers, tables[position].reshape(*networks.shape, -1))

    @classmethod
    def on(cls, servers: Servers, tables: Tensor | Array) -> Self:
        return cls(calibration.kernel_for(approximation(servers).name), tables)


def flatten_batch(*parts: tuple[Tensor, int]) -> tuple[list[Tensor], tuple[Tensor, ...] | None]:
    """Tensors, each with its number of core axes, broadcast to one flat batch; and that batch's shape."""
    if all(tensor.ndim == n_core for tensor, n_core in parts):
        return [tensor[None] for tensor, _ in parts], None
    batch = tuple(pt.broadcast_shape(*(tensor[(..., *[0] * n_core)] for tensor, n_core in parts)))
    cores = [tuple(tensor.shape)[tensor.ndim - n_core :] for tensor, n_core in parts]
    pairs = zip(parts, cores, strict=True)
    return [pt.broadcast_to(part[0], (*batch, *core)).reshape((-1, *core)) for part, core in pairs], batch


def log_g_and_grad(network: TensorNetwork, method: Method | Corrections) -> tuple[Tensor, Tensor]:
    theta, jobs, stations = network.demands, network.population, network.servers
    if isinstance(method, Corrections):
        assert stations is not None
        (*flat, tables), batch = flatten_batch((theta, 2), (jobs, 1), (pt.as_tensor(method.tables), 1))
        value, gradient = LogG(method.kernel)(*flat, stations.rates, tables)
    elif network.tensors and stations:
        varying = TensorServers(stations, network.tensors)
        varying.check_method(method, network.distinct_populations())
        n_classes = theta.type.shape[-1] or jobs.type.shape[-1] or theta.shape[-1]
        flat, batch = flatten_batch((theta, 2), (jobs, 1))
        value, gradient = _with_tensor_servers(flat[0], flat[1], varying, n_classes)
    else:
        flat, batch = flatten_batch((theta, 2), (jobs, 1))
        value, gradient = _with_fixed_servers(flat[0], flat[1], network, method)
    if batch is None:
        return value[0], gradient[0]
    return value.reshape(batch), gradient.reshape((*batch, theta.shape[-2], theta.shape[-1]))


def _with_tensor_servers(
    theta: Tensor, jobs: Tensor, servers: TensorServers, n_classes: int | Tensor
) -> tuple[Tensor, Tensor]:
    values, lengths = servers.packed()
    rows = pt.broadcast_to(values, (theta.shape[0], values.shape[0]))
    value, gradient = LogGWithSpeeds()(pt.concatenate([theta.flatten(2), rows], axis=1), jobs, lengths)
    return value, gradient[:, : len(servers.fixed) * n_classes].reshape(tuple(theta.shape))


def _with_fixed_servers(
    theta: Tensor, jobs: Tensor, network: TensorNetwork, method: Method
) -> tuple[Tensor, Tensor]:
    stations = network.servers
    populations = None if stations is None or is_data(network.population) else network.distinct_populations()
    is_sized = method.name in ALGORITHMS and SIZED in ALGORITHMS[method.name].traits
    rule = (
        Rule(method.name, tuple(method.options.items()), stations)
        if is_sized and populations is None
        else None
    )
    assumed = stations or check_servers(None, method._n_stations)
    kernel, table = choose(method, assumed, np.ones(1) if rule else populations).require_gradient()
    rates = pt.ones((theta.shape[-2], 1)) if stations is None else stations.rates
    value, gradient = LogG(kernel, rule)(theta, jobs, rates, table[None])
    return value, gradient
