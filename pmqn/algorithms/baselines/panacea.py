"""PAN, the first three terms of the PANACEA expansion for normal usage (McKenna and Mitra 1984).

Let α_k = 1 − Σ_r N_r θ_kr / σ_r, which normal usage keeps positive, and γ_kr = θ_kr / (σ_r α_k). With
w_r = Σ_k γ_kr u_k for independent standard exponential u_k,

    G = Π_r (σ_r^N_r / N_r!) Π_k α_k⁻¹ E exp Σ_r N_r (log(1 + w_r) − w_r).

For N and σ growing together, the expectation is 1 + A₁ + A₂ + O(N⁻³), where

    A₁ = −½ Σ_r N_r E w_r²        A₂ = ⅓ Σ_r N_r E w_r³ + ⅛ E (Σ_r N_r w_r²)².

The moments follow from the joint cumulants of n of the w, which are (n − 1)! Σ_k Π γ_kr.
"""

import math

import numpy as np

from pmqn.algorithms.scaled import scale
from pmqn.core.errors import MethodError, NumericalError
from pmqn.core.network import Network


def evaluate(network: Network) -> float:
    scaled = scale(network)
    theta, sigma, population, _ = scaled
    if (population * theta >= sigma).any() or (load := theta / sigma @ population).max(initial=0) >= 1:
        raise MethodError(
            "method='pan' needs normal usage: a think time for every class, and Σ_r N_r θ_kr / σ_r below 1 "
            'at every queue. Use method="le".'
        )
    gamma = theta / sigma / (1 - load[:, None])
    mean = gamma.sum(axis=0)
    variance = (gamma**2).sum(axis=0)
    third = mean**3 + 3 * mean * variance + 2 * (gamma**3).sum(axis=0)

    # Σ N w² = uᵀ M u, whose variance needs M only through its diagonal, its row sums and its norm.
    diagonal, rows = gamma**2 @ population, gamma @ (population * mean)
    weighted = gamma * np.sqrt(population)
    gram = weighted @ weighted.T if len(gamma) <= len(mean) else weighted.T @ weighted
    quadratic = population @ (mean**2 + variance)
    spread = 4 * rows @ rows + 8 * rows @ diagonal + 6 * diagonal @ diagonal + 2 * (gram**2).sum()

    correction = -quadratic / 2 + population @ third / 3 + (quadratic**2 + spread) / 8
    if correction > 0:  # the expectation itself is never above 1
        raise NumericalError(
            f"method='pan' diverges on this network, whose busiest queue has a load of {load.max():.2f}: "
            'its third term outweighs its second. Use method="le".'
        )
    return scaled.log_g_of_delays() - float(np.log1p(-load).sum()) + math.log1p(correction)
