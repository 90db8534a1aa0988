"""LE-A, the logistic expansion about the Bard–Schweitzer queue lengths (Casale 2017, Section 4.4.2).

In place of the peak it takes u_k = Q_k / N. The paper has no think times here. With them, u_k is queue
k's share of the queued jobs, and v is Kc plus their number, as it is at the peak.
"""

import numpy as np

from pmqn.algorithms.baselines.logit_integrand import curvature_factor, log_integrand, log_normal_volume
from pmqn.algorithms.mva import approximate_means
from pmqn.algorithms.scaled import scale
from pmqn.core.errors import NumericalError
from pmqn.core.network import Network
from pmqn.core.numbers import check_number


def evaluate(network: Network, *, epsilon: float = 1e-10) -> float:
    """`epsilon` is the paper's ε: each queue gains εN jobs that never leave it."""
    scaled = scale(network)
    theta, sigma, population, offset = scaled
    looping = check_number(epsilon, "epsilon", 0, 1e6) * population.sum()
    if not len(theta):
        return scaled.log_g_of_delays()
    jobs = approximate_means(theta, sigma, population)[1].sum(axis=1) + looping
    if not jobs.min() > 1e-300 * population.sum():
        raise NumericalError("method='le-a' needs every queue length above zero. Raise epsilon=.")
    u, v = jobs / jobs.sum(), jobs.sum() + len(theta)
    lower = curvature_factor("le-a", scaled, 1 + looping, u, v)
    height = log_integrand(scaled, 1 + looping, np.log(u)[:, None], v)
    return offset + float(height[0]) + log_normal_volume(lower)
