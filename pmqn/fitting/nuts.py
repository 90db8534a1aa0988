"""Running ``pm.sample`` on one of pmqn's own models."""

import errno
import math
import traceback
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from inspect import signature
from numbers import Integral
from typing import Any

import pymc as pm
import pytensor

from pmqn.core.errors import InputError
from pmqn.core.files import WriteError
from pmqn.core.types import ArviZFit
from pmqn.evidence.any_data import DataOptions
from pmqn.fitting.jax_chains import JAX_SAMPLERS, sample_in_a_thread
from pmqn.runtime.interrupts import Interrupted, interruptible
from pmqn.runtime.lifeline import forks_on_a_lifeline
from pmqn.runtime.memory import killed, memory_advice, memory_limit, out_of_memory
from pmqn.tensor.compat import IS_PYMC_5, mode_without_blas, nuts_initialisers, uncompiled_mode

# A whitened posterior needs little tuning.
SAMPLING = {"tune": 400, "chains": 4, "nuts_sampler": "pymc", "compute_convergence_checks": False}
OWN_KEYWORDS = ("data", *DataOptions._fields, "prior", "method", "independent", "checks")
STATISTICS_PER_DRAW = 10  # at least, with any sampler
COMPILER_REFUSALS = {
    "No space left on device": errno.ENOSPC,
    "Disk quota exceeded": errno.EDQUOT,
    "File size limit exceeded": errno.EFBIG,
}
FEWER_DRAWS = "Use fit_map, or ask for fewer draws or chains."
FEWER_CHAINS = "Use fit_map, or ask for fewer chains."


def run_sampler(model: pm.Model, settings: Mapping[str, Any], kept: Sequence[str] = ()) -> ArviZFit:
    """Draws of the free variables, and of the deterministics that are `kept`: all of them, or an error."""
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
    if settings.get("callback") is not None:
        settings = {**settings, "callback": partial(_call_back, settings["callback"])}
    _check_room(model, settings)
    names = [*(variable.name for variable in model.free_RVs), *kept]
    sample = partial(pm.sample, var_names=names, **settings)
    with interruptible(), forks_on_a_lifeline(), memory_advice(FEWER_DRAWS), model:
        try:
            result = (
                sample_in_a_thread(model, sample) if settings["nuts_sampler"] in JAX_SAMPLERS else sample()
            )
        except Exception as error:
            if isinstance(error, EOFError | ConnectionError) and _is_from_a_pipe(error):
                raise killed("The process of a chain", FEWER_CHAINS) from None
            if (refusal := _refusal_to_compiler(error)) is not None:
                raise WriteError(
                    f"the sampler's compiled code in {pytensor.config.compiledir}", refusal
                ) from None
            raise
    _check_whole(result, settings)
    return result


def _call_back(callback: Callable[..., object], **arguments: object) -> None:
    try:
        callback(**arguments)
    except KeyboardInterrupt:
        raise Interrupted from None


def _is_from_a_pipe(error: Exception) -> bool:
    """PyMC hears of a chain's death only as the end of the pipe to it."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__") == "multiprocessing.connection" for frame, _ in frames)


def _refusal_to_compiler(error: Exception) -> OSError | None:
    """PyMC 5 runs a C compiler, whose pages of output may come down to a full disk."""
    for words, number in COMPILER_REFUSALS.items():
        if type(error).__name__ == "CompileError" and words in str(error):
            return OSError(number, words)
    return None


def _check_room(model: pm.Model, settings: Mapping[str, Any]) -> None:
    """The system lends the memory for the draws at once, and kills the process only when they fill it."""
    counts = [settings[key] for key in ("chains", "draws")]
    if settings.get("trace") is None and all(isinstance(count, Integral) for count in counts):
        n_values = sum(math.prod(size or 1 for size in variable.type.shape) for variable in model.free_RVs)
        needed = math.prod(map(int, counts)) * 8 * (n_values + STATISTICS_PER_DRAW)
        if needed > memory_limit():
            raise out_of_memory(needed, FEWER_DRAWS)


def _check_whole(result: ArviZFit, settings: Mapping[str, Any]) -> None:
    """PyMC returns fewer chains or draws after an interruption that came by no signal to this thread."""
    sizes = result["posterior"].sizes if "posterior" in result else {}
    if any(sizes.get(axis, 0) < (settings[f"{axis}s"] or 0) for axis in ("chain", "draw")):
        raise KeyboardInterrupt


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
