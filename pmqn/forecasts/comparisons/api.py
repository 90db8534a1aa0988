"""`compare`."""

import os
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.load_test import LoadTest
from pmqn.core.names import jobs_word, plural
from pmqn.core.numbers import as_numbers, shown
from pmqn.core.states import States
from pmqn.core.types import NamedServers, Numbers, SupportsColumns
from pmqn.fitting.api import fit_map
from pmqn.forecasts.comparisons.figures import Key, Plan, Run, make_plan
from pmqn.forecasts.comparisons.result import ChangeRow, Comparison, Verdict, change_text, row_name
from pmqn.forecasts.comparisons.run_noise import Noise
from pmqn.forecasts.comparisons.verdict import Figure, holds_back, judge
from pmqn.forecasts.prediction import chance_text
from pmqn.results.api import FitLike, as_fit
from pmqn.results.fit import Fit
from pmqn.results.map_fit import MapFit
from pmqn.results.storage import is_saved_fit

RunLike: TypeAlias = FitLike | LoadTest | States | SupportsColumns
MAX_RUNS = 100
MORE_FAILURES = 0.02
"""A rise in the share of failed requests that counts as a regression."""
UNSOUND = ("levels", "convergence", "drift", "window")
"""A fit that failed one of these checks cannot clear a system."""


def compare(
    before: RunLike | Sequence[RunLike],
    after: RunLike | Sequence[RunLike],
    tolerance: float = 0.1,
    *,
    percentile: float | None = None,
    servers: NamedServers | None = None,
    think_time: Numbers | None = None,
) -> Comparison:
    """Whether a system got slower: the change in each demand, in its capacity and in its response times.

    The two need not have been tested at the same loads. The intervals allow for runs of one system that
    differ by more than their sampling error, and repeated runs measure by how much.

    Parameters
    ----------
    before, after : fit, LoadTest, States, DataFrame or path, or a list of them
        A path is a saved fit or a file of data. Data are fitted by `fit_map`. A list holds repeated runs.
    tolerance : float
        The change that is still acceptable: 0.1 lets a time rise by 10%, and the capacity fall by 10%.
    percentile : float, optional
        Also compare this percentile of the response time, such as 95.
    servers, think_time : optional
        As for `fit`, for all the data that are given. For any other option, fit them first.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import pandas as pd, pmqn
    >>> before = pd.DataFrame({"users": [1, 4, 16, 64], "throughput": [50, 180, 310, 315]})
    >>> pmqn.compare(before, before.assign(throughput=before.throughput / 1.3)).verdict
    'regression'
    """
    allowed = check_tolerance(tolerance)
    sides = [list(side) if isinstance(side, list | tuple) else [side] for side in (before, after)]
    if not all(1 <= len(side) <= MAX_RUNS for side in sides):
        raise InputError(f"Give 1 to {MAX_RUNS} runs on each side.")
    if all(is_fit(one) for side in sides for one in side) and not (servers is think_time is None):
        raise InputError("servers and think_time are for data, and these are fits already. Leave them out.")
    old, new = (
        [as_fit(one if is_fit(one) else fit_map(one, servers=servers, think_time=think_time)) for one in side]  # type: ignore[arg-type]
        for side in sides
    )
    return _compare(old, new, allowed, percentile)


def check_tolerance(tolerance: float) -> float:
    value = as_numbers(tolerance, "tolerance")
    if value.ndim or not 0 <= value < 1:
        raise InputError(
            f"tolerance is {shown(tolerance)}, but must be a share from 0 to under 1: 0.1 for 10%."
        )
    return float(value)


def is_fit(source: object) -> bool:
    if isinstance(source, str | os.PathLike):
        return is_saved_fit(source)
    return isinstance(source, Fit | MapFit) or (isinstance(source, Mapping) and "posterior" in source)


def _compare(before: list[Fit], after: list[Fit], tolerance: float, percent: float | None) -> Comparison:
    plan = make_plan([*before, *after], percent)
    old, new = ([Run(fit, plan) for fit in side] for side in (before, after))
    figures = _figures(old, new)
    rows = judge(figures, tolerance)
    noise = float(np.median([one.change.noise for one in figures.values()]))
    notes = [*plan.notes, _noise_note(noise, len(old) + len(new) > 2)]
    if Key("capacity") not in figures and plan.first.info.load_test is not None:
        notes.append(
            f"Capacity was not compared, since neither side reached its knee. {_next_load(old + new)}"
        )
    warnings = [
        f"{name}{f', run {i + 1}' * (len(side) > 1)}: {message}"
        for name, side in (("before", before), ("after", after))
        for i, fit in enumerate(side)
        for message in fit.info.warnings
    ]
    verdict, reason, advice = _conclude(rows, old, new, plan, tolerance)
    probability = max(row["probability"] for row in rows)
    reason = f"{verdict.capitalize()}. {reason}"
    found = verdict, probability, tuple(rows), reason, advice, tolerance, percent, noise
    return Comparison(*found, tuple(notes), tuple(warnings), tuple(before), tuple(after))


def _figures(old: list[Run], new: list[Run]) -> dict[Key, Figure]:
    noise = Noise(np.random.default_rng(0))
    figures = {}
    sides = [[run.response_times() | run.demands() for run in side] for side in (old, new)]
    powers = [side[0].sensitivities() for side in (old, new)]
    shows = [any(run.shows_capacity for run in side) for side in (old, new)]
    if any(shows):
        before, after = (
            [run.capacity() for run in side if run.shows_capacity == shown]
            for side, shown in zip((old, new), shows, strict=True)
        )
        change = noise.change(before, after, 1)
        figures[Key("capacity")] = Figure(
            change, 1, None if all(shows) else "after" if shows[0] else "before"
        )
    for key in sides[0][0]:
        if all(key in run and run[key].all() for side in sides for run in side):
            power = float(np.mean([one.get(key, 1) for one in powers]))
            before, after = ([run[key] for run in side] for side in sides)
            figures[key] = Figure(noise.change(before, after, power), power)
    if not figures:
        raise InputError("These systems have no station but the think time, so there is nothing to compare.")
    return figures


def _conclude(
    rows: list[ChangeRow], old: list[Run], new: list[Run], plan: Plan, tolerance: float
) -> tuple[Verdict, str, str | None]:
    unit = jobs_word(plan.first.info.load_test is not None)
    limit = f"{100 * tolerance:g}%"

    def worst(chosen: list[ChangeRow]) -> str:
        row = max(chosen, key=lambda row: round(row["probability"], 2))
        return (
            f"The {row_name(row, plan.percent, unit)} changed by {change_text(row['estimate'])}. The chance "
            f"that it is over {limit} worse is {chance_text(row['probability'])}."
        )

    failed = [[run.failed_share() for run in side] for side in (old, new)]
    if min(failed[1]) > max(failed[0]) + MORE_FAILURES:
        shares = f"{np.mean(failed[0]):.1%} to {np.mean(failed[1]):.1%}"
        return "regression", f"Failed requests with {plan.loads[-1]:,} users rose from {shares}.", None
    if worse := [row for row in rows if row["verdict"] == "regression"]:
        return "regression", worst(worse), None
    if vague := [row for row in rows if holds_back(row)]:
        if all(row["bound"] for row in vague):
            side, runs = ("before", old) if vague[0]["bound"] == "before" else ("after", new)
            return "cannot tell", f"The test {side} the change did not reach its knee.", _next_load(runs)
        return (
            "cannot tell",
            worst([row for row in vague if not row["bound"]]),
            _more_runs(old, new, plan, unit),
        )
    # A level in which everything failed is in no figure, but only in that warning.
    failed_before = any("failures" in run.fit.info.failed for run in old)
    # Snapshots count failures as work done, so with those no figure can be trusted.
    doubts = UNSOUND if failed_before and old[0].fit.info.load_test else (*UNSOUND, "failures")
    if unsound := [name for run in old + new for name in run.fit.info.failed if name in doubts]:
        reason = f"Nothing looks over {limit} worse, but a fit failed the check {unsound[0]!r}."
        return "cannot tell", reason, "Follow its warning, or run that test again."
    return (
        "no regression",
        f"The system is probably not over {limit} slower, up to {plan.loads[-1]:,} {unit}.",
        None,
    )


def _next_load(runs: list[Run]) -> str:
    tests = filter(None, (run.fit.info.load_test for run in runs))
    return f"Run {max(test.next_load or 0 for test in tests):,} users to see it."


def _more_runs(old: list[Run], new: list[Run], plan: Plan, unit: str) -> str:
    more = max(2, min(len(old), len(new)))
    loads = " and ".join(f"{load:,}" for load in plan.loads)
    return (
        f"Run each version {plural(more, 'more time')}, taking turns and holding {loads} {unit} for longer, "
        "and compare all the runs."
    )


def _noise_note(noise: float, is_measured: bool) -> str:
    source = (
        "as the repeated runs suggest" if is_measured else "which is an assumption. Repeated runs measure it"
    )
    return f"Runs of one system are taken to differ in speed by about {noise:.1%}, {source}."
