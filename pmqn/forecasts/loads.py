"""The load that a forecast is for: jobs in a closed system, or the rate at which requests arrive."""

from typing import NamedTuple

import numpy as np

from pmqn.core.arguments import is_single, numbers_by_name
from pmqn.core.errors import InputError
from pmqn.core.numbers import check_jobs_by_class
from pmqn.core.types import Array, Numbers
from pmqn.core.wording.figures import figure
from pmqn.forecasts.prediction import Prediction
from pmqn.forecasts.scenario import Scenario

MAX_LOAD = 1_000_000


class Load(NamedTuple):
    amounts: Array  # (classes,)
    is_rate: bool

    def on(self, scenario: Scenario) -> Prediction:
        return scenario.predict_open(self.amounts) if self.is_rate else scenario.predict(self.amounts)

    def __str__(self) -> str:
        return (
            f"an arrival rate of {figure(self.amounts.sum(), 6)}"
            if self.is_rate
            else f"{self.amounts.sum():,} jobs"
        )


def split_load(load: int, mix: Array, least: Array | int = 0) -> Array:
    """Share `load` in proportion to `mix` by Sainte-Laguë's rule: no class shrinks as it grows."""
    jobs = np.maximum(np.floor(max(load - 2 * len(mix), 0) * mix / mix.sum()), least).astype(np.int64)
    for _ in range(load - jobs.sum()):
        jobs[np.argmax(mix / (jobs + 0.5))] += 1
    return jobs


def class_mix(scenario: Scenario, mix: Numbers | None, as_rate: bool) -> Array:
    """(classes,) weights: by default the data's jobs, or their throughputs for a rate."""
    if mix is None:
        return scenario.usual_rates if as_rate else np.array(scenario.network.population, dtype=np.float64)
    weights = np.nan_to_num(numbers_by_name(mix, scenario.network.classes, "mix", "class", zero=True))
    if not weights.any():
        raise InputError("mix has no class with a positive share.")
    return weights


def given_load(scenario: Scenario, population: Numbers | None, arrival_rate: Numbers | None) -> Load:
    """From the arguments of `predict`."""
    network = scenario.network
    if arrival_rate is not None:
        if population is not None:
            raise InputError("population is for a closed system, and arrival_rate for an open one. Give one.")
        rates = numbers_by_name(arrival_rate, network.classes, "arrival_rate", "class", zero=True)
        if is_single(arrival_rate) and len(rates) > 1:
            rates *= scenario.usual_rates / scenario.usual_rates.sum()
        elif np.isnan(rates).any():
            rates = np.where(np.isnan(rates), scenario.usual_rates, rates)
        if not rates.any():
            raise InputError("arrival_rate is 0 for every class. Give a positive rate.")
        return Load(rates, True)
    if is_single(population) and len(network.classes) > 1:
        example = dict(zip(network.classes[:3], network.population.tolist(), strict=False))
        raise InputError(
            f"population needs a number for each class, such as population={example}. For total loads, use "
            "sweep."
        )
    given = numbers_by_name(population, network.classes, "population", "class", zero=True)
    jobs = check_jobs_by_class(np.where(np.isnan(given), network.population, given), network.classes)
    if not jobs.any():
        raise InputError("population has no jobs at all. Give at least one.")
    return Load(jobs, False)
