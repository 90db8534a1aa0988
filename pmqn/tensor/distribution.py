"""The stationary distribution of a closed network, for any PyMC model."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from pmqn.algorithms.method import Method, MethodLike, as_method, split_options
from pmqn.core.errors import InputError
from pmqn.core.servers import Servers
from pmqn.core.states import States
from pmqn.core.types import GradientOptions, NamedServers, Tensor, TensorLike, TensorServerList
from pmqn.solving.product_form import log_demand_weight, log_state_weight
from pmqn.tensor.api import (
    as_tensors,
    current_value,
    distinct_populations,
    flatten_batch,
    is_data,
    log_g_and_grad,
)
from pmqn.tensor.compat import draw_seed
from pmqn.tensor.draws import DrawStates
from pmqn.tensor.observed import check_means, check_observed, check_occupancy, likelihood_method
from pmqn.tensor.servers import TensorServers, split_servers


class ClosedNetworkRV(SymbolicRandomVariable):
    """Any inputs after the population are the entries of the stations that are `varying`."""

    name = "closed_network"
    extended_signature = "[rng],[size],(m,r),(r)->[rng],(m,r)"
    _print_name = ("ClosedNetwork", "\\operatorname{ClosedNetwork}")

    def __init__(
        self,
        *args: Any,
        servers: Servers | None,
        method: Method,
        varying: tuple[int, ...] = (),
        **kwargs: Any,
    ) -> None:
        self.servers, self.method, self.varying = servers, method, varying
        super().__init__(*args, **kwargs)

    @classmethod
    def rv_op(
        cls,
        demands: Tensor,
        population: Tensor,
        *entries: Tensor,
        servers: Servers | None,
        method: Method,
        varying: tuple[int, ...] = (),
        size: Tensor | None = None,
        rng: Tensor | None = None,
    ) -> Tensor:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(demands, population, ndims_params=(2, 1))
        inputs = [rng, size, demands, population, *entries]
        inner_rng, inner_size, theta, jobs, *inner_entries = inner = [variable.type() for variable in inputs]
        batch = [inner_size[i] for i in range(pt.get_vector_length(size))]
        shape = (*batch, theta.shape[-2], theta.shape[-1])
        next_rng, seed = draw_seed(inner_rng)
        flat_theta, flat_jobs, _ = flatten_batch(pt.broadcast_to(theta, shape), jobs)
        states = DrawStates(servers, varying)(flat_theta, flat_jobs, seed, *inner_entries).reshape(shape)
        static = pt.zeros((*size, demands.shape[-2], demands.shape[-1])).type.shape
        outputs = [next_rng, pt.specify_shape(states, static)]
        cores = "".join(f",(s{i})" if entry.ndim else ",()" for i, entry in enumerate(entries))
        signature = f"[rng],[size],(m,r),(r){cores}->[rng],(m,r)"
        graph = {"inputs": inner, "outputs": outputs, "extended_signature": signature}
        return cls(servers=servers, method=method, varying=varying, **graph)(*inputs)

    def rebuild_rv(self, *args: Tensor, **kwargs: Tensor | None) -> Tensor:
        return self.rv_op(*args, servers=self.servers, method=self.method, varying=self.varying, **kwargs)


class ClosedNetwork(Discrete):
    r"""Snapshots of a closed product-form queueing network in its steady state.

    .. math:: P(n) = \frac{1}{G} \prod_k \frac{n_k!}{\prod_{i \le n_k} \mu_k(i)}
              \prod_r \frac{\theta_{kr}^{n_{kr}}}{n_{kr}!}

    A value is a (stations, classes) array of job counts. Snapshots are taken as independent, so thin a
    trace first, or use `pmqn.fit`. They fix each class's demands only up to scale, so the model must fix
    the scale, as a known think time does. Without `observed` it serves forward sampling only: PyMC's step
    methods do not keep the population, so under ``pm.sample`` it would never move.

    Parameters
    ----------
    demands : tensor_like, (..., stations, classes)
    population : tensor_like, (..., classes)
    servers : sequence, (stations,), optional
        As for `pmqn.tensor.log_g`, so an entry may be a tensor. Where `observed` is a `States`, it may be a
        dict by station, and ``think`` is a delay.
    method : str or Method
        ``"auto"`` is exact where that is cheap. Otherwise it calibrates LE or SPA at the observed
        snapshots. Where it cannot, because there are none or the demands differ between them, it gives
        an `ApproximationWarning`.
    **options
        The method's options, such as ``degree=``, and PyMC's own arguments.

    Examples
    --------
    >>> import numpy as np, pymc as pm, pmqn
    >>> states = pmqn.sample_states([[0.1], [1.0]], [5], [1, np.inf], size=100, rng=0)
    >>> with pm.Model():
    ...     cpu = pm.LogNormal("cpu", -2, 1)
    ...     _ = ClosedNetwork("states", [[cpu], [1.0]], [5], [1, np.inf], observed=states)
    """

    rv_type = ClosedNetworkRV
    rv_op = ClosedNetworkRV.rv_op

    def __new__(
        cls,
        name: str,
        *args: TensorLike | NamedServers | Mapping[str, TensorLike] | MethodLike | None,
        observed: States | TensorLike | None = None,
        **kwargs: Any,
    ) -> Tensor:
        counts = observed.counts if isinstance(observed, States) else observed
        return super().__new__(cls, name, *args, observed=counts, _observed=observed, **kwargs)

    @classmethod
    def dist(
        cls,
        demands: TensorLike,
        population: TensorLike,
        servers: NamedServers | TensorServerList | Mapping[str, TensorLike] | None = None,
        method: MethodLike = "auto",
        *,
        _observed: States | TensorLike | None = None,
        **kwargs: Any,
    ) -> Tensor:
        named, tensors = split_servers(servers, _observed.stations if isinstance(_observed, States) else None)
        theta, jobs, stations = as_tensors(demands, population, named)
        chosen, kwargs = split_options(method, kwargs)
        if tensors and stations:
            TensorServers(stations, tensors).check_method(chosen, distinct_populations(jobs))
        if _observed is not None:
            counts, stations = check_observed(_observed, theta, jobs, stations)
        if _observed is not None and not tensors:
            chosen = likelihood_method(chosen, theta, jobs, stations, counts, may_change=is_data(_observed))
        inputs = [theta, jobs, *tensors.values()]
        return super().dist(inputs, servers=stations, method=chosen, varying=tuple(tensors), **kwargs)

    def support_point(rv: Tensor, size: Tensor, demands: Tensor, population: Tensor, *_: Tensor) -> Tensor:
        running = pt.cumsum(demands, axis=-2)
        placed = pt.round(running / pt.maximum(running[..., -1:, :], 1e-300) * population[..., None, :])
        state = pt.concatenate([placed[..., :1, :], placed[..., 1:, :] - placed[..., :-1, :]], axis=-2)
        return pt.zeros_like(rv) + state


@_logprob.register(ClosedNetworkRV)
def _closed_network_logp(
    op: ClosedNetworkRV,
    values: Sequence[Tensor],
    rng: Tensor,
    size: Tensor,
    demands: Tensor,
    population: Tensor,
    *entries: Tensor,
    **_: object,
) -> Tensor:
    (value,) = values
    jobs = pt.maximum(value, 0).astype("float64")
    constant = log_state_weight(jobs, op.servers, pt.gammaln, pt)
    possible = pt.all((value >= 0) & pt.eq(value, pt.floor(value)), axis=(-2, -1))
    possible &= pt.all(pt.eq(value.sum(axis=-2), population), axis=-1)
    tensors = dict(zip(op.varying, entries, strict=True))
    method = op.method if tensors else likelihood_method(op.method, demands, population, op.servers)
    varying = _varying_part(jobs, demands, population, op.servers, method, tensors)
    if tensors and op.servers:
        constant -= TensorServers(op.servers, tensors).log_speed_product(jobs.sum(axis=-1)).sum(axis=-1)
        possible &= ~pt.isinf(varying)  # or a speed below zero would give NaN
    return varying + pt.switch(possible, constant, -np.inf)


def _varying_part(
    jobs: Tensor,
    demands: Tensor,
    population: Tensor,
    servers: Servers | None,
    method: Method,
    tensors: Mapping[int, Tensor],
) -> Tensor:
    """Σ jobs · log demands − log G, which is −inf where a job is at a station of zero demand."""
    log_g = log_g_and_grad(demands, population, servers, method, tensors)[0]
    # A failed log G stays impossible even where a model has turned its parameter checks off.
    value = pt.switch(pt.isnan(log_g), -np.inf, log_demand_weight(jobs, demands, pt) - log_g)
    return check_parameters(value, demands >= 0, population >= 0, msg="demands >= 0, population >= 0")


def mean_logp(
    queue_length: TensorLike,
    demands: TensorLike,
    population: TensorLike,
    servers: TensorServerList | None = None,
    *,
    method: MethodLike = "auto",
    n_samples: float | None = None,
    occupancy: TensorLike | None = None,
    **options: Unpack[GradientOptions],
) -> Tensor:
    """The log-likelihood per snapshot, less its constant: Σ queue_length · log demands − log G.

    Mean queue lengths are sufficient, so ``pm.Potential("states", L * mean_logp(...))`` gives the
    posterior of L independent snapshots at a cost that does not grow with L.

    Parameters
    ----------
    queue_length : tensor_like, (..., stations, classes)
        The mean number of jobs observed.
    demands, population, servers, method, **options
        As for `ClosedNetwork`.
    n_samples : float, optional
        L. It matters only where ``"auto"`` must calibrate by Monte Carlo, and sets how long that runs.
    occupancy : tensor_like, (..., stations, levels), optional
        The share of snapshots in which each station held 0, 1, 2, ... jobs. Means do not determine speeds,
        so a tensor in `servers` needs this, unless it is ``pm.Data``. Only those stations' rows are used.

    Returns
    -------
    TensorVariable, (...)
    """
    fixed, tensors = split_servers(servers)
    theta, jobs, stations = as_tensors(demands, population, fixed)
    means, chosen = pt.as_tensor(queue_length).astype("float64"), as_method(method, options)
    known = current_value(means)
    if known is not None:
        stations = check_means(known, theta, jobs, stations)
    of_speeds = 0.0
    if not (tensors and stations):
        chosen = likelihood_method(
            chosen, theta, jobs, stations, known, n_samples, are_means=True, may_change=is_data(means)
        )
    elif occupancy is not None:
        shares = check_occupancy(occupancy, len(stations), list(tensors))
        levels = pt.arange(shares.type.shape[-1] or shares.shape[-1])[:, None] * np.ones(len(stations))
        products = TensorServers(stations, tensors).log_speed_product(levels)
        of_speeds = (shares * products.T).sum(axis=(-2, -1))
    elif any(current_value(entry) is None for entry in tensors.values()):
        raise InputError(
            "Mean queue lengths alone cannot determine a tensor in servers. Give occupancy too: the share "
            "of snapshots in which each station held 0, 1, 2, ... jobs. Or use ClosedNetwork."
        )
    # Rounded means miss the population, and the likelihood would then depend on the demands' scale.
    means *= (jobs / pt.maximum(means.sum(axis=-2), 1e-300))[..., None, :]
    value = _varying_part(means, theta, jobs, stations, chosen, tensors)
    return pt.switch(pt.isinf(value), value, value - of_speeds) if tensors else value
