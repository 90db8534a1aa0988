"""What two systems have in common, and each run's draws of it."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.load_test import SYSTEM
from pmqn.core.names import THINK, find_name, listing
from pmqn.core.types import Array
from pmqn.forecasts.loads import split_load
from pmqn.forecasts.scenario import Changes, CurveScenario, Scenario, changed_scenario
from pmqn.results.fit import Fit

Kind = Literal["response_time", "percentile", "capacity", "demand"]
DRAWS = 1000
NUDGE = 1.08
"""The slowdown by which a figure's sensitivity is measured, on both sides."""
LEAST_DEMAND = 1e-3
"""Of a class's total. Changes below it mean nothing."""
MOST_LOADS = 12


class Key(NamedTuple):
    """Names a figure. A class of None is all together, and a demand's station of None is all but thinking."""

    measure: Kind
    station: str | None = None
    job_class: str | None = None
    load: int | None = None


class Plan(NamedTuple):
    """The terms on which all runs are compared: those of the first run before the change."""

    first: Fit
    classes: tuple[str, ...]  # in every run
    stations: tuple[str, ...]  # with the same meaning in every run
    loads: tuple[int, ...]  # the lowest and the highest that every run covered
    percent: float | None
    notes: tuple[str, ...]


def _own_name(name: str, first: Fit, run: Fit) -> str | None:
    """A class of the first run as another calls it. A lone class needs no name."""
    classes = run.network.classes
    found = classes[0] if len(classes) == len(first.network.classes) == 1 else find_name(name, classes)
    return found if found in classes else None


def tested_loads(run: Fit) -> Array:
    """The distinct total loads, in rising order."""
    if run.info.load_test is None:
        return np.array([sum(run.info.population)])
    rows = [row for row in run.info.load_test.levels if row["on_curve"]]
    totals = np.bincount([row["level"] for row in rows], [row["users"] for row in rows])
    return np.unique(np.maximum(totals[totals > 0].round(), 1)).astype(int)


def make_plan(runs: Sequence[Fit], percent: float | None) -> Plan:
    first, notes = runs[0], []
    if len({run.info.load_test is None for run in runs}) > 1:
        raise InputError("A load test cannot be compared with snapshots. Give one kind on both sides.")
    if any("total_demand" in run.info.anchors for run in runs):
        notes.append(
            "A class that was fitted with total_demand keeps the total that it was given, so a change in "
            "that total cannot be seen."
        )
    classes = [name for name in first.network.classes if all(_own_name(name, first, run) for run in runs)]
    if not classes:
        raise InputError(
            f"The runs have no class in common. The first has {listing(first.network.classes)}, and the last "
            f"{listing(runs[-1].network.classes)}. Give them the same names."
        )
    others = [
        name
        for run in runs
        for name in run.network.classes
        if name not in {_own_name(shared, first, run) for shared in classes}
    ]
    if others:
        notes.append(f"Left out {listing(dict.fromkeys(others))}, which not every run has.")
    named = [{find_name(name, first.network.stations) for name in run.network.stations} for run in runs]
    shared = set.intersection(*named)
    some = set.union(*named)
    if some != shared:
        notes.append(f"Left out the demands at {listing(sorted(some - shared))}, which not every run has.")
        shared.discard(SYSTEM)  # it is whatever the other stations leave
    stations = [
        name
        for name, is_think in zip(first.network.stations, first.network.servers.is_think, strict=True)
        if name in shared and not (is_think and name.lower() == THINK)
    ]
    lowest, highest = zip(*(tested_loads(run)[[0, -1]].tolist() for run in runs), strict=True)
    if max(lowest) > min(highest):
        notes.append("The runs have no load in common, so each is forecast at the other's.")
    loads = sorted({max(lowest), min(highest)})
    return Plan(first, tuple(classes), tuple(stations), tuple(loads), percent, tuple(notes))


class Run:
    """A fit, given the first run's mix of classes and its think times."""

    def __init__(self, fit: Fit, plan: Plan) -> None:
        self.fit, self.plan = fit, plan
        first, classes = plan.first, fit.network.classes
        self.own = [classes.index(str(_own_name(name, first, fit))) for name in plan.classes]
        self.firsts = [first.network.classes.index(name) for name in plan.classes]
        self.mix = np.zeros(len(classes))
        self.mix[self.own] = np.maximum(np.array(first.network.population)[self.firsts], 1e-9)
        self.scenario = changed_scenario(fit, Changes(), DRAWS, plan.percent)
        self._first = changed_scenario(first, Changes(), DRAWS)

    def _changed(self, load: int, slowdown: float) -> Scenario:
        network, first, think_time = self.fit.network, self._first, None
        if network.servers.is_think.any() and first.network.servers.is_think.any():
            pauses = first.network.demands[:, first.network.servers.is_think].sum(axis=1)
            pauses = first.curve.think_time(load) if isinstance(first, CurveScenario) else pauses
            usual = np.median(pauses, axis=0)[self.firsts]
            think_time = {network.classes[r]: time for r, time in zip(self.own, usual, strict=True)}
        speedup = np.where(network.servers.is_think, 1, 1 / slowdown)
        return self.scenario.with_changes(Changes(None, think_time, speedup))

    def response_times(self, slowdown: float = 1) -> dict[Key, Array]:
        figures = {}
        for load in self.plan.loads:
            jobs = np.zeros(len(self.mix), np.int64)
            jobs[self.own] = split_load(load, self.mix[self.own])
            found = self._changed(load, slowdown).predict(jobs)
            figures[Key("response_time", load=load)] = found.mean_response_time.draws
            if found.overall_percentile is not None:
                figures[Key("percentile", load=load)] = found.overall_percentile.draws
            for name, r in zip(self.plan.classes, self.own, strict=True):
                if jobs[r] and len(self.own) > 1:
                    figures[Key("response_time", None, name, load)] = found.response_time.draws[:, r]
        return figures

    def demands(self) -> dict[Key, Array]:
        network, figures = self.scenario.network, {}
        totals = network.demands[:, ~network.servers.is_think].sum(axis=1)
        if isinstance(self.scenario, CurveScenario):
            totals = self.scenario.curve.unloaded_response_time
        for name, r in zip(self.plan.classes, self.own, strict=True):
            job_class = name if len(self.plan.first.network.classes) > 1 else None
            if self.plan.stations != (SYSTEM,):
                figures[Key("demand", None, job_class)] = totals[:, r]
            for station in self.plan.stations:
                draws = network.demands[:, network.stations.index(find_name(station, network.stations)), r]
                figures[Key("demand", station, job_class)] = np.maximum(draws, LEAST_DEMAND * totals[:, r])
        return {key: draws for key, draws in figures.items() if draws.all()}

    @property
    def shows_capacity(self) -> bool:
        found = self.fit.info.load_test
        return bool(self.fit.network.servers.n_queues) if found is None else found.capacity is not None

    def capacity(self) -> Array:
        """(draws,) the peak throughput. For a load test that stopped short of it, the most that it showed."""
        loads = tested_loads(self.fit)
        found = self.fit.info.load_test
        scenario = self._changed(int(loads[-1]), 1)
        if not isinstance(scenario, CurveScenario):
            network = scenario.network
            rates = self.mix / np.median(network.demands, axis=0).sum(axis=0)
            speeds = np.tile(network.servers.rates[:, -1], (len(network.demands), 1))
            if (counts := self.fit.server_draws(DRAWS)) is not None:
                speeds[:, [network.stations.index(name) for name in self.fit.info.inferred]] = counts
            return 1 / np.maximum((network.demands @ (rates / rates.sum()) / speeds).max(axis=1), 1e-300)
        assert found is not None
        if found.capacity is None:
            return self.scenario.predict(split_load(int(loads[-1]), self.mix)).total_throughput.draws
        curve = scenario.curve.with_error_held()
        # Other think times than the run's own move its peak to another load.
        ratio = np.median(curve.think_time(loads[-1]) + curve.unloaded_response_time) / np.median(
            scenario.as_fitted.think_time(loads[-1]) + curve.unloaded_response_time
        )
        tried = np.append(loads[-MOST_LOADS:], loads[-1] * np.array([1.25, 1.6])) * ratio
        by_load = [
            curve.at(max(load, 1) * self.mix / self.mix.sum()).throughput.sum(axis=1) for load in tried
        ]
        medians = np.median(by_load, axis=1)
        return by_load[int(np.argmax(medians >= 0.99 * medians.max()))]

    def sensitivities(self) -> dict[Key, float]:
        """By what power of a slowdown of the whole system each response time grows."""
        slower, faster = self.response_times(NUDGE), self.response_times(1 / NUDGE)
        return {
            key: max(float(np.log(np.median(slower[key] / faster[key])) / np.log(NUDGE**2)), 1.0)
            for key in slower
            if faster[key].all()
        }

    def failed_share(self) -> float:
        """At the highest load that every run covered."""
        found = self.fit.info.load_test
        if found is None:
            return 0.0
        rows = [row for row in found.levels if row["on_curve"]]
        levels = [row["level"] for row in rows]
        shares = np.array([row["failed_share"] for row in rows])
        tries = np.array([row["throughput"]["measured"] for row in rows]) / (1 - shares)
        users, made, failed = (
            np.bincount(levels, values) for values in ([row["users"] for row in rows], tries, tries * shares)
        )
        order = np.argsort(users)[np.count_nonzero(users == 0) :]
        return float(np.interp(self.plan.loads[-1], users[order], failed[order] / made[order]))
