"""The stationary distribution of a closed network, for any PyMC model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pmqn.algorithms.method import Method, MethodLike, split_options
from pmqn.core.errors import InputError
from pmqn.core.servers import Servers
from pmqn.core.states import States
from pmqn.core.types import Array, NamedTensors, Tensor, TensorLike, TensorServersLike
from pmqn.tensor.compat import (
    _logprob,
    draw_seed,
    implicit_size_from_params,
    normalize_rng_param,
    normalize_size_param,
    rv_size_is_none,
)
from pmqn.tensor.graph import Corrections, flatten_batch
from pmqn.tensor.likelihood.calibration import MAX_NETWORKS, Observed, Warner, resolve
from pmqn.tensor.likelihood.correlation import adjusted, measure_each, warn_if_correlated
from pmqn.tensor.likelihood.density import CAN_SUM, WithSum, pointwise, summed
from pmqn.tensor.likelihood.draws import DrawStates
from pmqn.tensor.likelihood.estimates import note_sample
from pmqn.tensor.likelihood.observed import Data, as_data, check_data, present_sample
from pmqn.tensor.likelihood.sample import Sample
from pmqn.tensor.network import Names, TensorNetwork, as_network, find_names, names_in
from pmqn.tensor.servers import TensorServers
from pmqn.tensor.values import (
    AGAIN,
    checked_against,
    current_value,
    find_networks,
    first_rows,
    has_repeats,
    is_data,
    require,
)


@dataclass(frozen=True, eq=False)
class Settings:
    """All of the distribution that is not a tensor."""

    servers: Servers | None
    method: Method
    varying: tuple[int, ...]  # the stations whose servers are tensors
    networks: Array | None  # as `find_networks` gives them
    partial: bool  # whether a value may miss stations
    correlated: bool
    say: Warner = field(default_factory=Warner)

    def key(self) -> tuple[object, ...]:
        method = repr(self.method) if type(self.method) is Method else id(self.method)
        networks = None if self.networks is None else self.networks.tolist()
        return self.servers, method, self.varying, networks, self.partial, self.correlated


class ClosedNetworkRV(pm.SymbolicRandomVariable):
    """Any inputs after the population are the entries of the stations that are `Settings.varying`."""

    name = "closed_network"
    extended_signature = "[rng],[size],(m,r),(r)->[rng],(m,r)"
    _print_name = ("ClosedNetwork", "\\operatorname{ClosedNetwork}")

    def __init__(self, *args: Any, settings: Settings, **kwargs: Any) -> None:
        self.settings = settings
        super().__init__(*args, **kwargs)

    def __eq__(self, other: object) -> bool:
        # PyTensor 3 compares the inner graphs alone, which hold only what the draws need.
        is_alike = isinstance(other, ClosedNetworkRV) and self.settings.key() == other.settings.key()
        return is_alike and super().__eq__(other) is True

    __hash__ = pm.SymbolicRandomVariable.__hash__

    @classmethod
    def rv_op(
        cls,
        demands: Tensor,
        population: Tensor,
        *entries: Tensor,
        settings: Settings,
        size: Tensor | None = None,
        rng: Tensor | None = None,
    ) -> Tensor:
        rng = normalize_rng_param(rng)
        size = normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(demands, population, ndims_params=(2, 1))
        inputs = [rng, size, demands, population, *entries]
        inner_rng, inner_size, theta, jobs, *inner_entries = inner = [variable.type() for variable in inputs]
        batch = [inner_size[i] for i in range(pt.get_vector_length(size))]
        shape = (*batch, theta.shape[-2], theta.shape[-1])
        next_rng, seed = draw_seed(inner_rng)
        flat, _ = flatten_batch((pt.broadcast_to(theta, shape), 2), (jobs, 1))
        states = DrawStates(settings.servers, settings.varying)(*flat, seed, *inner_entries).reshape(shape)
        static = pt.zeros((*size, demands.shape[-2], demands.shape[-1])).type.shape
        outputs = [next_rng, pt.specify_shape(states, static)]
        cores = "".join(f",(s{i})" if entry.ndim else ",()" for i, entry in enumerate(entries))
        signature = f"[rng],[size],(m,r),(r){cores}->[rng],(m,r)"
        return cls(settings=settings, inputs=inner, outputs=outputs, extended_signature=signature)(*inputs)

    def rebuild_rv(self, *args: Tensor, **kwargs: Tensor | None) -> Tensor:
        return self.rv_op(*args, settings=self.settings, **kwargs)


class ClosedNetwork(pm.Discrete):
    """The distribution of snapshots of a closed product-form queueing network in its steady state.

    The probability of a snapshot is its term in the sum that defines G, divided by G. See `pmqn.log_g`.

    A value is a (stations, classes) array of job counts. Snapshots fix each class's demands only up to scale,
    so the model must fix the scale, as a known think time does. Without `observed` it serves forward sampling
    only: PyMC's step methods do not keep the population, so under ``pm.sample`` it would never move.

    Parameters
    ----------
    demands : tensor_like (..., stations, classes), or dict by station of tensor_like (..., classes)
        The service time per cycle, in any one unit of time. Leading axes are a batch of networks.
    population : tensor_like (..., classes), or dict by class, optional
        By default, that of each observed snapshot.
    servers : sequence (stations,), or dict by station, optional
        As for `pmqn.tensor.log_g`, so an entry may be a tensor. A station named ``think`` is a delay.
    method : str or Method
        ``"auto"`` is exact where that is cheap. Otherwise it calibrates LE or SPA at each network's own
        snapshots, and again whenever they change. Where it cannot, it gives an `ApproximationWarning`.
    think_time : tensor_like (..., classes), or dict by class, optional
        The demand at a delay station that `demands` leaves out. It is the station named ``think``, or without
        names the last.
    independent : bool, optional
        False measures how the snapshots are correlated in time, and allows for that as `pmqn.fit` does: see
        `Correlation`. True takes them as independent. So does the default, which warns if they are not.
    observed : States, DataArray or tensor_like, optional
        Names are matched to the coords of ``dims``, or else to those of `demands`. Stations that a snapshot
        missed are summed out, and the model's observed data hold −1 there.
    **options
        The method's options, such as ``degree=``, and PyMC's own arguments.

    Examples
    --------
    >>> import numpy as np, pymc as pm, pmqn
    >>> states = pmqn.sample_states([[0.1], [1.0]], [5], [1, np.inf], size=100, rng=0)
    >>> with pm.Model():
    ...     cpu = pm.LogNormal("cpu", -2, 1)
    ...     _ = pmqn.ClosedNetwork("states", [[cpu]], think_time=1.0, observed=states)
    """

    rv_type = ClosedNetworkRV
    rv_op = ClosedNetworkRV.rv_op

    def __new__(
        cls,
        name: str,
        demands: NamedTensors,
        population: NamedTensors | None = None,
        servers: TensorServersLike | None = None,
        method: MethodLike = "auto",
        *,
        think_time: NamedTensors | None = None,
        observed: States | TensorLike | None = None,
        dims: str | Sequence[str | None] | None = None,
        **kwargs: Any,
    ) -> Tensor:
        axes = () if dims is None or isinstance(dims, str) else tuple(dims)
        data = None if observed is None else as_data(observed, "observed", axes)
        names = find_names(demands, data.names if data else Names(), names_in(axes), think_time is not None)
        if data is not None:
            population = data.population(names) if population is None else population
            data = data.ordered(names)
        return super().__new__(
            cls,
            name,
            demands,
            population,
            servers,
            method,
            think_time=think_time,
            observed=data and data.values,
            dims=dims,
            _data=data,
            _names=names,
            **kwargs,
        )

    @classmethod
    def dist(
        cls,
        demands: NamedTensors,
        population: NamedTensors | None = None,
        servers: TensorServersLike | None = None,
        method: MethodLike = "auto",
        *,
        think_time: NamedTensors | None = None,
        independent: bool | None = None,
        _data: Data | None = None,
        _names: Names | None = None,
        **kwargs: Any,
    ) -> Tensor:
        """The same distribution outside a model, for ``pm.draw`` or ``pm.logp``. It needs `population`."""
        if population is None:
            raise InputError("ClosedNetwork needs population, or observed snapshots that show it.")
        network = as_network(demands, population, servers, think_time, _names)
        chosen, kwargs = split_options(method, kwargs)
        if network.tensors and network.servers:
            TensorServers(network.servers, network.tensors).check_method(
                chosen, network.distinct_populations()
            )
        if _data is not None:
            network = check_data(_data, network, _names or Names(), "observed")
        networks = find_networks(network.demands)
        partial = _data is not None and _data.partial
        settings = Settings(
            network.servers, chosen, tuple(network.tensors), networks, partial, independent is False
        )
        if _data is not None:
            _prepare(pt.as_tensor(_data.values), network, settings, checks_correlation=independent is None)
        inputs = [network.demands, network.population, *network.tensors.values()]
        return super().dist(inputs, settings=settings, **kwargs)

    def support_point(rv: Tensor, size: Tensor, demands: Tensor, population: Tensor, *_: Tensor) -> Tensor:
        running = pt.cumsum(demands, axis=-2)
        placed = pt.round(running / pt.maximum(running[..., -1:, :], 1e-300) * population[..., None, :])
        state = pt.concatenate([placed[..., :1, :], placed[..., 1:, :] - placed[..., :-1, :]], axis=-2)
        return pt.zeros_like(rv) + state


def _prepare(values: Tensor, network: TensorNetwork, settings: Settings, checks_correlation: bool) -> None:
    """Measure the data now, so that any warning points at the line that made the variable."""
    sample = present_sample(values, network, settings.networks, partial=settings.partial)
    if sample is not None and checks_correlation:
        warn_if_correlated(sample, settings.say)
    if sample is not None and not is_data(values, network.population):
        note_sample(network.demands, sample)
    _log_probability(values, network, settings)


@_logprob.register(ClosedNetworkRV)
def _closed_network_logp(
    op: ClosedNetworkRV, values: Sequence[Tensor], rng: Tensor, size: Tensor, *inputs: Tensor, **_: object
) -> Tensor:
    (demands, population, *entries), settings = inputs, op.settings
    tensors = dict(zip(settings.varying, entries, strict=True))
    return _log_probability(
        values[0], TensorNetwork(demands, population, settings.servers, tensors), settings
    )


def _log_probability(values: Tensor, network: TensorNetwork, settings: Settings) -> Tensor:
    """It is built for the value that it is given, by whatever route that came."""
    networks = settings.networks
    if networks is not None and networks.ndim != network.demands.ndim - 2:
        networks = None  # the variable was vectorised
    whole = present_sample(values, network, networks, partial=settings.partial)
    sample = whole if whole is None or whole.possible.all() else whole.take(whole.possible)
    method = resolve(
        settings.method, network, Observed(values, networks, sample, None, settings.partial), settings.say
    )
    is_fixed = sample is not None and sample is whole and not is_data(values, network.population)
    if networks is None or sample is None or not len(sample):
        if settings.correlated:
            raise InputError(
                "independent=False needs observed snapshots, with a population and a shape of the demands "
                f"that are known. If those have changed: {AGAIN}"
            )
        return pointwise(values, network, method, settings.partial)
    cells = network.demands.shape[-2], network.demands.shape[-1]
    demands = network.demands
    temperatures = np.ones(networks.max() + 1)
    if (settings.correlated or isinstance(method, Corrections)) and (has_repeats(networks) or not is_fixed):
        demands = checked_against(demands, networks)
    distinct = (
        demands.reshape((-1, *cells))[first_rows(networks)]
        if has_repeats(networks)
        else demands.reshape((-1, *cells))
    )
    if settings.correlated:
        correlations = measure_each(sample, network, len(temperatures), settings.say)
        distinct = adjusted(distinct, correlations)
        temperatures = np.array([one.temperature for one in correlations])
        distinct *= _unchanged(values) * _unchanged(network.population)
        demands = distinct[pt.as_tensor(networks)]
    each = (
        pointwise(values, replace(network, demands=demands), method, settings.partial)
        / temperatures[networks]
    )
    is_checked = settings.correlated or isinstance(method, Corrections) or not has_repeats(networks)
    if not (CAN_SUM and is_fixed and is_checked and each.ndim and _is_worth_summing(sample)):
        return each
    total = summed(sample, replace(network, demands=distinct), settings.method, settings.say)
    return WithSum()(each, (total / temperatures).sum())


def _is_worth_summing(sample: Sample) -> bool:
    return len(sample.n_snapshots) <= min(MAX_NETWORKS, len(sample) / 2)


def _unchanged(data: Tensor) -> Tensor | float:
    """A compiled density keeps the correlation that it measured, so it stops at other data."""
    if not is_data(data):
        return 1.0
    before = np.array(current_value(data)).ravel()
    is_same = pt.eq(data.size, before.size) & pt.all(
        pt.eq(data.ravel()[: before.size], pt.as_tensor(before)[: data.size])
    )
    return require(
        is_same,
        "The data have changed since their correlation was measured. Compile or sample the model again.",
    )
