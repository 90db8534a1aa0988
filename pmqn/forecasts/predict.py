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
    """Performance with intervals, under another load or after a change.

    The intervals cover the uncertainty in the demands, which are taken not to change with the load.
    For a load test they also cover the model's own error, and so hold what another run would measure.
    Whatever is not given stays as it was in the data, or at a load test's highest level.

    Parameters
    ----------
    fit : ArviZ object, MapFit, path or NetworkDraws
        From `fit`, `fit_map` or `load_fit`, a saved fit's path, or draws from a model of your own.
    population : sequence or dict by class, optional
        The number of jobs.
    arrival_rate : number, sequence or dict by class, optional
        In place of `population`: requests arrive at random at this rate, however slow the system gets. One
        number is the total, split as the data's throughput was. A class not named keeps its throughput.
    percentile : float, optional
        Also predict this percentile of the response time, such as 95. It needs a load test that measured it.
    servers : sequence or dict by station, optional
        New numbers of servers, or speeds.
    think_time : number, sequence or dict by class, optional
        New think times, in the fit's unit of time.
    speedup : sequence or dict by station, optional
        How many times faster a station becomes: 2 halves its demands.
    draws : int
        The most draws of the demands to solve the network for.

    Returns
    -------
    Prediction
    """
    changes = Changes(servers, think_time, speedup)
    scenario = changed_scenario(as_fit(fit), changes, draws, percentile)
    return given_load(scenario, population, arrival_rate).on(scenario)
