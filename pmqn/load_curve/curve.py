"""Draws of the curve that a load test was fitted with, and what they predict."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from pmqn.core.errors import NumericalError
from pmqn.core.types import Array
from pmqn.core.wording.figures import figure
from pmqn.load_curve.open_traffic import open_operating_points
from pmqn.load_curve.operating_point import SHAPE, operating_points
from pmqn.runtime.cores import by_rows

BEYOND = np.array([0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 9, 14])
"""Where the error is drawn past the last level, in the log of the number of jobs."""


def _axes(*names: str) -> Any:
    return field(metadata={"axes": names})


class Outcome(NamedTuple):
    """Arrays have a leading axis of draws. The stations are ``system``, the resources and ``think``."""

    throughput: Array  # (classes,)
    response_time: Array  # (classes,)
    utilization: Array  # (stations,)
    queue_length: Array  # (stations, classes)
    tightest: Array  # (stations,) true at the one that would fill first
    states: Array  # (3,) as `wait_variations` takes them


@dataclass(frozen=True, eq=False)
class Curve:
    """Times are in seconds. Each field lists its axes, under the names that a saved fit gives them."""

    demands: Array = _axes("draw", "station", "job_class")
    unloaded_response_time: Array = _axes("draw", "job_class")
    parallelism: Array = _axes("draw")  # the jobs that the unmeasured part could serve at once
    limit_demands: Array = _axes("draw", "resource", "job_class")  # per server, when the resource is full
    sharpness: Array = _axes("draw")
    randomness: Array = _axes("draw")
    halving_queue: Array = _axes("draw")
    shared_wait: Array = _axes("draw")
    scaling: Array = _axes("draw")  # the power of the number of servers that capacity grows with
    speed_error: Array = _axes("draw", "knot")  # a log
    class_factor: Array = _axes("draw", "job_class")
    knot_jobs: Array = _axes("knot")
    resource_servers: Array = _axes("resource")
    idle_utilization: Array = _axes("resource")
    system_servers: Array = _axes()  # NaN where neither the data nor the user gave them
    paced_load: Array = _axes("pace")
    paced_think_time: Array = _axes("pace", "job_class")  # relative to that in `demands`

    def __len__(self) -> int:
        return len(self.demands)

    def take(self, rows: Array | slice) -> Self:
        return replace(
            self, **{name: getattr(self, name)[rows] for name, axes in AXES.items() if "draw" in axes}
        )

    def with_think_time(self, times: Array) -> Self:
        """`times` is (classes,), with NaN where the think time stays as it was in the test."""
        demands = self.demands.copy()
        demands[:, -1] = np.where(np.isnan(times), demands[:, -1], times)
        return replace(
            self, demands=demands, paced_think_time=np.where(np.isnan(times), self.paced_think_time, 1)
        )

    def with_speedup(self, factors: Array) -> Self:
        """`factors` is (stations,). A faster resource leaves the capacity of all else as it was."""
        demands = self.demands / factors[:, None]
        shorter = demands[:, :-1].sum(axis=1) / self.demands[:, :-1].sum(axis=1)
        return replace(
            self,
            demands=demands,
            unloaded_response_time=self.unloaded_response_time * shorter,
            parallelism=self.parallelism * shorter.mean(axis=1) * factors[0],
            limit_demands=self.limit_demands / factors[1:-1, None],
        )

    def with_servers(self, system: float | None, resources: Array) -> Self:
        growth = (resources / self.resource_servers) ** self.scaling[:, None]
        curve = replace(
            self, resource_servers=resources, limit_demands=self.limit_demands / growth[..., None]
        )
        if system is None:
            return curve
        if np.isnan(self.system_servers):
            return replace(curve, parallelism=np.full(len(self), system))
        size = system / self.system_servers
        parallelism = self.parallelism * size**self.scaling
        return replace(
            curve,
            parallelism=parallelism,
            knot_jobs=self.knot_jobs * size,
            halving_queue=self.halving_queue * size,
            system_servers=np.array(system),
        )

    def think_time(self, load: float) -> Array:
        """(draws, classes) with this many users in all."""
        pace = [
            np.interp(np.log(load), np.log(self.paced_load), column) for column in self.paced_think_time.T
        ]
        return self.demands[:, -1] * pace

    def with_error_held(self, may_fall: bool = False) -> Self:
        """The model's error stays as at the last level, or at most that if it `may_fall`."""
        errors = self.speed_error.copy()
        last = self.speed_error[:, [-len(BEYOND) - 1]]
        errors[:, -len(BEYOND) :] = np.minimum(errors[:, -len(BEYOND) :], last) if may_fall else last
        return replace(self, speed_error=errors)

    def at(self, users: Array) -> Outcome:
        """The outcome with (classes,) `users`, who need not be whole."""
        think_times = self.think_time(users.sum())
        times, limits, states = by_rows(
            lambda rows: operating_points(*self.take(rows)._kernel_arguments(users, think_times[rows])),
            len(self),
        )
        _refuse_unsettled(times, f"{figure(users.sum(), 6)} users")
        throughput = users / (times + think_times)
        return self._outcome(throughput, times * (users > 0), think_times, limits, states)

    def at_rate(self, rates: Array) -> Outcome:
        """The outcome of Poisson arrivals at (classes,) `rates`. Times are infinite under overload."""
        times, limits, states, served = by_rows(
            lambda rows: open_operating_points(*self.take(rows)._kernel_arguments(rates)), len(self)
        )
        _refuse_unsettled(times, f"{figure(rates.sum(), 6)} requests per second")
        times = np.where(rates > 0, times, 0)
        return self._outcome(rates * served[:, None], times, np.zeros_like(times), limits, states)

    def _kernel_arguments(self, load: Array, *think_times: Array) -> list[Array]:
        shapes = np.column_stack([getattr(self, name) for name in SHAPE])
        error = self.knot_jobs, self.speed_error, self.class_factor
        curves = np.log(self.parallelism), self.limit_demands, shapes, *error
        return for_kernel(load, self.unloaded_response_time, *think_times, *curves)

    def _outcome(
        self, throughput: Array, times: Array, think_times: Array, limits: Array, states: Array
    ) -> Outcome:
        tightest = np.arange(self.demands.shape[1]) == limits.argmin(axis=1)[:, None]
        serving = self.demands[:, :-1]
        served = np.minimum(times, serving.sum(axis=1))
        spent = serving * (served / serving.sum(axis=1))[:, None]
        spent += np.where(tightest[:, :-1, None], (times - served)[:, None], 0)
        queue_length = throughput[:, None] * np.concatenate([spent, think_times[:, None]], axis=1)
        utilization = self._utilization(throughput, times, limits)
        return Outcome(throughput, times, utilization, queue_length, tightest, states)

    def _utilization(self, throughput: Array, times: Array, limits: Array) -> Array:
        work = (throughput * self.unloaded_response_time).sum(axis=1, keepdims=True)
        by_law = (throughput[:, None] * self.demands[:, 1:-1]).sum(axis=2) / self.resource_servers
        busy = np.column_stack([work / np.exp(limits[:, :1]), self.idle_utilization + by_law])
        # A limit with a long queue stays full while it thrashes, although its throughput falls.
        queue = np.maximum((throughput * times).sum(axis=1, keepdims=True) - work, 0) / np.exp(limits)
        full = np.where(limits == limits.min(axis=1, keepdims=True), 1 - 1 / (1 + queue), 0)
        return np.pad(np.minimum(np.maximum(busy, full**2), 1).round(4), ((0, 0), (0, 1)))


def for_kernel(*arrays: Array) -> list[Array]:
    """Copies of one type and layout, so that a kernel is compiled once."""
    return [np.array(array, np.float64, order="C") for array in arrays]


def _refuse_unsettled(times: Array, load: str) -> None:
    if np.isnan(times).any():
        raise NumericalError(f"The forecast for {load} did not converge. Try another load.")


AXES: dict[str, tuple[str, ...]] = {item.name: item.metadata["axes"] for item in fields(Curve)}
