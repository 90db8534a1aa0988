"""The fewest servers at a station that meet a limit on response time."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pmqn.core.arguments import by_name, known_name
from pmqn.core.errors import InputError
from pmqn.core.load_test import SYSTEM
from pmqn.core.named_networks import NetworkDraws
from pmqn.core.names import jobs_word, plural
from pmqn.core.numbers import check_probability
from pmqn.core.servers import MAX_SERVERS
from pmqn.core.tables import Layout, Printable
from pmqn.core.types import NamedServers, Numbers
from pmqn.evidence.load_levels import ANY_NUMBER
from pmqn.forecasts.loads import Load, given_load
from pmqn.forecasts.objective import Objective, check_objective, last_true
from pmqn.forecasts.prediction import Prediction, chance_text
from pmqn.forecasts.scenario import Changes, CurveScenario, Scenario, changed_scenario
from pmqn.results.api import FitLike, as_fit
from pmqn.results.fit import Fit
from pmqn.results.load_test_info import rounded

CROWDED = 0.5
"""Where no number of servers will do, the busiest station is to blame if it is this busy."""


@dataclass(frozen=True, eq=False)
class ServerSearch:
    scenario: Scenario  # with the station as it is
    station: str
    load: Load
    objective: Objective
    chances: dict[int, float] = field(default_factory=dict)

    def predict(self, count: int, trusting: bool = True) -> Prediction:
        """If `trusting`, an unmeasured limit that a load test never met is taken not to be there."""
        changes, stations = self.scenario.changes, self.scenario.network.stations
        entries = dict(zip(stations, by_name(changes.servers, stations, "servers", "station"), strict=True))
        scenario = self.scenario.with_changes(changes._replace(servers=entries | {self.station: count}))
        if trusting and isinstance(scenario, CurveScenario) and entries[SYSTEM] is None and self._is_unseen:
            unlimited = np.full(len(scenario.curve), ANY_NUMBER)
            scenario = replace(scenario, curve=replace(scenario.curve, parallelism=unlimited))
        return self.load.on(scenario)

    @property
    def _is_unseen(self) -> bool:
        info = self.scenario.fit.info
        assert info.load_test is not None
        return self.station != SYSTEM and SYSTEM in info.inferred and info.load_test.bottleneck != SYSTEM

    def chance(self, count: int) -> float:
        if count not in self.chances:
            self.chances[count] = self.objective.chance(self.predict(count))
        return self.chances[count]

    @property
    def plenty(self) -> int:
        """So many that more would change nothing."""
        if self.scenario.load_test is not None:
            return MAX_SERVERS
        busy = self.load.amounts.sum()
        if self.load.is_rate:
            network = self.scenario.network
            busy = (
                3 * (network.demands[:, network.stations.index(self.station)] @ self.load.amounts).max() + 30
            )
        return int(min(busy, MAX_SERVERS))

    def fewest(self, probability: float) -> int | None:
        if self.chance(self.plenty) < probability:
            return None
        return last_true(lambda count: self.chance(count) < probability, 1, 2, self.plenty) + 1


@dataclass(frozen=True, eq=False, repr=False)
class Sizing(Printable):
    """The result of `min_servers`. Print it to see the answer and the forecast with those servers.

    Attributes
    ----------
    station : str
        The station that was sized.
    servers : int or None
        The fewest servers that meet the limits with the probability that was asked for, or None if no
        number does.
    probability : float
        The probability that the limits are met with those servers. If `servers` is None, it is the
        probability with unlimited servers.
    prediction : Prediction
        The forecast with those servers, or with unlimited servers.
    binding : str or None
        If no number of servers is enough, this is the other station that becomes the bottleneck. In a load
        test, ``"system"`` stands for something that was not measured, such as a pool or a lock. It is None
        if `servers` was found, or if the limit is too low even without queueing.
    at_least : bool
        True if a load test did not load the unmeasured parts of the system enough to show that they can
        keep up. Then `probability` and `prediction` hold only if none of those parts saturates first.
    """

    station: str
    servers: int | None
    probability: float
    prediction: Prediction
    binding: str | None
    at_least: bool
    _search: ServerSearch

    @property
    def estimate(self) -> int | None:
        """The fewest servers that meet the limits with a probability of 50%, or None if no number does."""
        return self._search.fewest(0.5)

    def interval(self, probability: float = 0.95) -> tuple[float, float]:
        """Return the credible interval for the number of servers that are needed.

        Parameters
        ----------
        probability : float
            The probability inside the interval.

        Returns
        -------
        lower : float
            The lower end, or ``inf`` if no number of servers is enough.
        upper : float
            The upper end, or ``inf`` if possibly no number is enough.
        """
        tail = (1 - check_probability(probability)) / 2
        return self._search.fewest(tail) or math.inf, self._search.fewest(1 - tail) or math.inf

    def _interval_text(self) -> str:
        lower, upper = self.interval()
        return f"{lower:,} or more" if upper == math.inf else f"{lower:,} to {upper:,}"

    def _sentences(self) -> list[str]:
        found, load = self._search.scenario.load_test, self._search.load
        at = str(load).replace("jobs", jobs_word(found is not None))
        if self.servers is None:
            finding = (
                f"No number of servers at {self.station!r} meets the limit with {at}. Even with unlimited "
                f"ones the probability is {chance_text(self.probability)}."
            )
            if self.binding is None:
                return [
                    finding,
                    "The time that a request takes without queueing is too near the limit, or above it.",
                ]
            if found is not None and self.binding == SYSTEM:
                return [
                    finding,
                    "The bottleneck is then something unmeasured ('system'), such as a pool or a lock.",
                ]
            return [finding, f"The bottleneck is then the station {self.binding!r}."]
        needed = plural(self.servers, "server")
        sentences = [
            f"With {at}, {self.station!r} needs {needed} to meet the limit with probability "
            f"{chance_text(self.probability)}. The 95% interval is {self._interval_text()}."
        ]
        if self.at_least and found is not None:
            sentences.append(
                "That is enough only if nothing unmeasured, such as a pool or a lock, fills first. The test "
                f"shows nothing beyond {rounded(found.highest_throughput)} per second, so test again."
            )
        return sentences

    def _layout(self) -> Layout:
        return replace(self.prediction._layout(), lead=self._sentences())


def min_servers(
    fit: FitLike | NetworkDraws,
    station: str,
    response_time: Numbers,
    probability: float = 0.95,
    *,
    population: Numbers | None = None,
    arrival_rate: Numbers | None = None,
    percentile: float | None = None,
    servers: NamedServers | None = None,
    think_time: Numbers | None = None,
    speedup: Numbers | None = None,
    draws: int = 1000,
) -> Sizing:
    """Find the fewest servers at a station that keep response times within a limit at a given load.

    Parameters
    ----------
    fit : ArviZ object, MapFit, path or NetworkDraws
        The fit to forecast from, as for `predict`.
    station : str
        The station to size. The fit must know how many servers it had. For a load test, give that number to
        `fit` in `servers`, unless the data hold it.
    response_time : float, sequence or dict by class
        The limit on each class's response time, in the fit's unit of time (seconds for a load test).
    probability : float
        The required probability that all the limits are met.
    population, arrival_rate : optional
        The load, as for `predict`.
    percentile : float, optional
        Apply the limit to this percentile, such as 95, and not to the mean. It needs a load test.
    servers : sequence or dict by station, optional
        New numbers of servers at the other stations.
    think_time, speedup : optional
        Other changes to the system, as for `predict`.
    draws : int
        The most posterior draws to use, as for `predict`.

    Returns
    -------
    Sizing
        The number of servers, its interval, and the forecast with them.

    Examples
    --------
    Find how many cores the demo shop needs for 250 requests per second, with 95% of them under 0.3 s.

    >>> import pmqn
    >>> fit = pmqn.fit_map(pmqn.demo_load_test(), servers={"app": 1})
    >>> pmqn.min_servers(fit, "app", 0.3, percentile=95, arrival_rate=250).estimate
    3
    """
    fitted = as_fit(fit)
    wanted = check_probability(probability)
    stations = fitted.network.stations
    name = known_name(station, stations, "station", "station")
    if (refusal := why_not_sizable(fitted, name)) is not None:
        raise InputError(refusal)
    scenario = changed_scenario(fitted, Changes(servers, think_time, speedup), draws, percentile)
    if by_name(servers, stations, "servers", "station")[stations.index(name)] is not None:
        raise InputError(f"servers gives {name!r}, whose number is to be found. Leave it out.")
    load = given_load(scenario, population, arrival_rate)
    objective = check_objective(response_time, scenario.network.classes, load.amounts)
    search = ServerSearch(scenario, name, load, objective)
    count = search.fewest(wanted)
    prediction = search.predict(count or search.plenty)
    binding = None
    at_least = False
    if count is None:
        busiest = int(prediction.bottleneck.argmax())
        is_crowded = prediction.utilization.estimate[busiest] > CROWDED
        binding = stations[busiest] if is_crowded and stations[busiest] != name else None
    elif scenario.load_test is not None:
        at_least = objective.chance(search.predict(count, trusting=False)) < wanted
    return Sizing(name, count, objective.chance(prediction), prediction, binding, at_least, search)


def why_not_sizable(fit: Fit, station: str) -> str | None:
    spec = fit.network.servers.spec[fit.network.stations.index(station)]
    info = fit.record
    if isinstance(spec, tuple) or spec == math.inf:
        kind = "a list of speeds" if isinstance(spec, tuple) else "no queue"
        return (
            f"{station!r} has {kind}, and so no servers to count. Name a station that has a number of them."
        )
    is_known = info is None or station not in info.inferred
    if info is not None and info.load_test is not None:
        counted = {row["station"] for row in info.load_test.resources if row["servers_known"]}
        is_known = (
            (is_known and station == SYSTEM)
            or station in counted
            or station in info.load_test.levels[0]["servers"]
        )
    if is_known:
        return None
    return (
        f"The fit does not know how many servers {station!r} had, so it cannot say how many are needed. Fit "
        f"again with servers={{{station!r}: N}}."
        + " Or measure a resource such as the CPU, and size that."
        * (station == SYSTEM)
    )
