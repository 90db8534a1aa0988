"""The public ways from any kind of data to a posterior. PyMC is imported only by those that need it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack, cast

from numpy.typing import ArrayLike

from pmqn.algorithms.method import MethodLike, as_method, split_options
from pmqn.core.errors import InputError
from pmqn.core.numbers import as_generator, check_count
from pmqn.core.types import ArviZFit, GradientOptions, MethodOptions, NamedServers, Numbers, Seed
from pmqn.evidence.any_data import AnyData, DataOptions, Gathered, gather_any, read_any
from pmqn.evidence.load_levels import Levels
from pmqn.evidence.observations import Data
from pmqn.evidence.utilization import UtilizationLike
from pmqn.fitting.checks.registry import announce
from pmqn.fitting.map import find_map
from pmqn.fitting.peak import FitOptions
from pmqn.posterior.priors import PriorLike
from pmqn.results.api import fit_info
from pmqn.results.map_fit import MapFit
from pmqn.results.storage import groups_of
from pmqn.runtime.interrupts import interruptible

if TYPE_CHECKING:
    import pymc as pm


def fit(
    data: AnyData,
    *,
    servers: NamedServers | None = None,
    think_time: Numbers | None = None,
    total_demand: Numbers | None = None,
    throughput: Numbers | None = None,
    n_samples: float | None = None,
    utilization: UtilizationLike | None = None,
    prior: PriorLike = "weak",
    method: MethodLike = "auto",
    independent: bool = False,
    checks: bool = True,
    **sample_kwargs: Any,
) -> ArviZFit:
    """Estimate service demands from a load test or from snapshots, by sampling their posterior with PyMC.

    A service demand is the time that one request needs from a station, without waiting. The posterior is
    the probability distribution of the demands, given the data.

    Snapshots show where jobs are but not how fast they move. So each class needs exactly one known value,
    its anchor: `think_time`, `total_demand` or `throughput`. A load test needs none, and has no use for
    `prior`, `method` and `independent`. Values per class or per station are sequences (with None for no
    value), dicts by name, or one number for all.

    Parameters
    ----------
    data : LoadTest, States, DataFrame, path, list or array_like
        A load test, as for `read_load_test`; snapshots, as for `read_states`; (samples, stations, classes)
        counts in time order; or (stations, classes) mean queue lengths, with `n_samples`, as an array or a
        DataFrame indexed by station name. A file or a table is recognised from its content.
    servers : sequence or dict, optional
        As for `log_g`, or ``"infer"``. By default a station is a single server, or a delay if it is named
        ``think``, and those of a log's or a load test's ``system`` are inferred.
    think_time : float, sequence or dict by class, optional
        The mean pause between requests. Demands come out in its unit. For a table of load levels with
        neither response times nor think times, it gives the think time in seconds.
    total_demand : float, sequence or dict by class, optional
        The sum of the demands over all stations, think time included.
    throughput : float, sequence or dict by class, optional
        Requests per unit of time, averaged over the snapshots. A class with no anchor gets the
        throughput that the data themselves hold, as a request log's do.
    n_samples : float, optional
        How many independent snapshots the mean queue lengths come from.
    utilization : path, DataFrame or list, optional
        The utilization of resources over time, as a table or Prometheus JSON. Beside snapshots it may also
        be a dict of mean busy shares by station.
    prior : "weak", "flat", DirichletPrior, LogNormalPrior or PyMC distribution
        ``"weak"`` is Dirichlet(0.5) on each class's shares of its total demand, and ``"flat"`` is uniform
        on them. A distribution from ``.dist()`` applies to each demand.
    method : str or Method
        ``"auto"`` is exact where that is cheap, and otherwise an approximation corrected at the estimate.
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

    Examples
    --------
    >>> import math, pmqn
    >>> counts = pmqn.sample_states([[0.1], [1.0]], [8], [1, math.inf], size=200, rng=0)
    >>> states = pmqn.States(counts, stations=["cpu", "think"])
    >>> fit = pmqn.fit(states, think_time=1.0, chains=2, random_seed=0, quiet=True)
    >>> pmqn.summary(fit).estimate.round(1)  # the true demands are 0.1 and 1
    array([[0.1],
           [1. ]])
    """
    chosen, settings = split_options(method, sample_kwargs)
    conversion = dict(settings.get("idata_kwargs") or {})
    pointwise = conversion.pop("log_likelihood", False)
    if pointwise:
        settings["idata_kwargs"] = conversion
    given = DataOptions(servers, think_time, total_demand, throughput, n_samples, utilization)
    data = read_any(data, given, prior)
    options = FitOptions(chosen, prior, independent, checks, settings.get("random_seed"))
    result = sample_any(gather_any(data, given), options, settings)
    announce(fit_info(result))
    return log_likelihood(result, data) if pointwise else result


def fit_map(
    data: AnyData,
    *,
    servers: NamedServers | None = None,
    think_time: Numbers | None = None,
    total_demand: Numbers | None = None,
    throughput: Numbers | None = None,
    n_samples: float | None = None,
    utilization: UtilizationLike | None = None,
    prior: PriorLike = "weak",
    method: MethodLike = "auto",
    independent: bool = False,
    checks: bool = True,
    random_seed: Seed = None,
    start: ArrayLike | None = None,
    time_limit: float | None = None,
    **options: Unpack[MethodOptions],
) -> MapFit:
    """Find the most probable service demands (the MAP estimate) with intervals, much faster than `fit`.

    A load test's posterior is too skewed for its peak to describe it. There the estimates are medians, and
    they and the intervals come from a short chain of draws that needs no PyMC.

    Parameters
    ----------
    data, servers, think_time, total_demand, throughput, n_samples, utilization, independent, checks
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
    From a load test:

    >>> import pmqn
    >>> fit = pmqn.fit_map(pmqn.demo_load_test())
    >>> print(fit.info.load_test.bottleneck)
    app

    From the mean queue lengths of two stations and two classes:

    >>> mean_queue_length = [[4 / 19, 5 / 19], [15 / 19, 14 / 19]]
    >>> pmqn.fit_map(mean_queue_length, n_samples=1000, total_demand=[4, 6], prior="flat").demands.round(6)
    array([[1., 2.],
           [3., 4.]])
    """
    chosen = as_method(method, options)
    settings = FitOptions(chosen, prior, independent, checks, random_seed, start, time_limit)
    given = DataOptions(servers, think_time, total_demand, throughput, n_samples, utilization)
    result = map_any(gather_any(read_any(data, given, prior), given), settings)
    announce(result.info)
    return result


def build_model(
    data: AnyData,
    *,
    servers: NamedServers | None = None,
    think_time: Numbers | None = None,
    total_demand: Numbers | None = None,
    throughput: Numbers | None = None,
    n_samples: float | None = None,
    utilization: UtilizationLike | None = None,
    prior: PriorLike = "weak",
    method: MethodLike = "auto",
    independent: bool = False,
    checks: bool = True,
    random_seed: Seed = None,
    **options: Unpack[GradientOptions],
) -> "pm.Model":
    """Build the PyMC model that `fit` samples, to inspect or extend. The arguments are those of `fit`.

    Its free variable ``whitened`` is nearly a standard normal. ``model["demands"]`` is a differentiable
    function of it with dims (station, job_class), on which further terms can be built. To predict from its
    draws, wrap ``posterior["demands"]`` in `NetworkDraws`.

    Its observed variable is ``states``, or ``queue_length`` for means, or ``throughput`` for a load test. So
    PyMC can draw its graph, its prior predictive, and the posterior predictive of its own samples. That
    variable carries the prior and the likelihood as one number, so for LOO use `fit` and `log_likelihood`.

    With ``"infer"`` in `servers` it also has ``model["servers"]``, with the dim inferred_station, which is a
    function of the free variable ``whitened_servers``. It then has no draws from the prior. Nor has it where
    a prior on demands meets an anchor other than a think time.

    For a load test, ``measurement_error`` is the free variable behind the resources' demands and the think
    times, and the prior is that given the lowest level. Its forecasts need more than the demands, so they
    come from `fit`.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> import math, pmqn
    >>> counts = pmqn.sample_states([[0.1], [1.0]], [8], [1, math.inf], size=200, rng=0)
    >>> states = pmqn.States(counts, stations=["cpu", "think"])
    >>> model = pmqn.build_model(states, think_time=1.0)
    >>> model.named_vars_to_dims["demands"]
    ('station', 'job_class')
    """
    chosen = FitOptions(as_method(method, options), prior, independent, checks, random_seed)
    given = DataOptions(servers, think_time, total_demand, throughput, n_samples, utilization)
    data = read_any(data, given, prior)
    evidence = gather_any(data, given)
    from pmqn.fitting.model import prepare
    from pmqn.fitting.predictive.model import load_test_model, snapshot_model

    if isinstance(evidence, Levels):
        return load_test_model(evidence, chosen)
    lean, whitening, info = prepare(evidence, chosen)
    announce(info)
    return snapshot_model(lean, whitening, cast(Data, data), evidence)


def posterior_predictive(
    fit: ArviZFit, data: AnyData, *, draws: int = 100, random_seed: Seed = 0
) -> ArviZFit:
    """Add data that are drawn from a fit's posterior, to compare with the data that it was made from.

    The groups ``posterior_predictive`` and ``observed_data`` are what ``az.plot_ppc`` takes, or in ArviZ 1
    ``az.plot_ppc_dist``. They hold ``states`` for up to 5,000 evenly spaced snapshots, with −1 at a station
    that a snapshot missed, or ``queue_length`` for means, or a load test's ``throughput`` at each level.

    Parameters
    ----------
    fit : ArviZ object
        From `fit` or `load_fit`. It is changed in place.
    data : LoadTest, States, DataFrame, path or array_like
        The data that it was fitted to.
    draws : int
        How many of the posterior's draws to use.
    random_seed : int or numpy.random.Generator

    Returns
    -------
    ArviZ object
        `fit`.

    Examples
    --------
    >>> import math, pmqn
    >>> counts = pmqn.sample_states([[0.1], [1.0]], [8], [1, math.inf], size=200, rng=0)
    >>> states = pmqn.States(counts, stations=["cpu", "think"])
    >>> fit = pmqn.fit(states, think_time=1.0, chains=2, random_seed=0, quiet=True)
    >>> fit = pmqn.posterior_predictive(fit, states)
    >>> fit.posterior_predictive["states"].shape[-3:]  # snapshots, stations and classes
    (200, 2, 1)
    """
    if not hasattr(fit, "groups"):
        raise InputError("posterior_predictive needs what pmqn.fit or pmqn.load_fit returned.")
    from pmqn.fitting.predictive.groups import add_predictive

    return add_predictive(fit, data, check_count(draws, "draws", 1), as_generator(random_seed))


def log_likelihood(fit: ArviZFit, data: AnyData, *, block: int | None = None) -> ArviZFit:
    """Add the group ``log_likelihood`` to a fit, for ``az.loo`` and ``az.compare``.

    Leaving out one snapshot tells little when its neighbours are near copies, so a point is a block of
    consecutive snapshots. The likelihood is the one that the fit sampled, adjusted for their correlation, on
    a scale that depends on the data alone. So fits of different networks to the same data can be compared.
    A fit to a load test has the group already, with a point for each level, and is returned as it is.

    Parameters
    ----------
    fit : ArviZ object
        From `fit` or `load_fit`. It is changed in place.
    data : States, DataFrame, path or array_like
        The snapshots that it was fitted to.
    block : int, optional
        Snapshots per block. By default 1 for independent snapshots and ten correlation times for others,
        or more where that would make over 5,000 blocks.

    Returns
    -------
    ArviZ object
        `fit`, whose ``log_likelihood["states"]`` is (chain, draw, block).

    Examples
    --------
    >>> import math, pmqn
    >>> counts = pmqn.sample_states([[0.1], [1.0]], [8], [1, math.inf], size=200, rng=0)
    >>> states = pmqn.States(counts, stations=["cpu", "think"])
    >>> fit = pmqn.fit(states, think_time=1.0, chains=2, random_seed=0, quiet=True)
    >>> pmqn.log_likelihood(fit, states, block=10).log_likelihood["states"].shape
    (2, 1000, 20)
    """
    if not hasattr(fit, "groups"):
        raise InputError("log_likelihood needs what pmqn.fit or pmqn.load_fit returned.")
    if fit_info(fit).load_test is None:
        from pmqn.fitting.loo import add_log_likelihood

        return add_log_likelihood(fit, cast(Data, data), block)
    if "log_likelihood" not in groups_of(fit):
        raise InputError("This fit to a load test has no log-likelihood. Use pmqn.fit, not fit_map.")
    return fit


def sample_any(evidence: Gathered, options: FitOptions, sample_kwargs: Mapping[str, Any]) -> ArviZFit:
    with interruptible():
        if isinstance(evidence, Levels):
            from pmqn.fitting.load_tests.sampling import sample_curve

            return sample_curve(evidence, options, sample_kwargs)
        from pmqn.fitting.sampling import sample

        return sample(evidence, options, sample_kwargs)


def map_any(evidence: Gathered, options: FitOptions) -> MapFit:
    with interruptible():
        if isinstance(evidence, Levels):
            from pmqn.fitting.load_tests.result import fit_quickly  # its imports would slow other fits

            return fit_quickly(evidence, options)
        return find_map(evidence, options)
