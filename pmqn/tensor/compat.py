"""What differs between PyMC 5 and PyMC 6."""

import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode, get_default_mode

from pmqn.core.types import Tensor

IS_PYMC_5 = pm.__version__.startswith("5.")


def draw_seed(rng: Tensor) -> tuple[Tensor, Tensor]:
    """The next state of a symbolic generator, and a random integer from it."""
    if IS_PYMC_5:
        return tuple(pt.random.integers(0, 2**62, rng=rng).owner.outputs)
    return pt.random.integers(0, 2**62, rng=rng, return_next_rng=True)


def mode_without_blas() -> Mode:
    """The default mode, less a rewrite by which PyMC 5 looks for a BLAS library at any ``a - b * c``."""
    return get_default_mode().excluding("local_usmm")
