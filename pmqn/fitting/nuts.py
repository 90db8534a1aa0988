"""Running ``pm.sample`` on one of pmqn's own models."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from inspect import signature
from typing import Any

import pymc as pm

from pmqn.core.errors import InputError
from pmqn.core.types import ArviZFit
from pmqn.evidence.any_data import DataOptions
from pmqn.tensor.compat import IS_PYMC_5, mode_without_blas, nuts_initialisers, uncompiled_mode

# A whitened posterior needs little tuning.
SAMPLING = {"tune": 400, "chains": 4, "nuts_sampler": "pymc", "compute_convergence_checks": False}
OWN_KEYWORDS = ("data", *DataOptions._fields, "prior", "method", "independent", "checks")


def run_sampler(model: pm.Model, settings: Mapping[str, Any], kept: Sequence[str] = ()) -> ArviZFit:
    """Draws of the free variables, and of the deterministics that are `kept`."""
    mode, own_mode = None, "compile_kwargs" in settings or "backend" in settings
    if settings["nuts_sampler"] == "pymc" and not own_mode:
        if len(model.potentials) == 1:
            mode = (
                uncompiled_mode()
            )  # the graph is one Op, so compiling it would take seconds and save nothing
        elif IS_PYMC_5 and kept:
            mode = mode_without_blas()
    if mode is not None:
        # PyTensor's default mode belongs to the whole process, so the mode goes to each compilation instead.
        settings = {**settings, "compile_kwargs": {"mode": mode}}
        model.compile_fn = partial(model.compile_fn, mode=mode)
    with model:
        return pm.sample(var_names=[*(variable.name for variable in model.free_RVs), *kept], **settings)


def check_keywords(sample_kwargs: Mapping[str, object]) -> None:
    """``pm.sample`` ignores a keyword that it does not know, so a misspelt one would go unseen."""
    of_nuts = nuts_initialisers()
    takers = (pm.sample, *(of_nuts or ()))
    known = {"nuts", "max_treedepth", *OWN_KEYWORDS}
    known |= {name for taker in takers for name in signature(taker).parameters}
    for key, value in sample_kwargs.items():
        if (
            key in ("model", "var_names", "return_inferencedata", "initvals")
            and value is not True
            and value is not None
        ):
            raise InputError(f"fit does not take {key}. Sample pmqn.build_model(...) yourself for that.")
        if key not in known and of_nuts is not None:
            guess = "".join(f" Did you mean {name!r}?" for name in get_close_matches(key, known, 1))
            raise InputError(f"Neither fit nor pm.sample has an argument {key!r}.{guess}")
