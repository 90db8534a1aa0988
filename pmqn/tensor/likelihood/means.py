"""The likelihood of snapshots from their sufficient statistics."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias, Unpack

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from pmqn.algorithms.method import Method, MethodLike, as_method
from pmqn.algorithms.monte_carlo.reference import MONTE_CARLO
from pmqn.core.errors import InputError
from pmqn.core.numbers import as_numbers, check_n_samples
from pmqn.core.states import States
from pmqn.core.types import Array, GradientOptions, NamedTensors, Tensor, TensorLike, TensorServersLike
from pmqn.solving.product_form import log_speed_product
from pmqn.tensor.graph import Corrections, log_g_and_grad
from pmqn.tensor.likelihood.calibration import Observed, Warner, calibrate_each, choose_method, resolve
from pmqn.tensor.likelihood.correlation import adjusted, measure_each, warn_if_correlated
from pmqn.tensor.likelihood.density import add_where_possible, demand_part, speed_part, summed
from pmqn.tensor.likelihood.estimates import note_sample
from pmqn.tensor.likelihood.observed import as_data, check_data, present_sample
from pmqn.tensor.likelihood.sample import SLACK, Sample, shape_of
from pmqn.tensor.network import Names, TensorNetwork, as_network, dims_of, find_names
from pmqn.tensor.values import checked_against, current_value, find_networks, is_data

ASSUMED_SAMPLES = 10_000
Traces: TypeAlias = States | Sequence["Traces"]


def mean_logp(
    queue_length: TensorLike | Traces,
    demands: NamedTensors,
    population: NamedTensors | None = None,
    servers: TensorServersLike | None = None,
    *,
    think_time: NamedTensors | None = None,
    independent: bool | None = None,
    method: MethodLike = "auto",
    n_samples: ArrayLike | None = None,
    occupancy: TensorLike | None = None,
    **options: Unpack[GradientOptions],
) -> Tensor:
    """The log-likelihood per snapshot, at a cost that does not grow with the number L of snapshots.

    ``pm.Potential("states", L * mean_logp(...))`` gives their posterior. For `States` it is the mean of
    `ClosedNetwork`'s log probabilities. For mean queue lengths it is Σ queue_length · log demands − log G,
    which leaves out a constant. That constant depends on `servers`, so values for different numbers of
    servers can be compared only if they come from `States`, or have `occupancy`.

    Parameters
    ----------
    queue_length : States, nested lists of States, or tensor_like (..., stations, classes)
        The snapshots, or their mean numbers of jobs. Lists are batch axes, and their traces may differ in
        length. A DataFrame or a DataArray of means is matched to the model by its names.
    demands, population, servers, think_time, method, **options
        As for `ClosedNetwork`.
    independent : bool, optional
        As for `ClosedNetwork`. False needs `States`.
    n_samples : float or array_like (...), optional
        L, for means. It matters only where ``"auto"`` must calibrate, and sets how long Monte Carlo runs.
    occupancy : tensor_like, (..., stations, levels), optional
        For means: the share of snapshots in which each station held 0, 1, 2, ... jobs. Means do not determine
        speeds, so a tensor in `servers` needs this, unless it is ``pm.Data``. Rows of single servers are not
        used, and those of delays may be zero.

    Returns
    -------
    TensorVariable, (...)

    Examples
    --------
    >>> import pmqn, pymc as pm
    >>> states = pmqn.demo_states()
    >>> with pm.Model(coords={"resource": ["cpu", "lock"], "job_class": states.classes}):
    ...     work = pm.LogNormal("work", -4.6, 1.2, dims=("resource", "job_class"))
    ...     think = {"browse": 0.4, "checkout": 0.3, "search": 0.8}
    ...     each = pmqn.mean_logp(states, work, think_time=think, independent=False)
    ...     _ = pm.Potential("states", len(states) * each)
    """
    chosen = as_method(method, options)
    traces = _as_array_of_traces(queue_length)
    if traces is not None:
        if n_samples is not None or occupancy is not None:
            raise InputError(
                "n_samples and occupancy go with mean queue lengths only. Snapshots give their own."
            )
        return _of_traces(traces, (demands, population, servers, think_time), chosen, independent)
    if independent is False:
        raise InputError(
            "Means do not show how snapshots are correlated. For independent=False, give States."
        )
    data = as_data(queue_length, "queue_length", dims_of(demands))
    names = find_names(demands, data.names, Names(), think_time is not None)
    jobs = data.population(names) if population is None else population
    sizes = as_numbers(ASSUMED_SAMPLES if n_samples is None else n_samples, "n_samples")
    for size in np.unique(sizes).tolist():
        check_n_samples(size)
    data = data.ordered(names)
    network = as_network(demands, jobs, servers, think_time, names)
    network = check_data(data, network, names, "queue_length", sizes)
    means = pt.as_tensor(data.values)
    of_speeds = _speed_terms(occupancy, network)
    value = _of_means(means.astype("float64"), network, chosen, sizes, is_assumed=n_samples is None)
    return value if of_speeds is None else add_where_possible(value, of_speeds)


def _of_means(
    means: Tensor, network: TensorNetwork, method: Method, sizes: Array, is_assumed: bool
) -> Tensor:
    networks = find_networks(network.demands)
    say = Warner()
    sample = present_sample(means, network, networks, sizes)
    chosen = resolve(method, network, Observed(means, networks, sample, sizes), say)
    if isinstance(chosen, Corrections) and networks is not None:
        network = replace(network, demands=checked_against(network.demands, networks))
    elif sample is not None and not is_data(means, network.population):
        note_sample(network.demands, sample)
    if is_assumed and sample is not None:
        _warn_of_the_assumed_size(method, network, sample, say)
    # Rounded means miss the population, and the likelihood would then depend on the demands' scale.
    totals = means.sum(axis=-2)
    jobs = network.population
    whole = means * (jobs / pt.maximum(totals, 1e-300))[..., None, :]
    value = demand_part(whole, network, -log_g_and_grad(network, chosen)[0])
    possible = pt.all(abs(totals - jobs) <= SLACK, axis=-1) & pt.all(means >= 0, axis=(-2, -1))
    return value + pt.switch(possible, 0.0, -np.inf)


def _warn_of_the_assumed_size(method: Method, network: TensorNetwork, sample: Sample, say: Warner) -> None:
    if network.servers is None or choose_method(method, network, sample, say) is not None:
        return
    if any(one.reference == MONTE_CARLO for one in calibrate_each(sample, network.servers, say).values()):
        say(
            f"mean_logp calibrated for {ASSUMED_SAMPLES:,} snapshots. With more it may be biased: give "
            "n_samples."
        )


def _speed_terms(occupancy: TensorLike | None, network: TensorNetwork) -> Tensor | None:
    """The part of the likelihood that depends on the servers and not on the demands."""
    servers = network.servers
    if occupancy is None or servers is None:
        if any(current_value(entry) is None for entry in network.tensors.values()):
            raise InputError(
                "Mean queue lengths alone cannot determine a tensor in servers. Give occupancy too: the "
                "share of snapshots in which each station held 0, 1, 2, ... jobs. Or give the States "
                "themselves."
            )
        return None
    shares = pt.as_tensor(occupancy).astype("float64")
    if shares.ndim < 2 or shares.type.shape[-2] not in (None, len(servers)):
        raise InputError(
            f"occupancy has shape {shares.type.shape}, but must end in (stations, levels), with "
            f"{len(servers)} stations."
        )
    if (known := current_value(shares)) is not None:
        rows = known[..., [*network.tensors, *np.flatnonzero(servers.is_load_dependent)], :]
        if not ((rows >= 0).all() and np.allclose(rows.sum(axis=-1), 1, atol=1e-3)):
            raise InputError(
                "A station's occupancy must be its shares of the snapshots with 0, 1, 2, ... jobs, which "
                "add up to 1."
            )
    levels = pt.arange(shares.type.shape[-1] or shares.shape[-1])[:, None] * np.ones(len(servers))
    fixed = (shares * log_speed_product(levels, servers, pt.gammaln, pt).T).sum(axis=(-2, -1))
    return speed_part(shares, network) - fixed


def _as_array_of_traces(given: object) -> Array | None:
    def first(item: object) -> object:
        return first(item[0]) if isinstance(item, list | tuple) and item else item

    def nest(item: Any) -> Array:
        if isinstance(item, States):
            holder = np.empty((), object)
            holder[()] = item  # NumPy would take its snapshots for an axis
            return holder
        parts = [nest(part) for part in item] if isinstance(item, list | tuple) else []
        if len({part.shape for part in parts}) != 1:
            raise InputError(
                "queue_length must hold only States, in lists that are equally long at each depth."
            )
        return np.stack(parts)

    return nest(given) if isinstance(first(given), States) else None


def _of_traces(traces: Array, arguments: tuple[Any, ...], method: Method, independent: bool | None) -> Tensor:
    demands, population, servers, think_time = arguments
    each = [as_data(states, "queue_length") for states in traces.flat]
    names = find_names(demands, each[0].names, Names(), think_time is not None)
    placeholder = np.ones(each[0].values.shape[-1], int)
    network = as_network(
        demands, placeholder if population is None else population, servers, think_time, names
    )
    given = current_value(network.population)
    networks = find_networks(network.demands)
    if given is None or is_data(network.population):
        raise InputError("With States, population must be numbers that cannot change. Or use ClosedNetwork.")
    try:
        batch = np.broadcast_shapes(traces.shape, given.shape[:-1], shape_of(networks))
    except ValueError:
        raise InputError(
            f"The lists of States have the shape {traces.shape}, which does not broadcast with the leading "
            f"axes of demands, {shape_of(networks)}, and of population, {given.shape[:-1]}."
        ) from None
    index = np.broadcast_to(np.arange(traces.size).reshape(traces.shape), batch).ravel()
    loads = np.broadcast_to(given, (*batch, given.shape[-1])).reshape(len(index), -1)
    parts = []
    for row, (data, load) in enumerate(zip((each[i] for i in index), loads, strict=True)):
        jobs = data.population(names) if population is None else load
        data = data.ordered(names)
        network = check_data(data, replace(network, population=pt.as_tensor(jobs)), names, "queue_length")
        parts.append(Sample.of(data.values, jobs, np.array(row), partial=data.partial))
    sample = Sample.joined(parts)
    say = Warner()
    cells = network.demands.shape[-2], network.demands.shape[-1]
    flat = replace(network, demands=pt.broadcast_to(network.demands, (*batch, *cells)).reshape((-1, *cells)))
    if networks is not None:
        note_sample(
            network.demands,
            replace(sample, networks=np.broadcast_to(networks, batch).ravel()[sample.networks]),
        )
    sizes = sample.n_snapshots * 1.0
    if independent is None:
        warn_if_correlated(sample, say)
    elif not independent:
        correlations = measure_each(sample, flat, len(sizes), say)
        flat = replace(flat, demands=adjusted(flat.demands, correlations))
        sizes *= [one.temperature for one in correlations]
    return (summed(sample, flat, method, say) / sizes).reshape(batch)
