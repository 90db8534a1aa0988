"""The correction for correlated snapshots that `fit` applies, for a model of the user's own."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from pmqn.algorithms.budget import Calls
from pmqn.algorithms.method import Method
from pmqn.algorithms.selection import affordable_exact
from pmqn.core.arguments import servers_by_name
from pmqn.core.errors import InputError, NumericalError, PmqnWarning
from pmqn.core.servers import Servers, check_servers
from pmqn.core.states import States
from pmqn.core.types import Array, NamedServers, Tensor, TensorLike
from pmqn.evidence.snapshots.blocks import make_blocks
from pmqn.evidence.snapshots.correlation import MIN_BLOCKS, centre_by_group, correlation_times
from pmqn.evidence.snapshots.likelihood import Likelihood
from pmqn.evidence.snapshots.pilot import find_pilot
from pmqn.evidence.snapshots.populations import drop_miscounts
from pmqn.evidence.snapshots.statistics import group_rows, summarise
from pmqn.tensor.likelihood.calibration import MAX_NETWORKS, Warner, calibrate_network, remembered
from pmqn.tensor.likelihood.sample import Sample
from pmqn.tensor.network import TensorNetwork

SURPRISE = 4.5
"""In standard errors of the correlation between neighbours. Independent snapshots almost never reach it."""
NOTICEABLE = 1.3
"""So many snapshots being worth one makes intervals 12% too narrow."""


class Correlation:
    """How a trace's snapshots repeat each other, and the change to their likelihood that allows for it.

    ``independent=False`` makes `ClosedNetwork` and `mean_logp` measure and apply this. To apply it yourself,
    take the log-likelihood at ``adjust(demands)``, and divide it by `temperature`. The posterior then has the
    covariance that the trace supports (Chandler and Bate, 2007). Make one with `Correlation.from_states`.

    Attributes
    ----------
    temperature : float
        How many snapshots it takes to give the information of one independent one, for a typical demand.
    effective_samples : float
        The number of independent snapshots that would be as informative, for the most correlated demand.
    too_short : bool
        Whether the trace is too short for its correlation to be measured well.

    Examples
    --------
    >>> import pmqn
    >>> pmqn.Correlation.from_states(pmqn.demo_states()).temperature > 1
    True
    """

    def __init__(self, n_samples: int, temperature: float, most: float, too_short: bool) -> None:
        self.temperature = temperature
        self.effective_samples = n_samples / most
        self.too_short = too_short
        # The log demands become centre + stretch · (their offset from it), each relative to its reference.
        self._shape: tuple[Array, Array, Array] | None = None  # reference, centre, and stretch or mixing

    @classmethod
    def from_states(cls, states: States | ArrayLike, servers: NamedServers | None = None) -> Self:
        """Measure the correlation of a trace.

        Parameters
        ----------
        states : States or array_like, (samples, stations, classes)
            In time order. The demands that `adjust` takes have their stations and classes in this order.
        servers : sequence or dict, optional
            As for `fit`.
        """
        given = states if isinstance(states, States) else States(states)
        kept, populations = drop_miscounts(given)
        sample = Sample(kept.counts, populations, np.zeros(len(kept), np.int64), kept.observed)
        return cls._measure(sample, check_servers(servers_by_name(servers, given.stations), None))

    @classmethod
    def _measure(cls, sample: Sample, servers: Servers) -> Self:
        states = States(sample.counts.astype(np.int64), observed=sample.seen)
        statistics, group, hidden_group = summarise(states.counts, sample.populations, servers, sample.seen)
        method: Method | None = affordable_exact(servers, statistics.populations, Calls.UNCALIBRATED_SAMPLER)
        pilot = find_pilot(Likelihood(statistics, method or calibrate_network(sample, servers)))
        if not pilot.converged:
            raise NumericalError(
                "Could not find the estimate at which to measure the correlation. Keep only snapshots that "
                "are far apart in time."
            )
        pilot = pilot.adjusted(make_blocks(states, statistics.populations, group, hidden_group), False)
        adjustment, coordinates = pilot.adjustment, pilot.coordinates
        found = cls(len(sample), adjustment.temperature, adjustment.inflation[1], adjustment.too_short)
        if adjustment.is_shaped:
            reference = 1 - coordinates.expand(np.ones(len(coordinates)))
            stretch = coordinates.expand(adjustment.stretch)
            if adjustment.mixing.size:
                stretch = np.zeros((reference.size, reference.size))
                stretch[np.ix_(coordinates.cells, coordinates.cells)] = adjustment.mixing
                stretch = stretch.reshape(reference.shape * 2)
            found._shape = (
                reference,
                coordinates.expand(pilot.centred(pilot.block)[0].adjustment.centre),
                stretch,
            )
        return found

    def adjust(self, demands: TensorLike) -> Tensor:
        """The (..., stations, classes) demands at which to take the likelihood, in no particular unit."""
        theta = pt.as_tensor(demands)
        cells = () if self._shape is None else self._shape[0].shape
        if theta.ndim < 2 or any(
            n not in (None, m) for n, m in zip(theta.type.shape[-2:], cells, strict=False)
        ):
            raise InputError("demands must end in the trace's (stations, classes), with every station.")
        return adjusted(theta[..., None, :, :], [self])[..., 0, :, :]

    def __repr__(self) -> str:
        return f"<Correlation: equivalent to {self.effective_samples:,.0f} independent snapshots>"


def adjusted(demands: Tensor, correlations: Sequence[Correlation]) -> Tensor:
    """`Correlation.adjust` for (..., networks, stations, classes) demands."""
    shapes = [one._shape for one in correlations if one._shape is not None]
    if not shapes:
        return demands
    cells = shapes[0][0].shape
    plain = np.zeros(cells), np.zeros(cells), np.ones(cells)
    references, centres, stretches = zip(*(one._shape or plain for one in correlations), strict=True)
    is_used = demands > 0  # a demand that the model holds at zero stays there
    logs = pt.log(pt.switch(is_used, demands, 1.0))
    offsets = is_used * (logs - (logs * np.array(references)).sum(axis=-2, keepdims=True) - np.array(centres))
    if any(stretch.ndim > 2 for stretch in stretches):
        full = [one if one.ndim > 2 else np.diag(one.ravel()).reshape(cells * 2) for one in stretches]
        moves = (offsets[..., None, None, :, :] * np.array(full)).sum(axis=(-2, -1))
    else:
        moves = offsets * np.array(stretches)
    return pt.switch(is_used, pt.exp(np.array(centres) + moves), demands)


def measure_each(sample: Sample, network: TensorNetwork, n_networks: int, say: Warner) -> list[Correlation]:
    """The correlation of each network's snapshots."""
    servers = network.servers
    found = [Correlation(0, 1.0, 1.0, False)] * n_networks
    if n_networks > MAX_NETWORKS:
        raise InputError(
            f"independent=False measures each network's own trace, and this batch has {n_networks:,} "
            f"networks; the limit is {MAX_NETWORKS:,}. Let snapshots share their demands in groups."
        )
    assert servers is not None
    for n, rows in sample.by_network():
        if network.tensors:
            # Where the estimate lies depends on the servers, so only a measure that needs no model serves.
            most = float(correlation_times(rows.counts, _alike(rows)).max())
            found[n] = Correlation(len(rows), most, most, len(rows) < MIN_BLOCKS * max(most / 2, 1))
        else:
            arrays = [np.ascontiguousarray(part) for part in (rows.counts, rows.populations, rows.seen)]
            found[n] = remembered(lambda rows=rows: Correlation._measure(rows, servers), servers.spec, arrays)  # type: ignore[misc]
    if any(one.too_short for one in found):
        say(
            "A trace is too short for its correlation to be measured well, so the intervals may be too "
            "narrow. Record for longer.",
            PmqnWarning,
        )
    return found


def _alike(sample: Sample) -> Array:
    """(rows,) groups of snapshots that have one distribution."""
    seen = [] if sample.seen is None else [sample.seen]
    return group_rows(np.column_stack([sample.populations, *seen]))[1]


def warn_if_correlated(sample: Sample, say: Warner) -> None:
    long = sample.n_snapshots >= MIN_BLOCKS
    for _, rows in sample.take(long[sample.networks]).by_network() if long.any() else ():
        groups = _alike(rows)
        by_station = rows.counts.sum(axis=2)
        series = centre_by_group(np.hstack([rows.counts.reshape(len(rows), -1), by_station]) * 1.0, groups)
        products = series[1:] * series[:-1]
        squares = (series**2).sum(axis=0)
        # Rare counts have heavy tails, for which the products' own spread is the larger standard error.
        error = np.maximum(np.sqrt((products**2).sum(axis=0)), squares / np.sqrt(len(rows))) + 1e-9
        is_sure = (products.sum(axis=0) > SURPRISE * error).any()
        if is_sure and (most := correlation_times(rows.counts, groups).max()) > NOTICEABLE:
            say(
                f"These snapshots are correlated in time: it takes up to {round(most, 1):g} of them to give "
                "the information of one independent snapshot. Taken as independent, they give intervals "
                "that are too narrow. Pass independent=False to allow for that, or independent=True to go "
                "on as it is.",
                PmqnWarning,
            )
            return
