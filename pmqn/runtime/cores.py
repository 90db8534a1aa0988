"""Sharing work among the cores that this process may use."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from multiprocessing import get_all_start_methods

import numpy as np

from pmqn.core.types import Array

MOST_CORES = 4
"""As many as a fit has chains. Other jobs on a large machine keep the rest."""
LEAST_ROWS = 100
"""For each thread. Fewer would be done before it had started."""


@cache
def usable_cores() -> int:
    from loky import cpu_count  # which knows a container's limit

    return min(cpu_count(), MOST_CORES)


def cores_for_chains() -> int | None:
    """PyMC's own guess is half the CPUs, whatever a container's limit.

    It stands where processes are not forked, since each chain then spends seconds on imports.
    """
    return usable_cores() if get_all_start_methods()[0] == "fork" else None


def by_rows(work: Callable[[slice], tuple[Array, ...]], n_rows: int) -> tuple[Array, ...]:
    """`work` on all the rows, in a part for each core. It gains only in kernels, which release the GIL."""
    n_parts = min(usable_cores(), n_rows // LEAST_ROWS)
    if n_parts < 2:
        return work(slice(None))
    first, *others = (slice(*ends) for ends in pairwise(n_rows * i // n_parts for i in range(n_parts + 1)))
    work(slice(1))  # any compiling is done in this thread, where Ctrl-C can stop it
    with ThreadPoolExecutor(len(others)) as pool:
        later = pool.map(work, others)
        parts = [work(first), *later]
    return tuple(np.concatenate(arrays) for arrays in zip(*parts, strict=True))
