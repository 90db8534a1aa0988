"""Each stretch's log-likelihood, for draws that have their own numbers of servers."""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.evidence.snapshots.profile import Profile
from pmqn.evidence.snapshots.term import SnapshotTerm
from pmqn.fitting.inferred.joint import interpolate, with_level
from pmqn.posterior.parameters import Point
from pmqn.solving.product_form import log_count_product

N_NODES = 25


def pointwise_with_servers(
    term: SnapshotTerm, profile: Profile, states: States, block: int, points: list[Point], counts: Array
) -> Array:
    """(draws, stretches) the density of `joint.py`, for (draws, inferred) `counts`.

    `term` is at the estimated servers, and so is the constant that this leaves out.
    """
    assert term.stretches is not None
    stretches = term.stretches
    temperature = term.adjustment.temperature
    crowdings = profile.snapshots.crowding
    base = term.likelihood.statistics.servers.peak_speeds[list(profile.stations)]
    jobs = states.counts[:, profile.stations].sum(axis=2, dtype=np.int64)
    histograms = np.zeros((len(stretches.starts), len(base), jobs.max() + 1))
    np.add.at(histograms, (np.arange(len(jobs))[:, None] // block, np.arange(len(base)), jobs), 1)

    def gain(counts: Array) -> Array:
        before, after = (
            log_count_product(np.arange(jobs.max() + 1), c[:, None], gammaln) for c in (base, counts)
        )
        return np.tensordot(histograms, before - after, 2)

    def at_best(counts: Array) -> tuple[Array, Array]:
        pilot = profile.best(counts).pilot
        return pilot.block, pilot.likelihood.at(pilot.shares).log_likelihood(stretches) + gain(counts)

    ridges = np.zeros((len(points), len(points[0]["shares"])))
    values = np.zeros((len(points), len(histograms)))
    for j, crowding in enumerate(crowdings if temperature > 1 or term.adjustment.is_shaped else ()):
        levels = np.log(counts[:, j])
        nodes = np.unique(np.quantile(levels, np.linspace(0, 1, N_NODES)))
        blocks, profiles = map(np.array, zip(*(at_best(with_level(base, j, u)) for u in nodes), strict=True))
        origin, at_origin = at_best(base)
        ridges += interpolate(levels, nodes, blocks - origin)
        weight = 1 / crowding.temperature(base[j], temperature) - 1 / temperature
        values += weight * interpolate(levels, nodes, profiles - at_origin)
    for row, point, ridge, own in zip(values, points, ridges, counts, strict=True):
        parameters = replace(point.parameters, shares=point.parameters.shares.moved(ridge))
        moved = Point(parameters, point.vector - parameters.join(shares=ridge))
        row += replace(term, likelihood=profile.likelihood(own)).pointwise(moved) + gain(own) / temperature
    return values
