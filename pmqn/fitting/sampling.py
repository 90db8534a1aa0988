"""The posterior over service demands, by NUTS."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from pmqn.algorithms.budget import SLOWEST_SAMPLING, Calls, refuse_thrashing
from pmqn.algorithms.selection import cheapest_exact
from pmqn.core.types import ArviZFit, Dataset
from pmqn.evidence.observations import Observations
from pmqn.fitting.checks.check import with_findings
from pmqn.fitting.checks.convergence import check_sampler
from pmqn.fitting.model import prepare
from pmqn.fitting.nuts import SAMPLING, check_keywords, run_sampler
from pmqn.fitting.peak import FitOptions
from pmqn.fitting.whitening import NOISE, WHITENED, Whitening
from pmqn.results.info import to_attributes
from pmqn.results.storage import groups_of, set_group

log = logging.getLogger("pymc.pmqn")  # a child of PyMC's logger, so that it prints where PyMC does

MANY_DEMANDS = 128
"""Beyond this the draws double, or the largest of so many R-hats would pass 1.01 by chance."""


def sample(observations: Observations, options: FitOptions, sample_kwargs: Mapping[str, Any]) -> ArviZFit:
    check_keywords(sample_kwargs)
    statistics = observations.snapshots.statistics
    work = Calls.SAMPLER * cheapest_exact(statistics.servers, statistics.populations)[1]
    if options.method.name == "auto" and work > SLOWEST_SAMPLING:
        refuse_thrashing(
            statistics.servers,
            "Sampling would take hours. Use fit_map, or give method='exact' to sample anyway.",
        )
    model, whitening, info = prepare(observations, options)
    if not sample_kwargs.get("quiet"):
        log.info("Prior: %s. Method for log G: %s.", info.prior, info.method)
    draws = 2000 if statistics.queue_length.size > MANY_DEMANDS else 1000
    settings = {**SAMPLING, "draws": draws, "random_seed": options.random_seed, **sample_kwargs}
    kept = ["demands", "servers"] if info.inferred else []
    result = run_sampler(model, settings, kept)
    for name, group in groups_of(result).items():
        if name in ("warmup_posterior", "posterior"):
            set_group(result, name, group[kept] if kept else _as_demands(group, whitening))
    values = [result["posterior"][name].values for name in kept or ["demands"]]
    cells = np.concatenate([array.reshape(*array.shape[:2], -1) for array in values], axis=2)
    findings = check_sampler(cells, groups_of(result)["sample_stats"])
    result["posterior"].attrs.update(to_attributes(with_findings(info, "convergence", findings)))
    return result


def _as_demands(group: Dataset, whitening: Whitening) -> Dataset:
    """Turn draws of the free variables into demands, all at once instead of once a step."""
    peak, network, z = whitening.peak, whitening.peak.observations.network, group[WHITENED].values
    shares = whitening.shares(z.reshape(-1, z.shape[-1])).reshape(z.shape)
    vectors = peak.complete(shares, group[NOISE].values if NOISE in group else np.zeros(0))
    group = group.drop_dims([dim for dim in group.dims if dim not in ("chain", "draw")])
    group["demands"] = (("chain", "draw", "station", "job_class"), peak.posterior.at(vectors).demands)
    return group.assign_coords(station=list(network.stations), job_class=list(network.classes))
