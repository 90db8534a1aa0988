"""`fit` and `fit_map`: from any kind of data to a posterior."""

from typing import Any, Unpack

from numpy.typing import ArrayLike

from pmqn.algorithms.method import MethodLike, as_method, split_options
from pmqn.core.types import ArviZFit, MethodOptions, NamedServers, Numbers, Seed
from pmqn.evidence.observations import Data, as_states, gather
from pmqn.fitting.checks.registry import announce
from pmqn.fitting.map import find_map
from pmqn.fitting.peak import FitOptions
from pmqn.posterior.priors import PriorLike
from pmqn.results.api import fit_info
from pmqn.results.map_fit import MapFit


def fit(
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
    **sample_kwargs: Any,
) -> ArviZFit:
    """The posterior over service demands, from snapshots of a closed system.

    Snapshots fix a class's demands only up to scale, so each class needs exactly one anchor. Values per
    class or per station are sequences (with None for no value), dicts by name, or one number for all.

    Parameters
    ----------
    data : States, DataFrame, path or array_like
        Snapshots, as for `read_states`; (samples, stations, classes) counts in time order; or
        (stations, classes) mean queue lengths, with `n_samples`, as an array or a DataFrame indexed by
        station name.
    servers : sequence or dict, optional
        As for `log_g`. By default a station is a single server, or a delay if it is named ``think``.
    think_time : optional
        An anchor: the known demand at the delay station. Demands come out in its unit.
    total_demand : optional
        An anchor: the demands' sum over all stations.
    throughput : optional
        An anchor: cycles per unit of time, averaged over the snapshots. A class with no anchor gets the
        throughput that the data themselves hold, as a request log's do.
    n_samples : float, optional
        How many independent snapshots the mean queue lengths come from.
    prior : "weak", "flat", DirichletPrior, LogNormalPrior or PyMC distribution
        ``"weak"`` is Dirichlet(0.5) on each class's shares of its total demand, and ``"flat"`` is uniform
        on them. A distribution from ``.dist()`` applies to each demand.
    method : str or Method
        ``"auto"`` is exact where that is cheap, and otherwise LE or SPA calibrated at the estimate.
    independent : bool
        Declare the snapshots independent. By default their correlation is measured and allowed for.
    checks : bool
        Whether to check the model against the data and measure the approximation error.
    **sample_kwargs
        For ``pm.sample``, such as ``draws=`` and ``random_seed=``, and the method's options. By default
        4 chains make 1,000 draws each, or 2,000 with over 128 demands.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        What ``pm.sample`` returns. ``posterior["demands"]`` is (chain, draw, station, job_class).
        `summary` prints it, and `fit_info` gives what the checks found.

    Warns
    -----
    PmqnWarning
        For each check that fails.
    """
    from pmqn.fitting.loo import log_likelihood
    from pmqn.fitting.sampling import sample  # `fit_map` does without PyMC

    chosen, settings = split_options(method, sample_kwargs)
    conversion = dict(settings.get("idata_kwargs") or {})
    pointwise = conversion.pop("log_likelihood", False)
    if pointwise:
        settings["idata_kwargs"] = conversion
        data = as_states(data)
    observations = gather(data, servers, think_time, total_demand, throughput, n_samples)
    options = FitOptions(chosen, prior, independent, checks, settings.get("random_seed"))
    result = sample(observations, options, settings)
    announce(fit_info(result))
    return log_likelihood(result, data) if pointwise else result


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
    chosen = as_method(method, options)
    settings = FitOptions(chosen, prior, independent, checks, random_seed, start, time_limit)
    result = find_map(gather(data, servers, think_time, total_demand, throughput, n_samples), settings)
    announce(result.info)
    return result
