"""EOA, the exact-order asymptotic for one class (George, Xia and Squillante 2012).

With B bottlenecks of demand θ_max, and the product over the other queues,

    G ≈ C(N + B − 1, B − 1) θ_max^N Π_k (1 − θ_k / θ_max)⁻¹.

It needs N (1 − θ_k / θ_max) to be large, and so is far too high where a queue is nearly a bottleneck.
"""

import math

import numpy as np

from pmqn.core.errors import MethodError
from pmqn.core.network import Network

TIE = 1e-12  # demands that differ by rounding alone are one bottleneck


def evaluate(network: Network) -> float:
    if len(network.population) > 1:
        raise MethodError(
            f"method='eoa' is for one class, but {len(network.population)} have jobs. Use method=\"le\"."
        )
    demands = network.demands[:, 0]
    n_jobs = int(network.population[0])
    gaps = 1 - demands / demands.max()
    n_bottlenecks = int((gaps <= TIE).sum())
    placements = np.log1p(n_jobs / np.arange(1, n_bottlenecks)).sum()
    return float(placements + n_jobs * math.log(demands.max()) - np.log(gaps[gaps > TIE]).sum())
