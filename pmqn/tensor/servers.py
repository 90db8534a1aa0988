"""Stations whose number of servers, or whose speeds, are tensors."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable

from pmqn.algorithms.budget import LIMIT, SLOWEST_SAMPLING, Calls
from pmqn.algorithms.exact import speeds
from pmqn.algorithms.exact.speeds import COUNT
from pmqn.algorithms.method import CHOOSERS, Method
from pmqn.core.arguments import by_name, is_single, servers_by_name
from pmqn.core.errors import BudgetError, InputError, MethodError
from pmqn.core.servers import Servers, check_servers, speeds_of
from pmqn.core.types import Array, Tensor
from pmqn.solving.product_form import log_count_product

USUAL_DEPTH = 8
"""The speeds that a tensor is taken to stand for, in judging the cost before its value is known."""


class TensorServers(NamedTuple):
    """Each of `tensors` is a count or a vector of speeds, and replaces a single server in `fixed`."""

    fixed: Servers
    tensors: Mapping[int, Tensor]

    def packed(self) -> tuple[Tensor, Tensor]:
        """The values and the lengths of `pmqn.algorithms.exact.speeds`."""
        values, lengths = [], []
        for k, entry in enumerate(self.fixed.spec):
            own = self.tensors.get(k, pt.as_tensor(speeds_of(entry)))
            values.append(pt.atleast_1d(own).astype("float64"))
            lengths.append(own.type.shape[0] or own.shape[0] if own.ndim else COUNT)
        return pt.concatenate(values), pt.stack(lengths).astype("int64")

    def peak_speeds(self) -> Tensor:
        known = self.fixed.peak_speeds
        return pt.stack([self.tensors[k].max() if k in self.tensors else known[k] for k in range(len(known))])

    def log_speed_product(self, jobs: Tensor) -> Tensor:
        """(..., stations) Σ_{i≤n} log μ(i) for (..., stations) numbers of jobs, and 0 at a fixed station."""
        products = [pt.zeros_like(jobs[..., 0])] * len(self.fixed)
        for k, entry in self.tensors.items():
            if entry.ndim == 0:
                products[k] = log_count_product(jobs[..., k], entry, pt.gammaln, pt)
            else:
                logs = pt.log(entry)
                listed = pt.minimum(jobs[..., k], entry.shape[0])
                running = pt.concatenate([pt.zeros(1), pt.cumsum(logs)])
                products[k] = running[listed.astype("int64")] + (jobs[..., k] - listed) * logs[-1]
        return pt.stack(products, axis=-1)

    def check_method(self, method: Method, populations: Array | None) -> None:
        """Refuse a method that has no gradient in the speeds, and a network too large for convolution."""
        if method.name not in (*CHOOSERS, "ca"):
            raise MethodError(
                f"method={method.name!r} cannot take a tensor in servers, since only convolution has a "
                "gradient in the speeds. Use method='auto', or give servers as numbers."
            )
        depths = [len(speeds_of(entry)) for entry in self.fixed.spec]
        for k, entry in self.tensors.items():
            depths[k] = (entry.ndim and entry.type.shape[0]) or USUAL_DEPTH
        limit = SLOWEST_SAMPLING / Calls.SAMPLER if method.name == "auto" else LIMIT
        for jobs in () if populations is None else populations.astype(np.float64):
            if speeds.work(jobs, np.minimum(depths, jobs.sum())[~self.fixed.is_delay].sum()) > limit:
                insist = " method='exact' allows longer." * (method.name == "auto")
                raise BudgetError(
                    f"A tensor in servers needs exact convolution, and with the population "
                    f"{jobs.astype(int).tolist()} one call would take over {limit / 1e9:g} s. Merge classes, "
                    f"or give servers as numbers.{insist}"
                )


def has_tensors(item: object) -> bool:
    return any(map(has_tensors, item)) if isinstance(item, list | tuple) else isinstance(item, Variable)


def split_servers(servers: Any, names: Sequence[str] | None = None) -> tuple[Any, dict[int, Tensor]]:
    """`servers` with a 1 for each tensor, and the tensors by station. With `names`, it may be a dict."""
    if isinstance(servers, Variable):
        raise InputError("servers must be a list with one entry per station, such as [count, np.inf].")
    if names is not None and not is_single(servers):
        servers = by_name(servers, names, "servers", "station")
    tensors = {}
    if isinstance(servers, list | tuple):
        servers = [entry.data if isinstance(entry, Constant) else entry for entry in servers]
        tensors = {k: pt.stacklists(entry) for k, entry in enumerate(servers) if has_tensors(entry)}
        servers = [1 if k in tensors else entry for k, entry in enumerate(servers)]
    for k, entry in tensors.items():
        if entry.ndim > 1 or entry.type.shape == (0,):
            raise InputError(
                f"servers[{k}] is a tensor of shape {entry.type.shape}, but must be a scalar number of "
                "servers, or a vector of speeds with 1, 2, ... jobs."
            )
    floats = {k: entry.astype("float64") for k, entry in tensors.items()}
    return servers if names is None else servers_by_name(servers, names), floats


def with_values(fixed: Servers, stations: Sequence[int], values: Sequence[Array]) -> Servers:
    """The checked stations, once the tensors have `values`."""
    given = dict(zip(stations, values, strict=True))
    entries = [np.asarray(given[k]).tolist() if k in given else entry for k, entry in enumerate(fixed.spec)]
    return check_servers(entries, len(fixed))
