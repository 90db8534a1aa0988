"""Sums for kernels. BLAS's overhead exceeds the work, and it cannot mix real with complex."""

from pmqn.core.jit import compiled
from pmqn.core.types import Array


@compiled
def dot(left: Array, right: Array) -> float:
    """Σ left · right over the length of `left`, without conjugation."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@compiled
def total(values: Array) -> float:
    """Σ values, which compiles several times faster than Numba's own sum."""
    found = 0.0
    for i in range(len(values)):
        found += values[i]
    return found
