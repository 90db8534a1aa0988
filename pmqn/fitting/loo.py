"""The log-likelihood of each stretch of a trace, for leave-one-out cross-validation (LOO)."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import gammaln

from pmqn.algorithms.budget import MAX_TABLE_ENTRIES, Calls
from pmqn.algorithms.method import Method
from pmqn.algorithms.selection import affordable_exact
from pmqn.core.errors import ApproximationWarning, InputError, warn
from pmqn.core.numbers import check_count
from pmqn.core.servers import Servers
from pmqn.core.states import States
from pmqn.core.types import Array, ArviZFit
from pmqn.evidence.observations import Data, Observations, as_states, gather
from pmqn.evidence.snapshots.blocks import block_sums, tally_blocks
from pmqn.evidence.snapshots.calibration import calibrate
from pmqn.evidence.snapshots.correlation import correlation_times
from pmqn.evidence.snapshots.evidence import reduce_states
from pmqn.evidence.snapshots.likelihood import Likelihood
from pmqn.evidence.snapshots.pilot import Pilot, find_pilot
from pmqn.evidence.snapshots.populations import drop_miscounts
from pmqn.evidence.snapshots.profile import EXACT, Profile
from pmqn.evidence.snapshots.statistics import group_rows, summarise
from pmqn.evidence.snapshots.term import SnapshotTerm
from pmqn.fitting.inferred.loo import pointwise_with_servers
from pmqn.posterior.parameters import Parameters, Point, Scale
from pmqn.results.fit import SampledFit
from pmqn.results.info import FitInfo
from pmqn.results.storage import groups_of, set_group
from pmqn.solving.product_form import log_state_weight

MAX_POINTS = 5000
BLOCKS_PER_CORRELATION = 10
NEARLY_INDEPENDENT = 1.5


def add_log_likelihood(fit: ArviZFit, data: Data, block: int | None) -> ArviZFit:
    """`pmqn.log_likelihood` for a fit to snapshots."""
    fitted = SampledFit.from_groups(groups_of(fit))
    given = as_states(data)
    info, draws, servers = fitted.info, fitted.all_draws, fitted.network.servers
    if not isinstance(given, States) or (given.stations, given.classes) != (info.stations, info.classes):
        raise InputError("log_likelihood needs the snapshots that the fit was made from, not their means.")
    states, populations = drop_miscounts(given)
    if len(states) != info.n_samples:
        raise InputError(
            f"The fit was made from {info.n_samples:,.0f} snapshots, but data has {len(states):,}. Give "
            "the same ones."
        )
    observations = gather(given, servers.spec, total_demand=1)  # the draws bring their own scale
    statistics, group, hidden_group = summarise(states.counts, populations, servers, states.observed)
    method = EXACT if info.inferred else _method(fitted.estimate, statistics.populations, servers)
    likelihood = Likelihood(statistics, method)
    pilot = find_pilot(likelihood)
    times = correlation_times(states.counts, group_rows(np.column_stack([group, hidden_group]))[1])
    pilot, memory = _on_the_common_scale(pilot, observations, info, times)
    block = _block_length(block, memory, len(states), len(draws))

    stretches = tally_blocks(states.counts, group, hidden_group, block)
    snapshots = SnapshotTerm(likelihood, pilot.adjustment, stretches)
    terms = observations.terms(pilot) if info.inferred else (snapshots, *observations.terms(pilot))
    scale = Scale(observations.anchors, np.ones(len(info.classes), bool), likelihood.throughput)
    parameters = Parameters(pilot.coordinates, scale)
    shares = [pilot.coordinates.relative(logs) for logs in np.log(draws)]
    points = [Point(parameters, vector) for vector in np.hstack([shares, -np.log(draws.sum(axis=1))])]
    values = {term.name: np.array([term.pointwise(point).ravel() for point in points]) for term in terms}
    if info.inferred:
        unknown = replace(servers, inferred=tuple(map(info.stations.index, info.inferred)))
        profile = Profile(reduce_states(states, populations, 0, unknown))
        counts = fit["posterior"]["servers"].transpose("chain", "draw", ...).values.reshape(len(draws), -1)
        values["states"] = pointwise_with_servers(snapshots, profile, states, block, points, counts)
    temperature = pilot.adjustment.temperature
    constants = log_state_weight(states.counts * 1.0, servers, gammaln)
    values["states"] += block_sums(constants, block) / temperature

    coords = {name: fit["posterior"][name].values for name in ("chain", "draw")}
    shape = (*map(len, coords.values()), -1)
    variables = {
        name: ((*coords, "block" if name == "states" else f"{name}_point"), rows.reshape(shape))
        for name, rows in values.items()
    }
    coords["block"] = np.arange(len(stretches.starts))
    attributes = {"block": block, "temperature": temperature}
    set_group(fit, "log_likelihood", xr.Dataset(variables, coords, attributes))
    return fit


def _on_the_common_scale(
    pilot: Pilot, observations: Observations, info: FitInfo, times: Array
) -> tuple[Pilot, float]:
    """`pilot` with the fit's adjustment, at the data's own temperature. Also the longest correlation time.

    Each fit has a temperature of its own, by which its LOO would be divided. The mean of the correlation
    `times` is the same for all, and it keeps LOO's effective number of parameters at the true number.
    """
    temperature = float(times.mean()) if times.mean() >= NEARLY_INDEPENDENT else 1.0
    if temperature == 1 and info.n_samples < NEARLY_INDEPENDENT * info.effective_samples:
        return pilot, times.max()
    assert observations.snapshots.blocks is not None
    adjusted = pilot.adjusted(observations.snapshots.blocks, independent=False)
    if info.effective_samples == info.n_samples and adjusted.adjustment.inflation[1] > 1:
        warn(
            f"This fit took the snapshots as independent, but it takes about {temperature:.0f} of them to "
            "give the information of one independent snapshot. Its leave-one-out score (LOO) is "
            "overconfident, and can be compared only with that of fits that did the same."
        )
        return pilot, 1.0
    adjustment = adjusted.centred(pilot.block)[0].adjustment
    return replace(adjusted, adjustment=adjustment.at_temperature(temperature)), times.max()


def _block_length(block: int | None, memory: float, n_samples: int, n_draws: int) -> int:
    advised = 1 if memory < NEARLY_INDEPENDENT else math.ceil(BLOCKS_PER_CORRELATION * memory)
    if block is None:
        block = max(advised, math.ceil(n_samples / MAX_POINTS))
    if n_samples / check_count(block, "block", 1) * n_draws > MAX_TABLE_ENTRIES:
        raise InputError(f"block is {block}, but must be larger, to keep the result under 2 GB.")
    if block < advised / 2:
        warn(
            f"The snapshots are correlated over about {memory:.0f} of them, so LOO with block={block} is "
            f"overconfident. Use block={advised}."
        )
    return block


def _method(demands: Array, populations: Array, servers: Servers) -> Method:
    if exact := affordable_exact(servers, populations, Calls.LOO):
        return exact
    method = calibrate(demands, populations, servers.spec)
    if method.value_error != 0:
        size = "unknown" if method.value_error is None else f"about {method.value_error:.1g}"
        warn(
            f"log G is approximate on this network, with an error of {size} per snapshot. Multiplied by the "
            "number of snapshots, that is added to any comparison between different networks.",
            ApproximationWarning,
        )
    return method
