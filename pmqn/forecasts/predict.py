"""A prediction for one load."""

from pmqn.core.named_networks import NetworkDraws
from pmqn.core.types import NamedServers, Numbers
from pmqn.forecasts.loads import given_load
from pmqn.forecasts.prediction import Prediction
from pmqn.forecasts.scenario import Changes, changed_scenario
from pmqn.results.api import FitLike, as_fit


def predict(
    fit: FitLike | NetworkDraws,
    population: Numbers | None = None,
    *,
    arrival_rate: Numbers | None = None,
    percentile: float | None = None,
    servers: NamedServers | None = None,
    think_time: Numbers | None = None,
    speedup: Numbers | None = None,
    draws: int = 1000,
) -> Prediction:
    """Forecast throughput, response time and utilization at another load, or after a change.

    Every figure comes with an interval. It covers the uncertainty in the service demands, which are assumed
    not to change with the load. For a load test it also covers the model's own error, so it is a range for
    what another run would measure. Whatever you do not give stays as it was in the data, or at a load
    test's highest level. Times and rates are in the fit's unit of time, which is seconds for a load test.

    Parameters
    ----------
    fit : ArviZ object, MapFit, path or NetworkDraws
        The result of `fit`, `fit_map` or `load_fit`, the path of a saved fit, or draws from a PyMC model of
        your own.
    population : int, sequence or dict by class, optional
        The number of users (jobs) in each class. A single number is accepted if there is only one class.
    arrival_rate : float, sequence or dict by class, optional
        Requests per unit of time, in place of `population`. They arrive at random at this rate, however
        slow the system gets. A single number is the total, which is split between the classes as the
        throughput in the data was. A class that is not named keeps its throughput.
    percentile : float, optional
        Also forecast this percentile of the response time, such as 95. It needs a load test that measured
        it.
    servers : sequence or dict by station, optional
        New numbers of servers (such as cores or workers), or lists of speeds as for `solve`.
    think_time : float, sequence or dict by class, optional
        New mean think times.
    speedup : sequence or dict by station, optional
        How many times faster a station becomes. A value of 2 halves its service demands.
    draws : int
        The most posterior draws (plausible sets of service demands) to use. More give steadier intervals
        and take longer.

    Returns
    -------
    Prediction
        The forecast. Print it to see tables.

    Examples
    --------
    Forecast the demo shop's throughput per second with 100 users, and then with 150 users and a second
    core.

    >>> import pmqn
    >>> fit = pmqn.fit_map(pmqn.demo_load_test(), servers={"app": 1})
    >>> round(float(pmqn.predict(fit, 100).total_throughput.estimate), -1)
    90.0
    >>> upgraded = pmqn.predict(fit, 150, servers={"app": 2})
    >>> round(float(upgraded.total_throughput.estimate), -1)
    140.0
    """
    changes = Changes(servers, think_time, speedup)
    scenario = changed_scenario(as_fit(fit), changes, draws, percentile)
    return given_load(scenario, population, arrival_rate).on(scenario)
