"""Choosing the method of a likelihood in a user's model, and calibrating it at each network's own data."""

import hashlib
import pickle
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from pmqn.algorithms import budget
from pmqn.algorithms.asymptotic.calibration import table_length
from pmqn.algorithms.budget import Calls
from pmqn.algorithms.method import Method
from pmqn.algorithms.selection import affordable_exact, cheapest_exact
from pmqn.core.errors import ApproximationWarning, InputError, warn
from pmqn.core.names import plural
from pmqn.core.servers import Servers
from pmqn.core.types import Array, Tensor
from pmqn.evidence.snapshots.calibration import MATTERS, Calibrated, calibrate_at_maximum, measure_shift
from pmqn.evidence.snapshots.likelihood import Likelihood
from pmqn.evidence.snapshots.pilot import find_pilot
from pmqn.evidence.snapshots.statistics import Statistics
from pmqn.tensor.base import KernelOp
from pmqn.tensor.graph import Corrections
from pmqn.tensor.likelihood.sample import Sample
from pmqn.tensor.network import TensorNetwork
from pmqn.tensor.values import AGAIN, is_data

FEW = 10
"""A network with fewer snapshots has no estimate of its own to calibrate at."""
HARMLESS = 100
"""So few snapshots in all do not feel the error of a plain method."""
MAX_NETWORKS = 1000
CHEAP = 5e4
"""The work of an exact call that costs little more than an approximate one."""
N_CHECKED = 3
NEAR = 5.0
"""In Poisson standard deviations of a queue length. So near its point, a calibration is not measured."""
MEMORY = 4 * MAX_NETWORKS

T = TypeVar("T")
_remembered: dict[bytes, object] = {}


def remembered(compute: Callable[[], T], *inputs: object) -> T:
    """PyMC builds a model's density anew for each thing that it does, and measuring takes seconds."""
    key = hashlib.sha256(pickle.dumps(inputs)).digest()
    if (found := _remembered.get(key)) is None:
        found = _remembered[key] = compute()
        for old in list(_remembered)[:-MEMORY]:
            _remembered.pop(old, None)
    return found  # type: ignore[return-value]


def _contents(statistics: Statistics) -> tuple[object, ...]:
    arrays = statistics.populations, statistics.weights, statistics.queue_length, *sum(statistics.hidden, ())
    return (
        statistics.servers.spec,
        float(statistics.n_samples),
        *(np.array(a, float).tobytes() for a in arrays),
    )


@dataclass
class Warner:
    """Gives each warning about one variable once."""

    said: set[str] = field(default_factory=set)

    def __call__(self, message: str, category: type[Warning] = ApproximationWarning) -> None:
        if message not in self.said:
            self.said.add(message)
            warn(message, category)


def exact_for_batch(servers: Servers, populations: Array, n_networks: int, calls: int) -> Method | None:
    """The exact method for a row of `populations` per call, if each network may have `calls` of its own."""
    method, work = cheapest_exact(servers, populations)
    if work <= CHEAP * len(populations) and n_networks > 1:
        return method
    return affordable_exact(servers, populations, max(calls / n_networks, Calls.UNCALIBRATED_SAMPLER))


def choose_method(
    method: Method, network: TensorNetwork, sample: Sample | None, say: Warner
) -> Method | None:
    """What ``auto`` means here, or None for a calibration at the data. `sample` has only possible rows."""
    servers = network.servers
    populations = network.distinct_populations()
    if method.name != "auto" or network.tensors:
        return method
    if servers is None or populations is None or (sample is not None and not len(sample)):
        return Method("ca")  # exact at any size, or an error past its budget
    if sample is None:
        if exact := exact_for_batch(servers, populations, 1, Calls.UNCALIBRATED_SAMPLER):
            return exact
        say(
            "This network is too large for an exact method, and there are no observed snapshots to calibrate "
            "at. Plain 'spa' is used: its gradient is 1–2% off, which biases a posterior beyond about "
            f"{HARMLESS} snapshots. Give observed data, or pass method=pmqn.calibrate(...)."
        )
        return Method("spa")
    calls = Calls.SAMPLER if _pooled(sample)[1] is None else Calls.UNCALIBRATED_SAMPLER
    return exact_for_batch(servers, sample.loads[1], int(np.count_nonzero(sample.n_snapshots)), calls)


def _pooled(sample: Sample) -> tuple[Array, str | None]:
    """(networks,) those that share one calibration, and the warning that they deserve."""
    sizes = sample.n_snapshots
    pooled = (sizes < FEW) & (sizes > 0)
    pooled[np.argsort(-sizes, kind="stable")[MAX_NETWORKS:]] = True
    if pooled.sum() < 2 or sizes[pooled].sum() <= HARMLESS:
        return pooled, None
    return pooled, (
        f"This model is too large for an exact method, and {plural(pooled.sum(), 'network')} in its batch "
        f"share one calibration, since pmqn calibrates up to {MAX_NETWORKS:,} that have {FEW} snapshots or "
        "more. That may bias the posterior. Let snapshots share their demands in groups, or pass "
        "method='exact'."
    )


def calibrate_network(sample: Sample, servers: Servers, with_values: bool = False) -> Calibrated:
    """At the demands that best explain all of `sample`."""
    statistics = sample.statistics(servers)
    return remembered(
        lambda: calibrate_at_maximum(statistics, np.random.default_rng(0), with_values),
        with_values,
        budget.AUTO,
        _contents(statistics),
    )


def calibrate_each(sample: Sample, servers: Servers, say: Warner) -> dict[int, Calibrated]:
    pooled, warning = _pooled(sample)
    is_alone = np.count_nonzero(sample.n_snapshots) == 1  # Monte Carlo for log G itself is slow
    own = sample.take(~pooled[sample.networks]) if pooled.any() else sample
    found = {n: calibrate_network(rows, servers, is_alone) for n, rows in own.by_network() if len(rows)}
    if pooled.any():
        common = calibrate_network(sample.take(pooled[sample.networks]), servers, is_alone)
        found |= dict.fromkeys(np.flatnonzero(pooled).tolist(), common)
    if warning:
        say(warning)
    if (error := max(method.error for method in found.values())) > MATTERS:
        say(f"Calibration leaves an error of {error:.2g} posterior standard deviations.")
    return found


def check_calibration(method: Calibrated, sample: Sample, servers: Servers, say: Warner) -> None:
    """Measure a user's own calibration on the networks whose data lie furthest from where it was made."""
    each = [rows.statistics(servers) for _, rows in sample.by_network() if len(rows)][:MAX_NETWORKS]
    distances = np.array([_distance(method, statistics) for statistics in each])
    far = [each[n] for n in np.argsort(-distances)[:N_CHECKED] if distances[n] > NEAR]
    table = method._bind(servers, None).require_gradient()[1].tobytes()
    errors = [remembered(lambda one=one: _shift(method, one), table, _contents(one)) for one in far]  # type: ignore[misc]
    if max(errors, default=0) > MATTERS:
        say(
            "The method was calibrated at other demands than these data point to, and moves a demand by "
            f"{max(errors):.2g} posterior standard deviations. Leave method out: 'auto' calibrates each "
            "network at its own data."
        )


def _distance(method: Calibrated, statistics: Statistics) -> float:
    expected = np.tensordot(
        statistics.weights,
        Likelihood(statistics, method).at(method._demands).means[: len(statistics.weights)],
        1,
    )
    miss = statistics.filled_queue_length - expected
    return float((np.abs(miss) / np.sqrt((expected + np.abs(miss) + 1e-300) / statistics.n_samples)).max())


def _shift(method: Calibrated, statistics: Statistics) -> float:
    pilot = find_pilot(Likelihood(statistics, method))
    return measure_shift(pilot.likelihood, pilot.shares, statistics.n_samples, np.random.default_rng(0))


def corrections_for(
    method: Calibrated | None, sample: Sample, servers: Servers, say: Warner
) -> Mapping[int, Calibrated]:
    """Each network's calibration: the user's `method`, once it is checked, or else one of its own."""
    if not len(sample):
        return {}
    if method is None:
        return calibrate_each(sample, servers, say)
    check_calibration(method, sample, servers, say)
    return dict.fromkeys(np.unique(sample.networks).tolist(), method)


@dataclass(frozen=True, eq=False)
class Observed:
    """A likelihood's data in a graph. `sample` has their possible rows, if they have a value now."""

    values: Tensor
    networks: Array | None  # as `find_networks` gives them
    sample: Sample | None
    sizes: Array | None = None  # only for means
    partial: bool = False


def resolve(method: Method, network: TensorNetwork, observed: Observed, say: Warner) -> Method | Corrections:
    """The method for `observed`. A calibration at ``pm.Data`` is made again whenever those change."""
    sample, networks, servers = observed.sample, observed.networks, network.servers
    chosen = choose_method(method, network, sample, say)
    if not (chosen is None or isinstance(chosen, Calibrated)) or sample is None:
        return chosen or method
    assert servers is not None and networks is not None
    found = corrections_for(chosen, sample, servers, say)
    may_change = is_data(observed.values, network.population)
    if not may_change and (chosen or not networks.ndim):
        return chosen or found[0]
    rows, jobs = pt.broadcast_arrays(networks[..., None], network.population)
    sizes = np.nan if observed.sizes is None else observed.sizes
    tables = CalibrationTables(servers, chosen, observed.partial)
    tables.say.said |= say.said
    return Corrections.on(servers, tables(observed.values, jobs, rows[..., 0], sizes))


class CalibrationTables(KernelOp):
    """The tables of `Corrections`, as a function of the data. `sizes` is NaN for snapshots."""

    __props__ = ("servers", "method", "partial")
    native = False

    def __init__(self, servers: Servers, method: Calibrated | None, partial: bool) -> None:
        self.servers = servers
        self.method = method
        self.partial = partial
        self.say = Warner()

    def make_node(self, values: Tensor, populations: Tensor, networks: Tensor, sizes: Tensor) -> Apply:
        inputs = [pt.as_tensor(array) for array in (values, populations, networks, sizes)]
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=(*networks.type.shape, None))])

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [(*shapes[2], table_length(len(self.servers), shapes[1][-1]))]

    def build(self) -> Callable[..., Array]:
        latest: list[tuple[list[Array], Array]] = []

        def tables(*inputs: Array) -> Array:
            with suppress(IndexError):
                before, found = latest[-1]
                if all(map(np.array_equal, before, (*inputs[:3], np.nan_to_num(inputs[3])))):
                    return found.copy()
            found = self._tables(*inputs)
            latest[:] = [([*map(np.array, inputs[:3]), np.nan_to_num(inputs[3])], found)]
            return found.copy()

        return tables

    def _tables(self, values: Array, populations: Array, networks: Array, sizes: Array) -> Array:
        try:
            sample = Sample.of(
                values, populations, networks, None if np.isnan(sizes).any() else sizes, self.partial
            )
        except ValueError:
            raise InputError(f"The data have another shape than the model was built with. {AGAIN}") from None
        found = corrections_for(self.method, sample.take(sample.possible), self.servers, self.say)
        return np.asarray(Corrections.of(found, self.servers, networks, populations).tables)
