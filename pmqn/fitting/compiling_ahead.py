"""A second process that compiles a first run's later kernels, while the run compiles its earlier ones.

The two share nothing but the cache on disk. Whatever the helper has not finished, the run compiles itself.
"""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Literal

import numpy as np
from numba import typeof, types

from pmqn.algorithms.exact import convolution
from pmqn.core.jit import Compiled
from pmqn.runtime.cores import usable_cores
from pmqn.runtime.lifeline import hold_standard_input
from pmqn.solving import backtracking

Task = Literal["checks", "sampling", "curve", "forecasts", "percentiles"]
VECTOR, MATRIX, CUBE = types.float64[::1], types.float64[:, ::1], types.float64[:, :, ::1]


def kernels_of(task: Task) -> list[tuple[Compiled, tuple[types.Type, ...]]]:
    """With the types of their arguments, which a test holds equal to those of real runs."""
    from pmqn.fitting import fused_density
    from pmqn.load_curve import (
        coordinates,
        density,
        open_traffic,
        operating_point,
        queue_states,
        response_shape,
    )

    packed = VECTOR, VECTOR, types.int64[::1]
    problem = types.NamedTuple([MATRIX, VECTOR, *[MATRIX] * 4, VECTOR, MATRIX, VECTOR], density.Problem)
    whitened = types.NamedTuple([VECTOR, MATRIX, VECTOR], coordinates.Coordinates)
    curves = VECTOR, CUBE, MATRIX, VECTOR, MATRIX, MATRIX
    generator = typeof(np.random.default_rng(0))
    kernels: dict[Task, list[tuple[Compiled, tuple[types.Type, ...]]]] = {
        "checks": [
            (backtracking.draw, (MATRIX, VECTOR, MATRIX, generator, types.int64[:, :, ::1])),
            (backtracking.depth_of, (VECTOR,)),
        ],
        "sampling": [
            (fused_density.compile_for(convolution.kernel, False), packed),
            (fused_density.unwhiten, packed),
        ],
        "curve": [
            (coordinates.value_and_gradient, (VECTOR, whitened, problem, types.int64)),
            (density.evaluate, (types.complex128[::1], problem, MATRIX, types.boolean)),
            (density.limit_errors, (problem,)),
            (density.headroom, (types.complex128,)),
        ],
        "forecasts": [(operating_point.operating_points, (VECTOR, MATRIX, MATRIX, *curves))],
        "percentiles": [
            (queue_states.wait_variations, (types.float64, MATRIX, VECTOR)),
            (response_shape.response_quantiles, (types.float64, *[MATRIX] * 4, VECTOR, VECTOR)),
            (open_traffic.open_operating_points, (VECTOR, MATRIX, *curves)),
        ],
    }
    return kernels[task]


@contextmanager
def compiling_ahead(tasks: Sequence[Task]) -> Iterator[None]:
    """Run the helper for as long as the block, if there is a core for it."""
    helper = None
    if tasks and usable_cores() > 1:
        with suppress(OSError):  # the helper only saves time
            helper = subprocess.Popen(
                [sys.executable, "-PB" if sys.dont_write_bytecode else "-P", "-m", __name__, *tasks],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
    try:
        yield
    finally:
        if helper is not None:
            with helper:
                helper.kill()


if __name__ == "__main__":
    hold_standard_input()
    for name in sys.argv[1:]:
        for kernel, arguments in kernels_of(name):  # type: ignore[arg-type]
            kernel.compile(arguments)
