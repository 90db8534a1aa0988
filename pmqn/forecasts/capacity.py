"""The largest load within a limit on response time."""

import math
from dataclasses import dataclass, field, replace
from typing import Generic, Literal, TypeVar, cast, overload

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.named_networks import NetworkDraws
from pmqn.core.names import jobs_word
from pmqn.core.numbers import check_probability
from pmqn.core.tables import Layout, Printable
from pmqn.core.types import Array, NamedServers, Numbers
from pmqn.core.wording.figures import figure, percent
from pmqn.forecasts.loads import MAX_LOAD, Load, class_mix, split_load
from pmqn.forecasts.objective import Objective, check_objective, last_true
from pmqn.forecasts.prediction import Measure, Prediction
from pmqn.forecasts.scenario import Changes, Scenario, changed_scenario
from pmqn.results.api import FitLike, as_fit

Amount = TypeVar("Amount", int, float)


@dataclass(frozen=True, eq=False)
class LoadSearch:
    """Loads are counted in steps: a job, or a hundredth to a thousandth of the data's throughput."""

    scenario: Scenario
    objective: Objective
    mix: Array
    as_rate: bool
    trials: dict[int, tuple[float, bool]] = field(default_factory=dict)  # the chance, and `is_supported`

    @property
    def _step(self) -> float:
        return 10.0 ** (math.floor(math.log10(self.scenario.usual_rates.sum())) - 2) if self.as_rate else 1

    def total(self, steps: int) -> float:
        return float(f"{steps * self._step:.7g}") if self.as_rate else steps

    def predict(self, steps: int) -> Prediction:
        if self.as_rate:
            return Load(self.total(steps) * self.mix / self.mix.sum(), True).on(self.scenario)
        # A class with no job would meet any limit, however rare it is in the mix.
        return self.scenario.predict(split_load(steps, self.mix, least=self.objective.limited))

    def _trial(self, steps: int) -> tuple[float, bool]:
        if steps not in self.trials:
            prediction = self.predict(steps)
            self.trials[steps] = self.objective.chance(prediction), self.scenario.is_supported(prediction)
        return self.trials[steps]

    def largest(self, probability: float) -> tuple[int, bool]:
        """The most steps that meet the limit so surely, or 0, and whether only a lack of data stops there."""
        first = 1 if self.as_rate else int(self.objective.limited.sum())
        usual = self.scenario.usual_rates if self.as_rate else self.scenario.network.population

        def meets(steps: int) -> bool:
            chance, is_supported = self._trial(steps)
            return chance >= probability and (is_supported or steps == first)

        steps = last_true(meets, first, int(usual.sum() / self._step), MAX_LOAD)
        if steps < first:
            return 0, False
        return steps, steps == MAX_LOAD or not self._trial(steps + 1)[1]


@dataclass(frozen=True, eq=False, repr=False)
class Capacity(Printable, Generic[Amount]):
    """The result of `max_load`. Print it to see the answer and the forecast at that load.

    Attributes
    ----------
    load : int or float
        The largest total number of users (jobs) that meets the limits with the probability that was asked
        for. With `as_rate` it is the largest total arrival rate. It is 0 if the limits are missed even with
        one job in each class that has a limit.
    population : ndarray, shape (classes,)
        Those users by class. For an arrival rate it is all 0, and `prediction` has the rates.
    probability : float or None
        The probability that the limits are met at `load`, or None if `load` is 0.
    prediction : Prediction or None
        The forecast at `load`, or None if `load` is 0.
    at_least : bool
        True if a load test stopped below its knee with the limits still met. Then `load` is the highest
        load that the test gives evidence for, and higher loads may meet the limits too.
    """

    load: Amount
    population: Array
    probability: float | None
    prediction: Prediction | None
    at_least: bool = False
    _search: LoadSearch | None = None

    @property
    def percentile(self) -> Measure | None:
        """The response time percentile at `load`, with shape (classes,), or None if none was forecast."""
        return None if self.prediction is None else self.prediction.percentile

    @property
    def estimate(self) -> Amount | None:
        """The load that meets the limits with a probability of 50%, or None if the data cannot show it."""
        load, is_bound = self._largest(0.5)
        return None if is_bound else cast(Amount, load)

    def interval(self, probability: float = 0.95) -> tuple[float, float]:
        """Return the credible interval for the load at which the limit is reached.

        Parameters
        ----------
        probability : float
            The probability inside the interval.

        Returns
        -------
        lower : float
            The lower end.
        upper : float
            The upper end, or ``inf`` if it is beyond what the data can show.
        """
        tail = (1 - check_probability(probability)) / 2
        upper, is_bound = self._largest(tail)
        return self._largest(1 - tail)[0], math.inf if is_bound else upper

    def _largest(self, probability: float) -> tuple[float, bool]:
        if self._search is None:
            return self.load, self.at_least
        steps, is_bound = self._search.largest(probability)
        return self._search.total(steps), is_bound

    def _sentences(self) -> list[str]:
        is_rate = self._search is not None and self._search.as_rate
        is_test = self._search is not None and self._search.scenario.load_test is not None
        unit = jobs_word(is_test)
        if is_rate:
            unit = "requests per second" if is_test else "arrivals per unit of time"
        if self.prediction is None or self.probability is None:
            finding = "No load meets that response-time limit with that probability."
        elif self.at_least:
            return [
                f"At least {figure(self.load, 7)} {unit} are within the limit; this test cannot show more."
            ]
        else:
            kind = "arrival rate" if is_rate else "load"
            finding = (
                f"The largest {kind} within the limit is {figure(self.load, 7)} {unit}, with probability "
                f"{percent(self.probability, 1)}."
            )
        if not self.estimate:
            return [finding]
        lower, upper = self.interval()
        end = "more than the data can show" if upper == math.inf else figure(upper, 7)
        return [
            finding,
            f"The limit is reached at about {figure(self.estimate, 7)} "
            f"(95% interval {figure(lower, 7)} to {end}).",
        ]

    def _layout(self) -> Layout:
        at_load = Layout([]) if self.prediction is None else self.prediction._layout()
        return replace(at_load, lead=self._sentences())


@overload
def max_load(  # type: ignore[overload-overlap]
    fit: FitLike | NetworkDraws,
    response_time: Numbers,
    probability: float = ...,
    *,
    percentile: float | None = ...,
    as_rate: Literal[False] = ...,
    mix: Numbers | None = ...,
    servers: NamedServers | None = ...,
    think_time: Numbers | None = ...,
    speedup: Numbers | None = ...,
    draws: int = ...,
) -> Capacity[int]: ...
@overload
def max_load(
    fit: FitLike | NetworkDraws,
    response_time: Numbers,
    probability: float = ...,
    *,
    percentile: float | None = ...,
    as_rate: bool,
    mix: Numbers | None = ...,
    servers: NamedServers | None = ...,
    think_time: Numbers | None = ...,
    speedup: Numbers | None = ...,
    draws: int = ...,
) -> Capacity[float]: ...
def max_load(
    fit: FitLike | NetworkDraws,
    response_time: Numbers,
    probability: float = 0.95,
    *,
    percentile: float | None = None,
    as_rate: bool = False,
    mix: Numbers | None = None,
    servers: NamedServers | None = None,
    think_time: Numbers | None = None,
    speedup: Numbers | None = None,
    draws: int = 1000,
) -> Capacity[int] | Capacity[float]:
    """Find the largest load at which response times stay within a limit, with a given probability.

    The search is a bisection, which assumes that response times grow with the load. A class that has a
    limit gets at least one job, however small its share of the mix. If a load test stopped below its knee,
    the search goes no higher than the test gives evidence for, and the result then has `at_least` set.

    Parameters
    ----------
    fit : ArviZ object, MapFit, path or NetworkDraws
        The fit to forecast from, as for `predict`.
    response_time : float, sequence or dict by class
        The limit on each class's response time, in the fit's unit of time (seconds for a load test). A
        class that is not named has no limit.
    probability : float
        The required probability that all the limits are met. A higher value gives a more cautious answer.
    percentile : float, optional
        Apply the limit to this percentile, such as 95, and not to the mean. It needs a load test.
    as_rate : bool
        Whether to answer in requests per unit of time, arriving at random (a Poisson process), and not in
        users.
    mix : sequence or dict by class, optional
        Each class's share of the load, as for `sweep`.
    servers, think_time, speedup : optional
        Changes to the system, as for `predict`.
    draws : int
        The most posterior draws to use, as for `predict`.

    Returns
    -------
    Capacity
        The largest load, its interval, and the forecast at that load.

    Examples
    --------
    Find how many users the demo shop can serve with 95% of its requests under 0.3 s, to the nearest ten.

    >>> import pmqn
    >>> fit = pmqn.fit_map(pmqn.demo_load_test())
    >>> capacity = pmqn.max_load(fit, 0.3, percentile=95)
    >>> round(capacity.load, -1)
    110
    """
    fitted = as_fit(fit)
    wanted = check_probability(probability)
    scenario = changed_scenario(fitted, Changes(servers, think_time, speedup), draws, percentile)
    weights = class_mix(scenario, mix, as_rate)
    objective = check_objective(response_time, scenario.network.classes, weights)
    search = LoadSearch(scenario, objective, weights, bool(as_rate))
    steps, at_least = search.largest(wanted)
    if steps == MAX_LOAD:
        load = f"an arrival rate of {figure(search.total(steps))}" if as_rate else f"{MAX_LOAD:,} jobs"
        raise InputError(f"The limit is still met with {load}. Check that it is in the fit's unit of time.")
    if steps == 0:
        return Capacity(search.total(0), np.zeros(len(weights), np.int64), None, None, False, search)
    best = search.predict(steps)
    return Capacity(search.total(steps), best.population, objective.chance(best), best, at_least, search)
