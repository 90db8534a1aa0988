"""The answers that a load test's report opens with."""

import shlex
from typing import NamedTuple

import numpy as np

from pmqn.core.arguments import numbers_by_name
from pmqn.core.errors import InputError
from pmqn.core.names import jobs_word
from pmqn.core.numbers import round_number
from pmqn.core.types import Numbers
from pmqn.core.wording.figures import figure, in_full
from pmqn.forecasts.capacity import Capacity, max_load
from pmqn.forecasts.predict import predict
from pmqn.forecasts.prediction import Prediction
from pmqn.forecasts.sizing import Sizing, min_servers, why_not_sizable
from pmqn.results.fit import Fit

USUAL_PERCENT = 95.0
USUAL_STRETCH = 3
"""Without an objective, the report takes a round limit near this many times the response time at no load."""
GROWTH = 2


class Aim(NamedTuple):
    """A limit on response time, or on the mean where `percent` is None."""

    limits: Numbers
    percent: float | None
    words: str
    is_given: bool

    @property
    def line(self) -> float | None:
        """The limit, where one holds for every class."""
        return float(self.limits) if isinstance(self.limits, int | float) else None


class Answer(NamedTuple):
    question: str
    headline: str
    detail: str
    option: str = ""  # for the command line, which must not be broken across lines


def choose_aim(
    fits: list[Fit], response_time: Numbers | None, percentile: float | None, unit: str | None
) -> Aim:
    classes, is_given = fits[-1].network.classes, response_time is not None

    def lightest(percent: float | None) -> list[Prediction]:
        return [
            predict(fit, np.ones(len(fit.network.classes)), percentile=percent, draws=100) for fit in fits
        ]

    if response_time is None:
        try:
            alone = lightest(USUAL_PERCENT if percentile is None else percentile)[0]
        except InputError:
            if percentile is not None:
                raise
            alone = lightest(None)[0]  # a test has no p95
        percentile = alone.percent
        response_time = round_number(USUAL_STRETCH * (alone.percentile or alone.response_time).estimate.max())
    limits = numbers_by_name(response_time, classes, "response_time", "class")
    suffix = "" if unit is None else f" {unit}"
    parts = [
        f"{in_full(limit)}{suffix} for {name}"
        for name, limit in zip(classes, limits, strict=True)
        if limit > 0
    ]
    if (limits == limits[0]).all():
        response_time = float(limits[0])
        parts = [f"{in_full(limits[0])}{suffix}{' in every class' * (len(classes) > 1)}"]
    measure = "the mean response time" if percentile is None else f"p{percentile:g}"
    return Aim(response_time, percentile, f"{measure} within {', '.join(parts)}", is_given)


def answers(fit: Fit, aim: Aim, first: Fit) -> list[Answer]:
    """The most users and the highest rate, and the servers for twice the `first` run's throughput."""
    found = fit.info.load_test
    users = max_load(fit, aim.limits, percentile=aim.percent)
    rate = max_load(fit, aim.limits, percentile=aim.percent, as_rate=True)
    per = "per unit of time" if found is None else "per second"
    given = [
        _load_answer("Largest load", users, jobs_word(found is not None)),
        _load_answer("Largest arrival rate", rate, per),
    ]
    if found is None or first.info.load_test is None:
        return given
    station = found.bottleneck or next((row["station"] for row in found.resources), "system")
    target = float(f"{GROWTH * first.info.load_test.highest_throughput:.2g}")
    question = f"Servers for {figure(target)} per second"
    if why_not_sizable(fit, station) is not None:
        fix = "Measure the bottleneck, or give" if station == "system" else "Give"
        detail = f"{fix} the servers that {station} had:"
        return [*given, Answer(question, "Not known", detail, f"--servers {shlex.quote(f'{station}=N')}")]
    sizing = min_servers(fit, station, aim.limits, percentile=aim.percent, arrival_rate=target)
    return [*given, _sizing_answer(question, sizing)]


def _load_answer(question: str, most: Capacity[int] | Capacity[float], unit: str) -> Answer:
    if most.prediction is None:
        return Answer(question, "None", "Even the lightest load may miss the limit.")
    if most.at_least:
        return Answer(question, f"At least {figure(most.load, 7)} {unit}", "This test cannot show more.")
    detail = "The data cannot show where the limit is reached."
    return Answer(question, f"{figure(most.load, 7)} {unit}", " ".join(most._sentences()[1:]) or detail)


def _sizing_answer(question: str, sizing: Sizing) -> Answer:
    if sizing.servers is None:
        return Answer(question, f"No number at {sizing.station}", sizing._sentences()[1])
    detail = f"The 95% interval is {sizing._interval_text()}."
    detail += " That is, unless something unmeasured fills first." * sizing.at_least
    return Answer(question, f"{sizing.servers:,} at {sizing.station}", detail)
