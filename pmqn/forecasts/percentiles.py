"""Percentiles of response time, from the distributions that a load test measured.

`load_curve/response_shape.py` says how the shape should change with the load. The lightest levels give the
service times, and the others how jobs share the waiting. What the levels measured beyond that is a Gaussian
process in the log of the stretch, which is the mean response time over that of a request alone.
"""

from dataclasses import dataclass
from itertools import groupby, product
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from pmqn.core.errors import InputError
from pmqn.core.names import listing
from pmqn.core.numbers import check_number
from pmqn.core.types import Array
from pmqn.core.wording.figures import in_full
from pmqn.load_curve.curve import Curve, Outcome, for_kernel
from pmqn.load_curve.queue_states import wait_variations
from pmqn.load_curve.response_shape import SCORES, response_quantiles
from pmqn.results.info import FitInfo
from pmqn.results.load_test_info import LevelRow
from pmqn.runtime.cores import by_rows

OWN_SPREADS = {0.0: 0.3, 0.25: 0.12, 0.5: 0.12, 0.75: 0.14, 1.0: 0.2, 1.3: 0.12}
"""The prior on how much jobs differ in their share of the waiting: 0 in a pool, and 1 on a shared processor
with exponential service."""
MISFITS = {0.08: 0.4, 0.16: 0.4, 0.32: 0.2}
"""The prior on the standard deviation of the process."""
MISFIT_LENGTH = 3.0
SCATTER = 0.03
"""How much the log of a percentile over the mean differs between runs, beyond its sampling error."""
USUAL_LOG_SPREAD = 0.6
USUAL_REQUESTS = 1000
MOST_LEVELS = 40
LIGHT = 0.07
"""Levels whose log stretch is about this near the lowest show the service times."""


class Crowding(NamedTuple):
    """What `response_quantiles` needs to know of a load. Arrays have a leading axis of draws or levels."""

    times: Array  # (classes,) mean response times
    alone: Array  # (classes,) those of a request alone
    variation: Array  # the squared coefficient of variation of the wait that the number of jobs implies
    waiting_jobs: Array
    randomness: Array  # the share of that variation that is real

    @classmethod
    def of(cls, curve: Curve, outcome: Outcome, users: float) -> Self:
        """`users` is infinite for open traffic, where any service gives an exponential tail."""
        (waits,) = by_rows(
            lambda rows: (
                wait_variations(float(users), *for_kernel(outcome.states[rows], curve.sharpness[rows])),
            ),
            len(curve),
        )
        variation, waiting_jobs = waits.T
        randomness = np.ones(len(curve)) if users == np.inf else np.minimum(curve.randomness, 1)
        return cls(outcome.response_time, curve.unloaded_response_time, variation, waiting_jobs, randomness)

    @property
    def log_stretch(self) -> Array:
        return np.log(np.clip(self.times / self.alone, 1, 1e12))

    def quantiles(self, percent: float, mix: Array, factors: Array, shapes: Array, spreads: Array) -> Array:
        """Over the classes that have a share of `mix`, with each one's times multiplied by its factor."""
        classes = np.flatnonzero(mix.any(axis=0))
        services = np.minimum(self.times, self.alone)
        # In a first-come, first-served queue, a wait is a sum of so many service times.
        summed = np.maximum(1 - spreads, 0) / np.maximum(self.waiting_jobs, 1e-3)
        by_class = mix, services * factors, (self.times - services) * factors
        crowds = self.randomness * (self.variation + summed)

        def find(rows: slice) -> tuple[Array]:
            arrays = *(one[rows, classes] for one in by_class), shapes[classes], spreads[rows], crowds[rows]
            return (response_quantiles(percent / 100, *for_kernel(*arrays)),)

        return by_rows(find, len(mix))[0]


class Measured(NamedTuple):
    """One class's levels."""

    rows: list[LevelRow]
    crowding: Crowding  # with this class alone

    def log_ratios(self, percent: float) -> tuple[Array, Array]:
        """(levels,) logs of the percentile over the mean, or NaN, and their variances."""
        score = special.ndtri(percent / 100)
        share = percent / 100
        ratios = np.full(len(self.rows), np.nan)
        for i, row in enumerate(self.rows):
            if points := sorted((float(key), time) for key, time in row["percentiles"].items()):
                percents, times = np.transpose(points)
                scores = special.ndtri(np.clip(percents / 100, 1e-6, 1 - 1e-6))
                ratios[i] = np.interp(score, scores, np.log(times), left=np.nan, right=np.nan)
        ratios[self.requests * min(share, 1 - share) < 1] = np.nan
        sampling = USUAL_LOG_SPREAD**2 * share * (1 - share) * 2 * np.pi * np.exp(score**2) / self.requests
        return ratios - np.log(self.crowding.times[:, 0]), sampling + SCATTER**2

    @property
    def requests(self) -> Array:
        return np.array([row["requests"] or USUAL_REQUESTS for row in self.rows])

    @property
    def percents(self) -> list[float]:
        return sorted({float(key) for row in self.rows for key in row["percentiles"]} - {0.0, 100.0})

    def service_shape(self) -> Array:
        """(scores,) a log-normal distribution, moved to pass through the lightest levels' percentiles."""
        scores, logs = [], []
        stretch = self.crowding.log_stretch[:, 0]
        has_any = np.array([bool(row["percentiles"]) for row in self.rows])
        nearness = np.exp(-np.abs(stretch - stretch[has_any].min()) / LIGHT)
        for percent in self.percents:
            ratios = self.log_ratios(percent)[0]
            if (seen := ~np.isnan(ratios) & (nearness > 0.1)).any():
                scores.append(special.ndtri(percent / 100))
                logs.append(np.average(ratios[seen], weights=(self.requests * nearness)[seen]))
        if not scores:
            return np.exp(_log_normal(SCORES, USUAL_LOG_SPREAD))
        spreads = np.linspace(0.02, 2, 100)
        misses = np.array(logs) - _log_normal(np.array(scores), spreads[:, None])
        best = (misses**2).sum(axis=1).argmin()
        shape = _log_normal(SCORES, spreads[best]) + np.interp(SCORES, scores, misses[best])
        return np.exp(np.maximum.accumulate(shape) + 1e-6 * SCORES)

    def misfit(self, percent: float, shape: Array, spread: float, size: float) -> "Misfit":
        ratios, noise = self.log_ratios(percent)
        ones = np.ones((len(self.rows), 1))
        seen = ~np.isnan(ratios)
        expected = self.crowding.quantiles(percent, ones, ones, shape[None], spread * ones[:, 0])
        misses = ratios - np.log(expected / self.crowding.times[:, 0])
        return Misfit(self.crowding.log_stretch[seen, 0], misses[seen], noise[seen], size)


class Misfit(NamedTuple):
    """The Gaussian process, given the levels."""

    log_stretch: Array
    misses: Array
    noise: Array
    size: float

    def _with_levels(self, log_stretch: Array) -> Array:
        return self.size**2 * np.exp(-np.abs(log_stretch[:, None] - self.log_stretch) / MISFIT_LENGTH)

    @property
    def _covariance(self) -> Array:
        return self._with_levels(self.log_stretch) + np.diag(self.noise)

    def log_evidence(self) -> float:
        squares = self.misses @ np.linalg.solve(self._covariance, self.misses)
        return float(-0.5 * (squares + np.linalg.slogdet(self._covariance)[1]))

    def draw(self, log_stretch: Array, normals: Array) -> Array:
        shared = self._with_levels(log_stretch)
        gains = np.linalg.solve(self._covariance, shared.T).T
        variance = self.size**2 - (gains * shared).sum(axis=1) + SCATTER**2
        return gains @ self.misses + np.sqrt(variance) * normals


def _log_normal(scores: Array, spread: Array | float) -> Array:
    return spread * scores - spread**2 / 2


@dataclass(frozen=True, eq=False)
class Percentile:
    """One percentile of a fit, for each draw of its curve."""

    percent: float
    shapes: Array  # (classes, scores) of the service times
    spreads: Array  # (draws,) of `OWN_SPREADS`
    choices: Array  # (draws,) the key of `misfits` for each
    misfits: dict[int, list[Misfit]]  # for each class
    normals: Array  # (draws,)

    def at(self, crowding: Crowding, throughput: Array) -> tuple[Array, Array]:
        """(draws, classes), which is 0 for a class with no requests, and (draws,) over all requests."""
        factors = np.ones_like(throughput)
        present = np.flatnonzero(throughput.any(axis=0))
        for (choice, by_class), r in product(self.misfits.items(), present):
            rows = self.choices == choice
            factors[rows, r] = np.exp(by_class[r].draw(crowding.log_stretch[rows, r], self.normals[rows]))

        def over(mix: Array) -> Array:
            return crowding.quantiles(self.percent, mix, factors, self.shapes, self.spreads)

        times = np.zeros_like(throughput)
        for r in present:
            times[:, r] = over(throughput * (np.arange(times.shape[1]) == r))
        return times, over(throughput) if len(present) > 1 else times[:, present[0]]


def fit_percentile(info: FitInfo, curve: Curve, percent: float) -> Percentile:
    """`curve` is as fitted. The draws are the same at every call."""
    by_class = _measured(info, curve)
    _check_measured(by_class, info.classes, percent)
    shapes = np.array([one.service_shape() for one in by_class])

    def misfits(percents: list[float], spread: float) -> list[Misfit]:
        parts = zip(by_class, percents, shapes, strict=True)
        return [one.misfit(own, shape, spread, 1.0) for one, own, shape in parts]

    # One percentile speaks for all, so that they describe one distribution.
    telling = [min(one.percents, key=lambda own: abs(own - 95)) for one in by_class]
    seen = {spread: misfits(telling, spread) for spread in OWN_SPREADS}
    cases = list(product(OWN_SPREADS, MISFITS))
    evidence = [sum(one._replace(size=size).log_evidence() for one in seen[spread]) for spread, size in cases]
    prior = np.outer(list(OWN_SPREADS.values()), list(MISFITS.values())).ravel()
    # Classes wait in the same queue, and so are not independent witnesses.
    weights = special.softmax(np.log(prior) + np.array(evidence) / np.sqrt(len(by_class)))
    rng = np.random.default_rng(0)
    choices = rng.choice(len(cases), len(curve), p=weights)
    wanted = {spread: misfits([percent] * len(by_class), spread) for spread in OWN_SPREADS}
    chosen = {
        k: [one._replace(size=cases[k][1]) for one in wanted[cases[k][0]]] for k in set(choices.tolist())
    }
    spreads = np.array(cases)[choices, 0]
    return Percentile(percent, shapes, spreads, choices, chosen, rng.standard_normal(len(curve)))


def _measured(info: FitInfo, curve: Curve) -> list[Measured]:
    """Only the levels with the servers that forecasts keep. Of very many, those with the most requests."""
    assert info.load_test is not None
    on_curve = (row for row in info.load_test.levels if row["on_curve"] and row["percentiles"])
    levels = [list(rows) for _, rows in groupby(on_curve, lambda row: row["level"])]
    if len(levels) > MOST_LEVELS:
        levels.sort(key=lambda rows: sum(row["users"] for row in rows))
        groups = np.array_split(np.arange(len(levels)), MOST_LEVELS)
        levels = [
            max((levels[i] for i in group), key=lambda rows: rows[0]["requests"] or 0) for group in groups
        ]
    few = curve.take(np.linspace(0, len(curve) - 1, 25).astype(int))
    alone = curve.unloaded_response_time
    rows_of: dict[str, list[LevelRow]] = {name: [] for name in info.classes}
    crowds_of: dict[str, list[Array]] = {name: [] for name in info.classes}
    for rows in levels:
        users = np.zeros(len(info.classes))
        pauses = np.full(len(info.classes), np.nan)
        for row in rows:
            r = info.classes.index(row["class"])
            users[r], pauses[r] = row["users"], row["think_time"]
        crowds = np.median(Crowding.of(few, few.with_think_time(pauses).at(users), users.sum())[2:], axis=1)
        for row in rows:
            rows_of[row["class"]].append(row)
            crowds_of[row["class"]].append(crowds)
    measured = []
    for name, demand in zip(info.classes, np.median(alone, axis=0), strict=True):
        times = np.reshape([row["response_time"]["measured"] for row in rows_of[name]], (-1, 1))
        crowding = Crowding(times, np.full_like(times, demand), *np.reshape(crowds_of[name], (-1, 3)).T)
        measured.append(Measured(rows_of[name], crowding))
    return measured


def check_percent(percentile: float) -> float:
    if isinstance(percentile, float) and 0 < percentile < 1:
        raise InputError(
            f"percentile is {in_full(percentile)}, but counts in percent. Give {in_full(100 * percentile)}."
        )
    return check_number(percentile, "percentile", 1, 99.999)


def _check_measured(by_class: list[Measured], classes: tuple[str, ...], percent: float) -> None:
    if lacking := [name for name, one in zip(classes, by_class, strict=True) if not one.percents]:
        which = "" if len(lacking) == len(classes) else f" for {listing(lacking)}"
        raise InputError(
            f"This load test has no percentiles of response time{which}, and a mean does not give them. Fit "
            "the tool's own results, or a table with a column such as p95. Locust's need --csv-full-history, "
            "and steps of 20 s or more."
        )
    lowest = max(one.percents[0] for one in by_class)
    highest = min(one.percents[-1] for one in by_class)
    if not lowest <= percent <= highest:
        span = f"p{lowest:g} to p{highest:g}" if lowest < highest else f"only p{highest:g}"
        raise InputError(f"This load test measured {span}, which does not give p{percent:g}. Ask for that.")
    if all(np.isnan(one.log_ratios(percent)[0]).all() for one in by_class):
        needed = 100 / min(percent, 100 - percent)
        raise InputError(
            f"No level has the {needed:,.0f} requests that p{percent:g} needs. Run the levels for longer, or "
            "ask for a percentile nearer the median."
        )
