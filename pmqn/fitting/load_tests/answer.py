"""What a fitted curve says of the capacity, the knee, the bottleneck and each level."""

from dataclasses import replace

import numpy as np

from pmqn.core.load_test import SYSTEM
from pmqn.core.numbers import central_interval
from pmqn.core.types import Array
from pmqn.evidence.load_levels import Levels
from pmqn.load_curve.curve import Curve, Outcome
from pmqn.results.load_test_info import Comparison, Figure, LevelRow, LoadTestInfo, ResourceRow

DRAWS = 400
FURTHER = np.array([1.15, 1.3, 1.5, 2, 3, 4])
"""Multiples of the highest load at which to look for more throughput."""
NEAR_CAPACITY = 1.3
"""A test reached its knee if, with probability `SURE`, the last of those gives no greater factor."""
SURE = 0.9
FULL = 0.85
"""A resource this busy in a test that reached its knee is the bottleneck."""
SATURATED = 0.95
TOLERANCES = {"throughput": 0.05, "response_time": 0.15}
"""How far a fitted figure may be from the measured one, besides three of its standard errors."""


def find_answer(levels: Levels, curve: Curve, remarks: tuple[str, ...]) -> LoadTestInfo:
    curve = curve.take(np.linspace(0, len(curve) - 1, min(DRAWS, len(curve))).astype(int))
    test, top = levels.test, levels.test.users[levels.top]
    is_level = np.quantile(_most_throughput(curve, top), SURE) <= NEAR_CAPACITY * _seen(levels, curve)
    # Past a full resource, classes that hardly use it may go on adding throughput as they starve the others.
    is_starving = len(test.classes) > 1 and any(one.highest >= SATURATED for one in levels.resources)
    loads = np.unique(test.users[levels.like_fastest].sum(axis=1))[-12:]
    loads = np.union1d(loads, [test.users[levels.fastest].sum(), *(FURTHER * top.sum() if is_level else ())])
    by_load = np.array([curve.at(top * load / top.sum()).throughput for load in loads])
    medians = np.median(by_load.sum(axis=2), axis=1)
    peak = int(np.argmax(medians >= 0.995 * medians.max()))
    capacity = by_load[peak].sum(axis=1)
    resources = tuple(
        ResourceRow(
            station=resource.name,
            utilization=resource.highest,
            servers_known=resource.name in levels.counted,
            full_at=_figure(capacity / (by_load[peak] * curve.limit_demands[:, k]).sum(axis=1)),
        )
        for k, resource in enumerate(levels.resources)
    )
    found = LoadTestInfo(
        highest_load=float(top.sum()),
        highest_throughput=float(test.throughput[levels.fastest].sum()),
        capacity=None,
        knee=None,
        bottleneck=None,
        next_load=None,
        resources=resources,
        levels=_rows(levels, curve),
        remarks=remarks,
    )
    if not (is_level or is_starving):
        # Doubling soon passes a knee that is far off, and still leaves a level close below it.
        return replace(found, next_load=int(float(f"{2 * top.sum():.2g}") + 0.5))
    cycles = curve.unloaded_response_time + curve.think_time(loads[peak])
    is_full = bool(resources) and resources[0]["utilization"] >= FULL
    return replace(
        found,
        capacity=_figure(capacity),
        knee=_figure((by_load[peak] * cycles).sum(axis=1)),
        bottleneck=resources[0]["station"] if is_full else SYSTEM,
    )


def _seen(levels: Levels, curve: Curve) -> float:
    """The most throughput within the test. With several classes, it is for the highest level's mix."""
    top = levels.test.users[levels.top]
    users = top * levels.test.users[levels.fastest].sum() / top.sum()
    return max(np.median(curve.at(users).throughput.sum(axis=1)), levels.test.throughput[levels.top].sum())


def _most_throughput(curve: Curve, top: Array) -> Array:
    """(draws,) at far higher loads, by the shape of the curve alone: its error stays as at the last level."""
    return curve.with_error_held().at(top * FURTHER[-1]).throughput.sum(axis=1)


def _figure(draws: Array) -> Figure:
    lower, upper = central_interval(draws, 0.95)
    return Figure(estimate=float(np.median(draws)), lower=float(lower), upper=float(upper))


def _percentiles(levels: Levels, i: int, r: int) -> dict[str, float]:
    """Stretched as the mean is, where that counts failed tries."""
    factor = levels.response_time[i, r] / levels.test.response_time[i, r]
    measured = {percent: values[i, r] for percent, values in levels.test.percentiles.items()}
    return {f"{percent:g}": float(time * factor) for percent, time in measured.items() if time > 0}


def at_level(levels: Levels, curve: Curve, i: int, counts: Array, think_time: Array) -> Outcome:
    """A level is predicted as any load would be, with its own think times and its resources' servers."""
    size = None if levels.size is None else float(levels.size[i])
    return curve.with_servers(size, counts).with_think_time(think_time).at(levels.test.users[i])


def _rows(levels: Levels, curve: Curve) -> tuple[LevelRow, ...]:
    test, rows = levels.test, []
    measured = {"throughput": test.throughput, "response_time": levels.response_time}
    errors = {"throughput": test.throughput_error, "response_time": test.response_time_error}
    for i, users in enumerate(test.users):
        outcome = at_level(levels, curve, i, levels.resource_servers[i], levels.think_time[i])
        for r in np.flatnonzero(users):
            figures, agrees = {}, True
            for name, values in measured.items():
                figures[name] = Comparison(
                    measured=float(values[i, r]), **_figure(getattr(outcome, name)[:, r])
                )
                allowed = np.hypot(TOLERANCES[name], 3 * np.nan_to_num(errors[name][i, r]))
                agrees &= bool(abs(np.log(figures[name]["estimate"] / values[i, r])) <= allowed)
            busy = {one.name: float(one.utilization[i]) for one in levels.resources}
            row: LevelRow = {
                "level": i,
                "class": test.classes[r],
                "users": float(users[r]),
                "throughput": figures["throughput"],
                "response_time": figures["response_time"],
                "percentiles": _percentiles(levels, i, int(r)),
                "requests": None if np.isnan(test.requests[i, r]) else float(test.requests[i, r]),
                "think_time": float(levels.think_time[i, r]),
                "failed_share": float(test.failed_share[i, r]),
                "servers": {name: float(counts[i]) for name, counts in test.servers.items()},
                "utilization": {name: share for name, share in busy.items() if not np.isnan(share)},
                "agrees": agrees,
                "on_curve": bool(levels.like_fastest[i]),
            }
            rows.append(row)
    return tuple(rows)
