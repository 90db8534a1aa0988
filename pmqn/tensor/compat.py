"""What differs between PyMC 5 and 6, and every name of PyMC's or PyTensor's that is not public.

If a release renames one that is `OPTIONAL`, pmqn is slower. If it renames one that is `NEEDED`, the part of
pmqn that needs it gives one message, and `fit` still works.
"""

from collections.abc import Callable
from importlib import import_module
from inspect import currentframe
from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt

from pmqn.core.errors import PmqnError
from pmqn.core.types import Tensor

IS_PYMC_5 = pm.__version__.startswith("5.")
NEEDED = {
    "_logprob": "pymc.logprob.abstract",
    "check_parameters": "pymc.distributions.dist_math",
    "implicit_size_from_params": "pymc.distributions.shape_utils",
    "rv_size_is_none": "pymc.distributions.shape_utils",
    "normalize_rng_param": "pymc.pytensorf",
    "normalize_size_param": "pytensor.tensor.random.utils",
    "jax_funcify": "pytensor.link.jax.dispatch",
}
OPTIONAL = {
    "BaseHMC": "pymc.step_methods.hmc.base_hmc",
    "VMLinker": "pytensor.link.vm",
    "numba_funcify": "pytensor.link.numba.dispatch.basic",
    "numba_njit": "pytensor.link.numba.dispatch.basic",
    "register_funcify_default_op_cache_key": "pytensor.link.numba.dispatch.basic",
    "Sum": "pytensor.tensor.math",
    "register_canonicalize": "pytensor.tensor.rewriting.basic",
    "register_specialize": "pytensor.tensor.rewriting.basic",
    "optdb": "pytensor.compile",
}


def __getattr__(name: str) -> Any:
    """One of the names in those tables. A missing `OPTIONAL` one is None."""
    if name not in NEEDED and name not in OPTIONAL:
        raise AttributeError(name)
    try:
        return getattr(import_module((NEEDED | OPTIONAL)[name]), name)
    except (ImportError, AttributeError) as error:
        if name in OPTIONAL:
            return None
        raise PmqnError(
            f"This part of pmqn needs {NEEDED[name]}.{name}, which PyMC {pm.__version__} with PyTensor "
            f"{pytensor.__version__} does not have. Upgrade pmqn, or install an earlier PyMC. pmqn.fit and "
            "pmqn.fit_map do not need it."
        ) from error


def draw_seed(rng: Tensor) -> tuple[Tensor, Tensor]:
    """The next state of a symbolic generator, and a random integer from it."""
    if IS_PYMC_5:
        return tuple(pt.random.integers(0, 2**62, rng=rng).owner.outputs)
    return pt.random.integers(0, 2**62, rng=rng, return_next_rng=True)


def mode_without_blas() -> Any:
    """The default mode, less a rewrite by which PyMC 5 looks for a BLAS library at any ``a - b * c``."""
    return pytensor.compile.mode.get_default_mode().excluding("local_usmm")


def uncompiled_mode() -> Any:
    """A mode that calls each Op's own function from Python, or None if PyTensor has no way to ask for it."""
    if (linker := __getattr__("VMLinker")) is None:
        return None
    mode = pytensor.compile.mode.Mode(linker(use_cloop=False, c_thunks=False), "fast_run")
    return mode.excluding("cxx_only", "fusion")


def nuts_initialisers() -> list[Callable[..., Any]] | None:
    """The functions that take the keywords of PyMC's NUTS, if they can all be found."""
    base = __getattr__("BaseHMC")
    return None if base is None else [pm.NUTS.__init__, base.__init__]


def in_posterior_predictive() -> bool:
    return _is_called_by("sample_posterior_predictive")


def in_model_graph() -> bool:
    """Whether PyMC is drawing a variable only to label its plate with the shape."""
    return _is_called_by("get_plates")


def _is_called_by(function: str) -> bool:
    frame = currentframe()
    while frame is not None and frame.f_code.co_name != function:
        frame = frame.f_back
    return frame is not None
