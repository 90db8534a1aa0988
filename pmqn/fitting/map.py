"""The most probable demands, with intervals from the curvature there. No PyMC, and no sampling."""

from typing import Unpack

from numpy.typing import ArrayLike

from pmqn.algorithms.method import MethodLike, as_method
from pmqn.core.types import MethodOptions, NamedServers, Numbers, Seed
from pmqn.evidence.observations import Data, Observations, gather
from pmqn.fitting.checks.registry import announce
from pmqn.fitting.laplace import LaplaceFit
from pmqn.fitting.peak import FitOptions
from pmqn.fitting.pipeline import estimate_and_check
from pmqn.posterior.priors import PriorLike
from pmqn.results.map_fit import MapFit


def fit_map(
    data: Data,
    *,
    servers: NamedServers | None = None,
    think_time: Numbers | None = None,
    total_demand: Numbers | None = None,
    throughput: Numbers | None = None,
    n_samples: float | None = None,
    prior: PriorLike = "weak",
    method: MethodLike = "auto",
    independent: bool = False,
    checks: bool = True,
    random_seed: Seed = None,
    start: ArrayLike | None = None,
    time_limit: float | None = None,
    **options: Unpack[MethodOptions],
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
        Seconds after which the search, the calibration and the checks stop, with ``converged=False`` and a
        warning. A call of log G that is under way, or its first compilation, runs to its end.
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
    chosen = FitOptions(
        as_method(method, options), prior, independent, checks, random_seed, start, time_limit
    )
    result = find_map(gather(data, servers, think_time, total_demand, throughput, n_samples), chosen)
    announce(result.info)
    return result


def find_map(observations: Observations, options: FitOptions) -> MapFit:
    return MapFit(LaplaceFit(*estimate_and_check(observations, options)))
