"""The true gradient of log G at one point: exact where affordable, otherwise by Monte Carlo."""

import math
from typing import NamedTuple

import numpy as np

from pmqn.algorithms import budget
from pmqn.algorithms.asymptotic.open_network import OpenNetwork
from pmqn.algorithms.budget import Calls
from pmqn.algorithms.kernel import Estimate
from pmqn.algorithms.monte_carlo.bridge import bridge_log_g
from pmqn.algorithms.monte_carlo.chain import Chain
from pmqn.algorithms.selection import cheapest_exact, choose
from pmqn.core.deadline import check_time
from pmqn.core.network import Network, Workload
from pmqn.core.servers import Servers
from pmqn.core.types import Array

MONTE_CARLO = "monte carlo"
TARGET = 0.12
"""The error, in posterior standard deviations, at which Monte Carlo stops."""
MAX_WORK = 1e11
N_BATCHES = 32
FIRST_BATCH = 250


class Reference(NamedTuple):
    """log G and its gradient at each population, for the stations ``Servers.with_delay``."""

    name: str
    values: list[Estimate | None]
    gradients: Array
    error: float  # in posterior standard deviations


def find_reference(
    demands: Array, workload: Workload, n_samples: float, rng: np.random.Generator, with_values: bool = False
) -> Reference:
    """Monte Carlo runs until its error is small for `n_samples` snapshots, shared among the populations."""
    servers, populations, weights = workload.servers, workload.populations, workload.weights
    stations = servers.with_delay
    exact = [cheapest_exact(stations, jobs[None]) for jobs in populations]
    calls = Calls.FEW * math.sqrt(len(populations))
    affordable = np.array([work for _, work in exact]) * calls <= budget.AUTO
    values: list[Estimate | None] = [None] * len(populations)
    gradients = np.zeros((len(populations), len(stations), demands.shape[1]))
    for j in np.flatnonzero(affordable):
        method, work = exact[j]
        check_time(1e-9 * work)
        solver = choose(method, stations, populations[j])
        value, gradients[j] = solver.value_and_gradient(stations.pad(demands), populations[j])
        values[j] = Estimate(value, 0)
    if affordable.all():
        return Reference(exact[int(np.argmax(weights))][0].name, values, gradients, 0.0)

    chains = {j: Chain(Network(demands, populations[j], servers), rng) for j in np.flatnonzero(~affordable)}
    batches = np.zeros((N_BATCHES, len(stations), demands.shape[1]))  # of the weighted mean gradient
    work_per_draw = sum(weights[j] * chain.work_per_draw for j, chain in chains.items())
    sharpening = sum(chain.sharpening_work for chain in chains.values())
    done, size = 0, FIRST_BATCH
    while True:
        old = done / (done + size)
        batches *= old
        for j, chain in chains.items():
            new = np.array([chain.gradient(max(math.ceil(size * weights[j]), 50)) for _ in range(N_BATCHES)])
            gradients[j] = old * gradients[j] + (1 - old) * new.mean(axis=0)
            batches += (1 - old) * weights[j] * new
        done += size
        queue_length = np.tensordot(weights, gradients, 1)[: len(demands)] * demands
        error = _largest_error(queue_length, batches[:, : len(demands)] * demands, servers, n_samples)
        room = int(MAX_WORK / (N_BATCHES * work_per_draw)) - done
        if error <= TARGET or room < done / 10:
            break
        wanted = min(done * (1.15 * (error / TARGET) ** 2 - 1), room)
        size = math.ceil(min(wanted, 30 * done))
        if wanted * N_BATCHES * work_per_draw > 2 * sharpening:
            for chain in chains.values():
                chain.sharpen()
            done, size, sharpening = 0, 2 * FIRST_BATCH, np.inf  # the draws so far would only add noise
    if with_values and not servers.has_load_dependence:
        for j, chain in chains.items():
            values[j] = bridge_log_g(chain, int(np.clip(done * N_BATCHES * weights[j] / 8, 10_000, 200_000)))
    return Reference(MONTE_CARLO, values, gradients, error)


def _largest_error(queue_length: Array, batches: Array, servers: Servers, n_samples: float) -> float:
    """The 90% bound on the worst demand's error: random weights on the batches' deviations imitate it."""
    busy = queue_length.any(axis=0)
    deviations = (batches - batches.mean(axis=0))[:, :, busy]
    shifts = OpenNetwork(queue_length[:, busy], servers).in_deviations(deviations, n_samples)
    mixes = np.random.default_rng(0).standard_normal((200, N_BATCHES))
    worst = np.abs(mixes @ shifts.reshape(N_BATCHES, -1)).max(axis=1)
    return float(np.quantile(worst, 0.9)) / math.sqrt(N_BATCHES * (N_BATCHES - 1))
