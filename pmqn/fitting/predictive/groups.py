"""Adding data that are drawn from a fit's posterior to it, beside the data that it was made from."""

import numpy as np
import xarray as xr

from pmqn.algorithms.budget import MAX_TABLE_ENTRIES
from pmqn.core.errors import InputError
from pmqn.core.load_test import LoadTest
from pmqn.core.numbers import as_numbers
from pmqn.core.states import States
from pmqn.core.types import Array, ArviZFit
from pmqn.evidence.any_data import AnyData, DataOptions, read_any
from pmqn.evidence.load_levels import gather_levels
from pmqn.evidence.observations import Data, as_states
from pmqn.fitting.predictive.replicas import Replicated, draw_throughputs, of_means, of_snapshots
from pmqn.results.fit import SampledFit
from pmqn.results.storage import groups_of, set_group

MOST_SNAPSHOTS = 5000
SAME_DATA = "posterior_predictive needs the data that the fit was made from."


def add_predictive(fit: ArviZFit, data: AnyData, draws: int, rng: np.random.Generator) -> ArviZFit:
    fitted = SampledFit.from_groups(groups_of(fit))
    info = fitted.info
    if info.load_test is None:
        name, dims, observed, draw = _replicated(fitted, data)  # type: ignore[arg-type]
        if draws * observed.size > MAX_TABLE_ENTRIES:
            raise InputError(f"draws is {draws:,}, but must be lower, to keep the result under 2 GB.")
        demands = fitted.draws(draws)
        counts = fitted.server_draws(draws)
        places = [info.stations.index(one) for one in info.inferred]
        servers = fitted.network.servers
        each = (
            [servers] * len(demands) if counts is None else [servers.with_counts(places, c) for c in counts]
        )
        drawn = np.array([draw(one, own, rng) for one, own in zip(demands, each, strict=True)])
    else:
        name, dims = "throughput", ("level", "job_class")
        observed, drawn = _throughputs(fitted, data, draws, rng)
    labels = {"station": list(info.stations), "job_class": list(info.classes)}
    coords = {dim: labels.get(dim, np.arange(size)) for dim, size in zip(dims, observed.shape, strict=True)}
    sample = {"chain": [0], "draw": np.arange(len(drawn))}
    set_group(fit, "observed_data", xr.Dataset({name: (dims, observed)}, coords))
    set_group(
        fit, "posterior_predictive", xr.Dataset({name: ((*sample, *dims), drawn[None])}, sample | coords)
    )
    return fit


def _replicated(fitted: SampledFit, data: Data) -> Replicated:
    info = fitted.info
    index = getattr(data, "index", None)
    are_means = hasattr(data, "columns") and index is not None and tuple(index) == info.stations
    given = as_numbers(data, "data") if are_means else as_states(data)
    if isinstance(given, States) and (given.stations, given.classes) == (info.stations, info.classes):
        return of_snapshots(given, MOST_SNAPSHOTS)
    if not isinstance(given, States) and given.shape == fitted.estimate.shape:
        return of_means(given, info.n_samples)
    raise InputError(f"{SAME_DATA} These have other stations or classes.")


def _throughputs(
    fitted: SampledFit, data: AnyData, draws: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    info = fitted.info
    curve = fitted.curve(draws)
    test = read_any(data, DataOptions(), "weak")
    assert curve is not None and info.load_test is not None
    rows, resources = info.load_test.levels, info.stations[1:-1]
    levels = gather_levels(test, None, None) if isinstance(test, LoadTest) else None
    measured = [row["throughput"]["measured"] for row in rows]
    found = np.zeros(0) if levels is None else levels.test.throughput[levels.test.users > 0]
    if levels is None or len(found) != len(measured) or not np.allclose(found, measured):
        raise InputError(
            f"{SAME_DATA} These have other levels. Give what read_load_test returned for the fit."
        )
    think_time = np.zeros_like(levels.test.users)
    counts = np.tile(curve.resource_servers, (len(levels.test), 1))
    for row in rows:
        think_time[row["level"], info.classes.index(row["class"])] = row["think_time"]
        for k, name in enumerate(resources):
            counts[row["level"], k] = row["servers"].get(name, counts[row["level"], k])
    return levels.test.throughput, draw_throughputs(levels, curve, counts, rng, think_time)
