"""The posterior over service demands, by NUTS."""

import logging
from collections.abc import Mapping
from contextlib import ExitStack
from difflib import get_close_matches
from inspect import signature
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods.hmc.base_hmc import BaseHMC
from pytensor.compile.mode import Mode
from pytensor.link.vm import VMLinker
from threadpoolctl import threadpool_limits

from pmqn.algorithms.budget import SLOWEST_SAMPLING, Calls, refuse_thrashing
from pmqn.algorithms.selection import cheapest_exact
from pmqn.core.errors import InputError
from pmqn.core.types import ArviZFit, Dataset
from pmqn.evidence.observations import Observations
from pmqn.fitting.checks.check import with_findings
from pmqn.fitting.checks.convergence import check_sampler
from pmqn.fitting.model import prepare
from pmqn.fitting.peak import FitOptions
from pmqn.fitting.whitening import NOISE, WHITENED, Whitening
from pmqn.posterior.anchors import ANCHOR_KINDS
from pmqn.results.info import to_attributes
from pmqn.results.storage import groups_of, set_group
from pmqn.tensor.compat import IS_PYMC_5, mode_without_blas

log = logging.getLogger("pymc.pmqn")  # a child of PyMC's logger, so that it prints where PyMC does

# A whitened posterior needs little tuning.
SAMPLING = {"tune": 400, "chains": 4, "nuts_sampler": "pymc", "compute_convergence_checks": False}
OWN_KEYWORDS: tuple[str, ...] = (
    "nuts",
    "max_treedepth",
    "servers",
    *ANCHOR_KINDS,
    "utilization",
    "n_samples",
    "prior",
)
OWN_KEYWORDS += ("data", "method", "independent", "checks")
MANY_DEMANDS = 128
"""Beyond this the draws double, or the largest of so many R-hats would pass 1.01 by chance."""


def sample(observations: Observations, options: FitOptions, sample_kwargs: Mapping[str, Any]) -> ArviZFit:
    _check_keywords(sample_kwargs)
    statistics = observations.snapshots.statistics
    work = Calls.SAMPLER * cheapest_exact(statistics.servers, statistics.populations)[1]
    if options.method.name == "auto" and work > SLOWEST_SAMPLING:
        refuse_thrashing(
            statistics.servers, "Sampling would take hours. Use fit_map (--map), or insist on method='exact'."
        )
    model, whitening, info = prepare(observations, options)
    if not sample_kwargs.get("quiet"):
        log.info("Prior: %s. Method for log G: %s.", info.prior, info.method)
    draws = 2000 if statistics.queue_length.size > MANY_DEMANDS else 1000
    settings = {**SAMPLING, "draws": draws, "random_seed": options.random_seed, **sample_kwargs}
    with model, ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))  # BLAS threads only fight the chains
        own_mode = "compile_kwargs" in settings or "backend" in settings
        if settings["nuts_sampler"] == "pymc" and not own_mode and len(model.potentials) == 1:
            # The graph is one Op, so compiling it would take seconds and save nothing.
            mode = Mode(VMLinker(use_cloop=False, c_thunks=False), "fast_run").excluding("cxx_only", "fusion")
            stack.enter_context(pytensor.config.change_flags(mode=mode))
        elif IS_PYMC_5 and info.inferred and not own_mode:
            stack.enter_context(pytensor.config.change_flags(mode=mode_without_blas()))
        kept = ["demands", "servers"] if info.inferred else []
        result = pm.sample(var_names=[*(variable.name for variable in model.free_RVs), *kept], **settings)
    for name, group in groups_of(result).items():
        if name in ("warmup_posterior", "posterior"):
            set_group(result, name, group[kept] if kept else _as_demands(group, whitening))
    values = [result["posterior"][name].values for name in kept or ["demands"]]
    cells = np.concatenate([array.reshape(*array.shape[:2], -1) for array in values], axis=2)
    findings = check_sampler(cells, groups_of(result)["sample_stats"])
    result["posterior"].attrs.update(to_attributes(with_findings(info, "convergence", findings)))
    return result


def _check_keywords(sample_kwargs: Mapping[str, object]) -> None:
    """``pm.sample`` ignores a keyword that it does not know, so a misspelt one would go unseen."""
    takers = (pm.sample, pm.NUTS.__init__, BaseHMC.__init__)
    known = {*OWN_KEYWORDS, *(name for taker in takers for name in signature(taker).parameters)}
    for key, value in sample_kwargs.items():
        if (
            key in ("model", "var_names", "return_inferencedata", "initvals")
            and value is not True
            and value is not None
        ):
            raise InputError(f"fit does not take {key}. Sample pmqn.build_model(...) yourself for that.")
        if key not in known:
            guess = "".join(f" Did you mean {name!r}?" for name in get_close_matches(key, known, 1))
            raise InputError(f"Neither fit nor pm.sample has an argument {key!r}.{guess}")


def _as_demands(group: Dataset, whitening: Whitening) -> Dataset:
    """Turn draws of the free variables into demands, all at once instead of once a step."""
    peak, network, z = whitening.peak, whitening.peak.observations.network, group[WHITENED].values
    shares = whitening.shares(z.reshape(-1, z.shape[-1])).reshape(z.shape)
    vectors = peak.complete(shares, group[NOISE].values if NOISE in group else np.zeros(0))
    group = group.drop_dims([dim for dim in group.dims if dim not in ("chain", "draw")])
    group["demands"] = (("chain", "draw", "station", "job_class"), peak.posterior.at(vectors).demands)
    return group.assign_coords(station=list(network.stations), job_class=list(network.classes))
