"""The levels of a load test as a kind of evidence."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmqn.core.arguments import by_name, is_single, numbers_by_name
from pmqn.core.errors import InputError
from pmqn.core.load_test import BY_CLASS, SYSTEM, LoadTest
from pmqn.core.names import THINK, listing, name_key, plural
from pmqn.core.numbers import shown
from pmqn.core.servers import check_server
from pmqn.core.types import Array, NamedServers, Numbers
from pmqn.core.wording.figures import figure, percent
from pmqn.load_curve.density import Problem
from pmqn.load_curve.resources import Resource, fit_resource

MAX_USERS = 1_000_000
MAX_CLASSES = 50
SERVICE_SPREAD = 0.5
"""The coefficient of variation taken for service times, where it sets a busy system's sampling error."""
OVERLOAD = 0.02
"""A share of failed requests this far above the test's lowest is put down to the load."""
NEARLY_FULL = 0.6
"""A resource this busy is taken to be where a level's jobs wait."""
HALVING_QUEUE = 800
"""The prior's median for the waiting jobs that halve the speed of a system that serves one job at a time.
On published curves it grows about as the square root of the jobs served at once."""
ANY_NUMBER = 1e9
"""Of servers. It stands for a delay station."""


@dataclass(frozen=True, eq=False)
class Levels:
    """A checked load test. Every level has a successful request, and a class with none has no users."""

    test: LoadTest
    resources: tuple[Resource, ...]  # the busiest first
    size: Array | None  # (levels,) the servers of `system`, where the data give them
    given_servers: float | None  # those of `system`, where the user gives them
    all_failed: tuple[tuple[str, float], ...]  # the class and the users of what was left out for that
    counted: tuple[str, ...]  # the stations whose servers the data or the user give

    @property
    def stations(self) -> tuple[str, ...]:
        return (SYSTEM, *(resource.name for resource in self.resources), THINK)

    @property
    def resource_servers(self) -> Array:
        """(levels, resources)"""
        return np.reshape([resource.servers for resource in self.resources], (-1, len(self.test))).T

    @cached_property
    def overloaded(self) -> Array:
        """(levels, classes) where requests failed because of the load."""
        return (self.test.users > 0) & (self.test.failed_share > self._usual_failures + OVERLOAD)

    @cached_property
    def _usual_failures(self) -> Array:
        return np.where(self.test.users > 0, self.test.failed_share, 1).min(axis=0)

    @cached_property
    def response_time(self) -> Array:
        """(levels, classes). Under overload it counts the failed tries before a success, and their pauses.

        A system that sheds load would otherwise look fast and far from full.
        """
        with_retries = self._cycle_time - self.test.think_time / (1 - self._usual_failures)
        times = np.where(
            self.overloaded, np.maximum(with_retries, self.test.response_time), self.test.response_time
        )
        return np.minimum(times, self._cycle_time)

    @property
    def think_time(self) -> Array:
        """(levels, classes) the rest of the time per successful request."""
        return self._cycle_time - self.response_time

    @cached_property
    def _cycle_time(self) -> Array:
        return self.test.users / np.where(self.test.users > 0, self.test.throughput, 1)

    @cached_property
    def sizes(self) -> Array:
        """(levels,) the size of the system, relative to that at the `top` level."""
        return np.ones(len(self.test)) if self.size is None else self.size / self.size[self.top]

    @cached_property
    def fastest(self) -> int:
        """The level with the highest throughput, allowing for the luck of a short one."""
        sure = self.test.throughput * np.exp(-2 * np.nan_to_num(self.test.throughput_error))
        return int(sure.sum(axis=1).argmax())

    @cached_property
    def like_fastest(self) -> Array:
        """(levels,) which had the same servers as the `fastest`."""
        counts = [resource.servers for resource in self.resources] + [self.size] * (self.size is not None)
        return np.all([np.ones(len(self.test), bool), *(c == c[self.fastest] for c in counts)], axis=0)  # type: ignore[index]

    @cached_property
    def top(self) -> int:
        """The level that forecasts start from: of those `like_fastest`, the one with the most users."""
        users = self.test.users.sum(axis=1)
        throughput = self.test.throughput.sum(axis=1)
        return int(np.lexsort((throughput, users.round(), self.like_fastest))[-1])

    @cached_property
    def jobs(self) -> Array:
        """(levels,) the mean number in the system."""
        return (self.test.throughput * self.response_time).sum(axis=1)

    @cached_property
    def positions(self) -> Array:
        """(levels,) where each lies on the axis along which the model's error wanders."""
        return np.log1p(self.jobs / self.sizes)

    @cached_property
    def order(self) -> Array:
        """The levels as `problem` has them."""
        return np.argsort(self.positions, kind="stable")

    @cached_property
    def mix(self) -> Array:
        """(levels, classes) shares of the throughput."""
        return self.test.throughput / self.test.throughput.sum(axis=1, keepdims=True)

    @cached_property
    def problem(self) -> Problem:
        test = self.test
        order = self.order
        throughput = self.test.throughput.sum(axis=1)
        centres = rough_log_demands(test, self.response_time)
        demand, mean_time = self.mix @ np.exp(centres), self.jobs / throughput
        users = np.maximum(np.ceil(test.users.sum(axis=1) - 1e-6), 1)
        variance = self._speed_variance(np.minimum(demand / mean_time, 1))
        columns = [
            users,
            np.minimum(self.jobs, users),
            throughput,
            self.positions,
            variance,
            np.log(self.sizes),
        ]
        busy = max((throughput * demand / self.sizes).max(), 1)
        halving_queue = HALVING_QUEUE * np.sqrt(busy)
        if self.given_servers is not None and not self.resources:
            busy = self.given_servers
        varies = len(test.classes) > 1 or not self.like_fastest.all()
        scales = [*np.log([busy, demand[order[0]], halving_queue]), self.given_servers or 0]
        limits = np.array([np.log(one.servers / (self.mix @ one.limit_demands)) for one in self.resources])
        return Problem(
            levels=np.column_stack(columns)[order],
            scales=np.array([*scales, np.argmax(order == self.top), varies], np.float64),
            mix=self.mix[order],
            class_gaps=np.log(np.where(test.users > 0, self.response_time / mean_time[:, None], 1))[order],
            class_variances=np.nan_to_num(test.response_time_error)[order] ** 2,
            class_loads=self._class_loads()[order],
            class_centres=centres,
            log_limits=np.ascontiguousarray(limits.reshape(-1, len(test)).T[order]),
            limit_errors=np.array([one.limit_error for one in self.resources]),
        )

    def _speed_variance(self, in_service: Array) -> Array:
        """(levels,) from sampling, in the log speed, given the share of the response time that is no wait."""
        test, jobs = self.test, self.test.throughput * self.response_time
        by_time = ((jobs / self.jobs[:, None] * np.nan_to_num(test.response_time_error)) ** 2).sum(axis=1)
        # A speed that wanders during a level is a part of what the level measured, and not noise.
        counted = SERVICE_SPREAD / np.sqrt(np.maximum(test.requests, 1))
        by_rate = ((self.mix * np.nan_to_num(np.fmin(test.throughput_error, counted))) ** 2).sum(axis=1)
        # While no job waits, a level errs as its response time does, and later as its throughput does.
        return in_service**4 * by_time + (1 - in_service**2) ** 2 * by_rate

    def _class_loads(self) -> Array:
        loads = np.zeros_like(self.mix)
        highest = np.full(len(self.mix), NEARLY_FULL)
        for one in self.resources:
            busiest = one.utilization > highest
            loads[busiest] = one.limit_demands / (self.mix[busiest] @ one.limit_demands)[:, None]
            highest = np.fmax(highest, one.utilization)
        return loads


def rough_log_demands(test: LoadTest, response_time: Array) -> Array:
    """(classes,) the lowest response times, allowing for the luck of a short level."""
    cautious = np.where(
        test.users > 0, response_time * np.exp(2 * np.nan_to_num(test.response_time_error)), np.inf
    )
    return np.log(response_time[cautious.argmin(axis=0), np.arange(len(test.classes))])


def gather_levels(test: LoadTest, servers: NamedServers | None, think_time: Numbers | None) -> Levels:
    """Check a load test and the arguments that go with it."""
    dead = np.argwhere((test.users > 0) & ~(test.throughput > 0))
    all_failed = tuple((test.classes[r], float(test.users[i, r])) for i, r in dead)
    test = _with_think_time(_successful_part(test), think_time)
    if test.users.sum(axis=1).max() > MAX_USERS or len(test.classes) > MAX_CLASSES:
        raise InputError(
            f"A load test can have up to {MAX_USERS:,} users and {MAX_CLASSES} classes. Fit a part of the "
            "system, or pool the classes with columns={'class': None}."
        )
    test = _with_distinct_names(test)
    given = _given_servers(servers, (SYSTEM, *test.utilization, THINK))
    counts = {**test.servers, **{name: np.full(len(test), count) for name, count in given.items()}}
    if twice := given.keys() & test.servers.keys():
        raise InputError(
            f"The servers of {listing(twice)} are in the data already. Leave them out of the servers option."
        )
    notes, resources = [], []
    centres = rough_log_demands(test, test.response_time)
    for name, values in test.utilization.items():
        if np.isnan(values).all():
            notes.append(f"Left out {name!r}, whose utilization was not measured during any level.")
            continue
        if name in test.in_cores and name not in counts:
            raise InputError(
                f"The utilization of {name!r} counts busy cores, up to {figure(np.nanmax(values))}. Say how "
                f"many it has, with servers={{{name!r}: N}}."
            )
        count = counts.get(name, np.ones(len(test)))
        shares = values / count if name in test.in_cores else values
        if np.nanmax(shares) > 1.1:
            raise InputError(
                f"{name!r} would be {percent(np.nanmax(shares))} busy. Check its number of servers, and give "
                f"it with servers={{{name!r}: N}}."
            )
        resources.append(fit_resource(name, shares, count, test.throughput, centres))
    sizes = [name for name in test.servers if name not in test.utilization]
    varying = [name for name in sizes if name == SYSTEM or np.ptp(test.servers[name]) > 0]
    if len(varying) > 1 or (varying and SYSTEM in given):
        raise InputError(
            f"The servers of {listing(sizes)} cannot be told apart without their utilization. Add a column "
            f"such as utilization_{varying[-1]}, or keep one of them as servers_system."
        )
    if sizes and sizes != [SYSTEM]:
        use = f"{varying[0]!r} stands for the size of 'system'" if varying else "they play no part"
        notes.append(f"There are servers but no utilization for {listing(sizes)}, so {use}.")
    resources.sort(key=lambda resource: -resource.highest)
    size = test.servers[varying[0]] if varying else None
    noted = replace(test, notes=(*test.notes, *notes))
    return Levels(noted, tuple(resources), size, given.get(SYSTEM), all_failed, tuple(counts))


def _successful_part(test: LoadTest) -> LoadTest:
    """Without the levels and classes that have no successful request, and so no response time."""
    ran = test.users > 0
    works = ran & (test.throughput > 0)
    if not works.any():
        raise InputError("No request of this load test succeeded, so there is nothing to fit.")
    if (works & ~(test.response_time > 0)).any():
        raise InputError(
            f"The mean response time is 0 at {plural((works & ~(test.response_time > 0)).sum(), 'level')}. "
            "Record it with a finer resolution."
        )
    levels, classes = np.asarray(works.any(axis=1)), np.asarray(works.any(axis=0))
    cells = np.ix_(levels, classes)
    return replace(
        test,
        classes=tuple(name for name, kept in zip(test.classes, classes, strict=True) if kept),
        **{name: np.where(works, getattr(test, name), 0)[cells] for name in BY_CLASS},  # type: ignore[arg-type]
        start=test.start[levels],
        end=test.end[levels],
        percentiles={percent: values[cells] for percent, values in test.percentiles.items()},
        utilization={name: values[levels] for name, values in test.utilization.items()},
        servers={name: values[levels] for name, values in test.servers.items()},
    )


def think_time_agrees(test: LoadTest, think_time: Numbers | None) -> bool:
    """Whether any think times that the user gives could be those of some level, in seconds."""
    given = numbers_by_name(think_time, test.classes, "think_time", "class", zero=True)
    near = np.abs(test.think_time - given) <= 0.25 * given + 0.05 * test.response_time
    return test.think_time_assumed or bool((np.isnan(given) | (near & (test.users > 0)).any(axis=0)).all())


def _with_think_time(test: LoadTest, think_time: Numbers | None) -> LoadTest:
    if think_time is None:
        return test
    if not think_time_agrees(test, think_time):
        measured = ", ".join(figure(time) for time in test.think_time.max(axis=0))
        raise InputError(
            f"think_time is not what the load test measured, which is up to {measured} s. Leave it out. To "
            "ask what another think time would do, give it to predict."
        )
    if not test.think_time_assumed:
        return replace(
            test, notes=(*test.notes, "Used the measured think times, which agree with think_time.")
        )
    given = np.nan_to_num(numbers_by_name(think_time, test.classes, "think_time", "class", zero=True))
    pauses = given * (test.users > 0)
    if ((test.response_time <= pauses) & (test.users > 0)).any():
        raise InputError(
            "think_time is longer than users / throughput at some level, which leaves no time for the "
            "response. Give it in seconds, and the throughput per second."
        )
    return replace(
        test, think_time=pauses, response_time=test.response_time - pauses, think_time_assumed=False
    )


def _with_distinct_names(test: LoadTest) -> LoadTest:
    """A resource called ``system`` is a part of the station of that name."""
    clashes = [name for name in test.utilization if name_key(name) == SYSTEM]
    if not clashes:
        return test
    old, new = clashes[0], f"{SYSTEM}_measured"
    return replace(
        test,
        utilization={new if name == old else name: values for name, values in test.utilization.items()},
        in_cores=tuple(new if name == old else name for name in test.in_cores),
        servers={**test.servers, **({new: test.servers[old]} if old in test.servers else {})},
        notes=(
            *test.notes,
            f"The resource {old!r} is called {new!r}, since the name 'system' stands for everything that "
            "was not measured.",
        ),
    )


def _given_servers(servers: NamedServers | None, stations: tuple[str, ...]) -> Mapping[str, float]:
    if is_single(servers):
        raise InputError("servers must say which station has how many, such as servers={'app': 4}.")
    try:
        entries = by_name(servers, stations, "servers", "station")
    except InputError as error:
        hint = " A resource becomes a station once the utilization option gives its record."
        raise InputError(f"{error}{hint * isinstance(servers, Mapping)}") from None
    given = {}
    for name, entry in zip(stations, entries, strict=True):
        if entry is None or (name == SYSTEM and isinstance(entry, str) and entry == "infer"):
            continue
        count = None if isinstance(entry, str) else check_server(entry, f"servers of station {name!r}")
        if name == THINK and count == np.inf:
            continue
        if not isinstance(count, float) or name == THINK or (count == np.inf and name != SYSTEM):
            what = "a list of speeds" if isinstance(count, tuple) else shown(entry)
            raise InputError(
                f"In a load test, the servers of {name!r} cannot be {what}. Give a resource its number of "
                "servers, and 'system' a number or nothing."
            )
        given[name] = min(count, ANY_NUMBER)
    return given
