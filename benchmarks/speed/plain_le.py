"""The paper's LE for single servers, value only, as one would write it in vectorised NumPy."""

import numpy as np
from scipy.special import gammaln


def log_g(demands, population, epsilon=1e-10, tolerance=1e-10):
    """Theorem 4.1 of Casale (2017), with the peak from the paper's fixed-point iteration."""
    n_stations, jobs = len(demands), population.sum()
    extra = 1 + epsilon * jobs
    eta = jobs + n_stations * extra
    point = np.full(n_stations, 1 / n_stations)
    while True:
        last, point = point, (extra + point * (demands @ (population / (point @ demands)))) / eta
        if np.abs(point - last).sum() < tolerance:
            break
    totals = point @ demands
    weighted = point[:-1, None] * demands[:-1] * (np.sqrt(population) / totals)
    hessian = extra * np.eye(n_stations - 1) + weighted @ weighted.T - eta * np.outer(point[:-1], point[:-1])
    return (
        gammaln(eta)
        - gammaln(population + 1).sum()
        - n_stations * gammaln(extra)
        + (n_stations - 1) / 2 * np.log(2 * np.pi)
        - np.linalg.slogdet(hessian)[1] / 2
        + population @ np.log(totals)
        + extra * np.log(point).sum()
    )
