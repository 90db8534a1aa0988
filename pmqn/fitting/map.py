"""The most probable demands, with intervals from the curvature there. No PyMC, and no sampling."""

from typing import Any

import numpy as np
from scipy import special

from pmqn.algorithms.method import Method, as_method
from pmqn.core.arguments import check_probability
from pmqn.core.network import Array, as_generator, check_count
from pmqn.core.printing import Printable
from pmqn.evidence.observations import gather
from pmqn.fitting.peak import FEW_SIGHTINGS, Estimation
from pmqn.fitting.pipeline import announce, appraise
from pmqn.results.info import FitInfo


class MapFit(Printable):
    """The result of `fit_map`. Printing it shows a table.

    Attributes
    ----------
    demands : ndarray, (stations, classes)
        The estimate, in the anchors' unit of time.
    stations, classes : tuple of str
    converged : bool
    method : str
        The algorithm used for log G.
    warnings : tuple of str
        What the checks found.
    info : FitInfo
        All that the fit records about itself.
    """

    def __init__(self, estimation: Estimation, info: FitInfo) -> None:
        self._estimation = estimation
        self._describe(info, estimation.demands)

    def _describe(self, info: FitInfo, demands: Array) -> None:
        self.info, self.demands, self.converged = info, demands, "convergence" not in info.failed
        self.stations, self.classes = info.stations, info.classes
        self.method, self.warnings = info.method, info.warnings

    def interval(self, probability: float = 0.95) -> tuple[Array, Array]:
        """Central intervals for the demands.

        They are normal in the log demand. For a demand seen only a few times they have the gamma shape of
        a small count, and for one never seen they start at zero.

        Parameters
        ----------
        probability : float
            The probability inside each interval.

        Returns
        -------
        lower, upper : ndarray, (stations, classes)
        """
        tail, estimation = (1 - check_probability(probability)) / 2, self._estimation
        deviation, few, peak = estimation.log_deviation, self._few, self._peak_demands
        bounds = []
        for level in (tail, 1 - tail):
            bound = self.demands * np.exp(special.ndtri(level) * deviation)
            bound[few] = peak[few] * special.gammaincinv(deviation[few] ** -2, level) * deviation[few] ** 2
            bounds.append(bound)
        # Where the anchor's own station was seldom seen, its skew passes to the whole class.
        anchors = estimation.target.anchors
        skewed = ~anchors.by_throughput & (
            (estimation.sightings * anchors.summed).sum(axis=0) < FEW_SIGHTINGS
        )
        if skewed.any():
            bounds = list(np.where(skewed, np.quantile(self.draws(rng=0), [tail, 1 - tail], axis=0), bounds))
        lower = np.where(estimation.evidence.statistics.never_seen & (deviation > 0), 0, bounds[0])
        return np.minimum(lower, self.demands), np.maximum(bounds[1], self.demands)

    def draws(self, size: int = 4000, *, rng: Any = None) -> Array:
        """Draws from the approximation behind `interval`.

        Parameters
        ----------
        size : int
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray, (size, stations, classes)
        """
        estimation, generator = self._estimation, as_generator(rng)
        size = check_count(size, "size", 1)
        target, deviation = estimation.target, np.sqrt(np.diag(estimation.covariance))
        offsets = (
            generator.standard_normal((size, len(deviation))) @ np.linalg.cholesky(estimation.covariance).T
        )
        few = target.coordinates.pick(estimation.seldom_seen)
        shape = deviation[few] ** -2
        quantiles = special.gammaincinv(shape, special.ndtr(offsets[:, few] / deviation[few]))
        offsets[:, few] = np.log(np.maximum(quantiles / shape, 1e-30))
        noise = generator.standard_normal((size, target.adjustment.throughput_noise.shape[1]))
        return target.demands(np.where(few, estimation.peak, estimation.point) + offsets, noise)

    @property
    def _few(self) -> Array:
        return self._estimation.seldom_seen & (self._estimation.log_deviation > 0)

    @property
    def _peak_demands(self) -> Array:
        return self._estimation.target.demands(self._estimation.peak[None])[0]


def fit_map(
    data: Any,
    *,
    servers: Any = None,
    think_time: Any = None,
    total_demand: Any = None,
    throughput: Any = None,
    n_samples: float | None = None,
    prior: Any = "weak",
    method: str | Method = "auto",
    independent: bool = False,
    checks: bool = True,
    random_seed: Any = None,
    start: Any = None,
    time_limit: float | None = None,
    **options: Any,
) -> MapFit:
    """The most probable service demands, with intervals, in a fraction of the time that `fit` takes.

    Parameters
    ----------
    data, servers, think_time, total_demand, throughput, n_samples, independent, checks
        As for `fit`.
    prior
        As for `fit`. ``"flat"`` gives the maximum-likelihood estimate.
    method : str or Method
        Any method of `log_g`. One with no analytic gradient gets a numerical one.
    random_seed : int, optional
        Seeds any Monte Carlo. Without it the result is still repeatable.
    start : array_like, (stations, classes), optional
        Demands to start from. By default, those of an open network with the same queue lengths.
    time_limit : float, optional
        Seconds after which the search stops, with ``converged=False`` and a warning.
    **options
        The method's options, such as ``degree=``.

    Returns
    -------
    MapFit

    Examples
    --------
    >>> mean_queue_length = [[4 / 19, 5 / 19], [15 / 19, 14 / 19]]
    >>> fit_map(mean_queue_length, n_samples=1000, total_demand=[4, 6], prior="flat").demands.round(6)
    array([[1., 2.],
           [3., 4.]])
    """
    chosen = as_method(method, options)
    evidence = gather(data, servers, think_time, total_demand, throughput, n_samples)
    estimation, info = appraise(
        evidence, prior, chosen, independent, checks, random_seed, start=start, time_limit=time_limit
    )
    announce(info)
    return MapFit(estimation, info)
