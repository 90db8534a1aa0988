"""The observed data of a likelihood in a user's model: checking them, and calibrating ``auto`` at them."""

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pmqn.algorithms.budget import Calls
from pmqn.algorithms.method import Method
from pmqn.algorithms.monte_carlo.reference import MONTE_CARLO
from pmqn.algorithms.selection import affordable_exact
from pmqn.core.errors import ApproximationWarning, InputError, warn
from pmqn.core.numbers import as_numbers, check_n_samples, check_population, refuse_where
from pmqn.core.servers import Servers, check_servers
from pmqn.core.states import States
from pmqn.core.types import Array, Tensor, TensorLike
from pmqn.evidence.snapshots.calibration import MATTERS, calibrate_at_maximum
from pmqn.evidence.snapshots.statistics import Statistics, group_rows
from pmqn.tensor.api import current_value, distinct_populations, is_data

ASSUMED_SAMPLES = 10_000


def check_means(
    means: Array,
    demands: Tensor,
    population: Tensor,
    servers: Servers | None,
    name: str = "queue_length",
    slack: float = 0.25,
) -> Servers:
    """Check (..., stations, classes) data against the network, and return its stations."""
    n_stations = len(servers) if servers else demands.type.shape[-2]
    wanted = n_stations, demands.type.shape[-1] or population.type.shape[-1]
    sizes = zip(wanted, means.shape[-2:], strict=True)
    if means.ndim < 2 or any(size not in (None, given) for size, given in sizes):
        raise InputError(f"{name} has shape {means.shape}, but must end in (stations, classes): {wanted}.")
    refuse_where(~(np.isfinite(means) & (means >= 0)), means, name, "a number of jobs must be finite and ≥ 0")
    jobs = current_value(population)
    if jobs is not None:
        try:
            totals, jobs = np.broadcast_arrays(means.sum(axis=-2), jobs)
        except ValueError:
            raise InputError(
                f"{name} of shape {means.shape} does not broadcast with population of shape {jobs.shape}."
            ) from None
        if (wrong := np.argwhere(np.abs(totals - jobs) > slack)).size:
            index = wrong[0]
            where = f" in row {', '.join(map(str, index[:-1]))}" if len(index) > 1 else ""
            raise InputError(
                f"{name} has {totals[tuple(index)]:g} jobs of class {index[-1]}{where}, but the population "
                f"is {jobs[tuple(index)]:g}. Drop such snapshots, or give each one its own population."
            )
    return check_servers(servers, means.shape[-2])


def check_occupancy(occupancy: TensorLike, n_stations: int, used: list[int]) -> Tensor:
    """(..., stations, levels) shares of the snapshots, of which the rows in `used` must be distributions."""
    shares = pt.as_tensor(occupancy).astype("float64")
    if shares.ndim < 2 or shares.type.shape[-2] not in (None, n_stations):
        raise InputError(
            f"occupancy has shape {shares.type.shape}, but must end in (stations, levels), with "
            f"{n_stations} stations."
        )
    if (known := current_value(shares)) is not None:
        rows = known[..., used, :]
        if not ((rows >= 0).all() and np.allclose(rows.sum(axis=-1), 1, atol=1e-3)):
            raise InputError(
                "A station's occupancy must be its shares of the snapshots with 0, 1, 2, ... jobs, which "
                "add up to 1."
            )
    return shares


def check_observed(
    observed: States | TensorLike, demands: Tensor, population: Tensor, servers: Servers | None
) -> tuple[Array | None, Servers | None]:
    if np.ma.is_masked(observed) or (isinstance(observed, States) and observed.observed is not None):
        raise InputError(
            "ClosedNetwork needs snapshots that saw every station. pmqn.fit sums out the others."
        )
    values = observed.counts if isinstance(observed, States) else observed
    counts = current_value(values) if isinstance(values, Variable) else as_numbers(values, "observed")
    if counts is not None:
        whole = check_population(counts, "observed")
        servers = check_means(whole, demands, population, servers, "observed", slack=0)
    return counts, servers


def likelihood_method(
    method: Method,
    demands: Tensor,
    population: Tensor,
    servers: Servers | None,
    data: Array | None = None,
    n_samples: float | None = None,
    are_means: bool = False,
    may_change: bool = False,
) -> Method:
    """Resolve ``auto``, given the observed snapshots or mean queue lengths in `data`, if any."""
    if method.name != "auto":
        return method
    if servers is None or (populations := distinct_populations(population)) is None:
        return Method("ca")  # exact at any size, or an error past its budget
    shared = demands.ndim == 2 and data is not None and bool(populations.max(axis=0).all())
    may_change = may_change or is_data(population)
    calls = Calls.SAMPLER if shared and not may_change else Calls.UNCALIBRATED_SAMPLER
    if exact := affordable_exact(servers, populations, calls):
        return exact
    if data is None or not shared:
        warn(
            "This network is too large for an exact method, and there are no snapshots with common demands "
            "to calibrate at. Plain 'spa' is used: its gradient is 1–2% off, "
            "which biases a posterior beyond about 100 snapshots. Pass method=pmqn.calibrate(...), or name "
            "the plain method.",
            ApproximationWarning,
        )
        return Method("spa")
    rows = data.reshape(-1, *data.shape[-2:])
    distinct, group = group_rows(np.round(rows.sum(axis=1)))
    size: float = len(rows)
    if are_means:
        size = ASSUMED_SAMPLES if n_samples is None else check_n_samples(n_samples)
    statistics = Statistics(servers, distinct, np.bincount(group) / len(rows), rows.mean(axis=0), size)
    calibrated = calibrate_at_maximum(statistics, np.random.default_rng(0))
    if may_change:
        warn(
            "log G is calibrated at the present values of pm.Data, and would be biased after pm.set_data. "
            "Build the model anew for new data, or pass method=pmqn.calibrate(...).",
            ApproximationWarning,
        )
    if calibrated.error > MATTERS:
        message = f"Calibration leaves an error of {calibrated.error:.2g} posterior standard deviations."
        warn(message, ApproximationWarning)
    if are_means and n_samples is None and calibrated.reference == MONTE_CARLO:
        message = f"mean_logp calibrated for {size:,} snapshots. With more it may be biased: give n_samples."
        warn(message, ApproximationWarning)
    return calibrated
