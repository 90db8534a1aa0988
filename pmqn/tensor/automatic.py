"""What ``auto`` means for log G and a network's means, which have no data of their own to calibrate at."""

from typing import NamedTuple

import numpy as np
import pymc as pm

from pmqn.algorithms import budget
from pmqn.algorithms.budget import Calls
from pmqn.algorithms.method import Method
from pmqn.algorithms.selection import affordable_exact, cheapest_exact, choose
from pmqn.core.errors import ApproximationWarning, PmqnError, warn
from pmqn.core.network import Workload, check_network
from pmqn.core.servers import Servers
from pmqn.core.types import Array, Tensor
from pmqn.evidence.snapshots.calibration import Calibrated, calibrate_at
from pmqn.evidence.snapshots.statistics import group_rows
from pmqn.tensor.graph import Corrections
from pmqn.tensor.likelihood.calibration import Warner, calibrate_each, exact_for_batch, remembered
from pmqn.tensor.likelihood.estimates import sample_for
from pmqn.tensor.network import TensorNetwork
from pmqn.tensor.values import QUICK, UNEVALUABLE, current_value, find_networks, first_rows, is_data

TOLERANCE = 0.002
EFFORT = 30_000
"""The snapshots for which Monte Carlo calibrates. Its error in a mean is then about 0.1%."""
MAX_MONTE_CARLO = 10
"""The most calibrations by Monte Carlo for one batch."""
N_PRIOR_DRAWS, N_TRIED = 101, 3
ADVICE = (
    "Put a ClosedNetwork or mean_logp on the same demands first, or pass method=pmqn.calibrate(...) at an "
    "estimate, or method='exact'."
)


def automatic(
    network: TensorNetwork, method: Method, used: Servers | None = None
) -> Method | Corrections | None:
    """The method on the stations that are `used`, or None where ``auto`` cannot know the network's size."""
    servers = network.servers
    jobs = current_value(network.population)
    if method.name != "auto" or network.tensors:
        return method
    if servers is None or jobs is None:
        return None
    used = used or servers
    networks = find_networks(network.demands)
    rows, populations = np.broadcast_arrays(
        np.zeros(1, int) if networks is None else networks[..., None], jobs
    )
    rows = rows[..., 0]
    known = current_value(network.demands)
    loads = group_rows(np.column_stack([rows.ravel(), populations.reshape(rows.size, -1)]).astype(int))[0]
    # Means of constants are computed once, as the graph is compiled.
    exact = exact_for_batch(used, loads[:, 1:], rows.max() + 1, Calls.UNCALIBRATED_SAMPLER)
    if exact := exact or (None if known is None else affordable_exact(used, loads[:, 1:], Calls.FEW)):
        return exact
    if is_data(network.population):
        return (
            Method("ca") if cheapest_exact(used, loads[:, 1:])[1] <= budget.AUTO / Calls.FEW else _plain(used)
        )
    works = np.array([cheapest_exact(used, load[None, 1:])[1] for load in loads])
    by_chance = works * Calls.FEW > budget.AUTO
    if networks is None or by_chance.sum() > MAX_MONTE_CARLO or works[~by_chance].sum() > budget.AUTO:
        return _plain(used)
    points = _points(network.demands, networks, known, servers)
    if points is None or (points.is_prior and by_chance.any()):
        return _plain(used)
    found = {
        n: _calibrate(centre, loads[loads[:, 0] == n, 1:], servers) for n, centre in enumerate(points.centres)
    }
    error = max(one.error for one in found.values()) / np.sqrt(EFFORT)
    n, *population = loads[(works * ~by_chance).argmax()]
    for draw in () if by_chance.all() else points.draws:
        error = max(error, _error(found[n], draw[n], np.array(population), servers, points.is_prior))
    if not error <= TOLERANCE:
        advice = ADVICE if points.is_prior else "Pass method='exact' if that matters."
        warn(
            "This network is too large for an exact method in a sampler, and its means are up to "
            f"{error:.2%} off{' at draws from the prior' * points.is_prior}. {advice}",
            ApproximationWarning,
        )
    return Corrections.of(found, used, rows, populations)


def _plain(servers: Servers) -> Method:
    warn(
        "This network is too large for an exact method in a sampler, and pmqn cannot calibrate it. Plain "
        f"'spa' is used, whose means can be 1–2% off. {ADVICE}",
        ApproximationWarning,
    )
    return Method("spa")


class Points(NamedTuple):
    centres: Array  # (networks, stations, classes) demands to calibrate at
    draws: Array  # (draws, networks, stations, classes) at which to test the calibration
    is_prior: bool = False


def _points(demands: Tensor, networks: Array, known: Array | None, servers: Servers) -> Points | None:
    def distinct(values: Array) -> Array:
        return values.reshape(-1, *values.shape[-2:])[first_rows(networks)]

    if known is not None:
        return None if is_data(demands) else Points(distinct(known), np.zeros(0))
    if (sample := sample_for(demands)) is not None and sample.n_snapshots.all():
        found = calibrate_each(sample, servers, Warner())
        centres = np.array([found[n]._demands for n in range(len(found))])
        # A count of c jobs in all the snapshots fixes its demand to about 1/√c.
        counts = [
            (own := rows.statistics(servers)).queue_length * own.n_samples for _, rows in sample.by_network()
        ]
        normals = np.random.default_rng(0).standard_normal((N_TRIED, *centres.shape))
        return Points(centres, centres * np.exp(normals / np.sqrt(1 + np.array(counts))))
    try:
        draws = np.array([distinct(one) for one in pm.draw(demands, N_PRIOR_DRAWS, 0, mode=QUICK)])
    except UNEVALUABLE:
        return None
    return Points(np.median(draws, axis=0), draws[:N_TRIED], is_prior=True)


def _calibrate(demands: Array, populations: Array, servers: Servers) -> Calibrated:
    check_network(demands, populations.max(axis=0), servers)
    workload = Workload(servers, populations * 1.0, np.full(len(populations), 1 / len(populations)))
    return remembered(
        lambda: calibrate_at(
            np.array(demands, float), workload, EFFORT * len(populations), np.random.default_rng(0)
        ),
        demands.tolist(),
        populations.tolist(),
        servers.spec,
        budget.AUTO,
    )


def _error(method: Calibrated, demands: Array, population: Array, servers: Servers, of_queues: bool) -> float:
    """The largest relative error of a throughput, and of a queue length too if `of_queues`.

    Within a posterior the queues' error is left out: it is about a tenth of their own spread.
    """
    stations = servers.with_delay
    try:
        found, true = (
            choose(one, stations, population).value_and_gradient(stations.pad(demands), population)[1]
            for one in (method, Method("exact"))
        )
    except PmqnError:
        return 0.0  # the prior drew a network that is not valid
    if not of_queues:
        found, true = found[stations.is_delay], true[stations.is_delay]
    return float(np.abs(found[true > 0] / true[true > 0] - 1).max(initial=0))
