"""The log-likelihood of each stretch of a trace, for LOO."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.special import gammaln

from pmqn.algorithms import budget
from pmqn.algorithms.method import Method
from pmqn.algorithms.selection import affordable_exact
from pmqn.core.errors import ApproximationWarning, InputError, warn
from pmqn.core.network import Array, Servers, check_servers
from pmqn.core.states import States
from pmqn.evidence.observations import as_states, keep_sound
from pmqn.evidence.snapshots.calibration import calibrate
from pmqn.evidence.snapshots.likelihood import Likelihood
from pmqn.evidence.snapshots.statistics import summarise
from pmqn.results.info import draws_of
from pmqn.tensor.compat import set_group

MAX_BLOCKS = 5000
BLOCKS_PER_CORRELATION = 10


def log_likelihood(fit: Any, data: Any, *, block: int | None = None) -> Any:
    """Add the group ``log_likelihood`` to a fit, for ``az.loo`` and ``az.compare``.

    Leaving out one snapshot tells little when its neighbours are near copies, so a point is a block of
    consecutive snapshots. Fits to be compared need the same `block`.

    Parameters
    ----------
    fit : ArviZ object
        From `fit` or `load_fit`. It is changed in place.
    data : States, DataFrame, path or array_like
        The snapshots that it was fitted to.
    block : int, optional
        Snapshots a block. By default 1 for independent snapshots and ten correlation times for others,
        or more where that would make over 5,000 blocks.

    Returns
    -------
    ArviZ object
        `fit`, whose ``log_likelihood["states"]`` is (chain, draw, block).
    """
    if not hasattr(fit, "groups"):
        raise InputError("log_likelihood needs what pmqn.fit or pmqn.load_fit returned.")
    (info, demands), states = draws_of(fit), as_states(data)
    if not isinstance(states, States) or (states.stations, states.classes) != (info.stations, info.classes):
        raise InputError("log_likelihood needs the snapshots that the fit was made from, not their means.")
    states, populations = keep_sound(states)
    if len(states) != info.n_samples:
        raise InputError(
            f"The fit was made from {info.n_samples:,.0f} snapshots, but data has {len(states):,}. Give "
            "the same ones."
        )
    memory = info.n_samples / info.effective_samples
    advised = 1 if memory < 1.5 else math.ceil(BLOCKS_PER_CORRELATION * memory)
    if block is None:
        block = max(advised, math.ceil(len(states) / MAX_BLOCKS))
    if (
        not isinstance(block, int | np.integer)
        or block < 1
        or len(states) / block * len(demands) > budget.MAX_TABLE_ENTRIES
    ):
        raise InputError(
            f"block is {block!r}, but must be a whole number from 1 that keeps the result under 2 GB."
        )
    if block < advised / 2:
        warn(
            f"The snapshots are correlated over about {memory:.0f} of them, so LOO with block={block} is "
            f"overconfident. Use block={advised}."
        )

    servers = check_servers(info.servers, len(info.stations))
    statistics, group, hidden_group = summarise(states.counts, populations, servers, states.observed)
    likelihood = Likelihood(statistics, _method(np.median(demands, axis=0), statistics.populations, servers))
    starts, counts = np.arange(0, len(states), block), states.counts.astype(np.float64)
    totals = counts.sum(axis=2)
    weights = servers.log_weights(totals, gammaln(totals + 1)).sum(axis=1)
    constant = np.add.reduceat(weights - gammaln(counts + 1).sum(axis=(1, 2)), starts)
    points = (
        constant
        + np.log(demands.reshape(len(demands), -1))
        @ np.add.reduceat(counts, starts).reshape(len(starts), -1).T
    )
    n_groups = len(statistics.weights)
    keys = np.concatenate([group, n_groups + hidden_group[hidden_group >= 0]])
    rows = np.concatenate([np.arange(len(states)), np.flatnonzero(hidden_group >= 0)]) // block
    tally = sparse.csr_array((np.where(keys < n_groups, -1.0, 1.0), (rows, keys)))
    for draw, point in zip(demands, points, strict=True):
        hidden = (values for values, _ in likelihood.hidden_terms(draw))
        point += tally @ np.concatenate([likelihood.full_terms(draw)[0], *hidden])

    posterior = fit["posterior"]
    coords = {
        "chain": posterior["chain"].values,
        "draw": posterior["draw"].values,
        "block": np.arange(len(starts)),
    }
    values = points.reshape([len(axis) for axis in coords.values()])
    set_group(
        fit, "log_likelihood", xr.Dataset({"states": (tuple(coords), values)}, coords, {"block": block})
    )
    return fit


def _method(demands: Array, populations: Array, servers: Servers) -> Method:
    if exact := affordable_exact(servers, populations, 10 * budget.SAMPLING):
        return exact
    method = calibrate(demands, populations, servers)
    if method.value_error != 0:
        size = "unknown" if method.value_error is None else f"about {method.value_error:.1g}"
        warn(
            f"log G is approximate on this network, with an error of {size} a snapshot. Multiplied by the "
            "number of snapshots, that is added to any comparison between different networks.",
            ApproximationWarning,
        )
    return method
