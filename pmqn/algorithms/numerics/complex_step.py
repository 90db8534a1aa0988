"""Second derivatives, by running a kernel on complex demands.

Im f(x + ihv) / h is f's derivative along v. This is forward-mode differentiation, not a finite difference:
nothing is subtracted, so it is exact to rounding.
"""

import numpy as np

from pmqn.core.jit import compiled
from pmqn.core.types import Array


@compiled
def complex_step(demands: Array, direction: Array) -> tuple[Array, float]:
    """The complex demands, and h: small beside each demand, or beside its class's where it is zero."""
    n_stations, n_classes = demands.shape
    reach = 0.0
    for r in range(n_classes):
        total = 0.0
        for k in range(n_stations):
            total += demands[k, r]
        for k in range(n_stations):
            size = demands[k, r] if demands[k, r] > 0 else 1e-20 * total if total > 0 else 1.0
            reach = max(reach, abs(direction[k, r]) / size)
    step = 1e-11 / reach if reach > 0 else 1.0
    point = np.empty(demands.shape, np.complex128)
    for k in range(n_stations):
        for r in range(n_classes):
            point[k, r] = complex(demands[k, r], step * direction[k, r])
    return point, step
