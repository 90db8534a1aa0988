"""The checks of a fit to a load test."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from pmqn.core.names import plural
from pmqn.core.types import Array
from pmqn.core.wording.figures import percent
from pmqn.evidence.load_levels import Levels
from pmqn.fitting.checks import failures, recording, window
from pmqn.results.load_test_info import LevelRow, LoadTestInfo, rounded

KEYS: tuple[Literal["estimate"], Literal["measured"]] = ("estimate", "measured")
MAX_ERROR = 1.6
"""The factor over which the model's error may range between levels."""


class Fitted(NamedTuple):
    levels: Levels
    found: LoadTestInfo
    error: Array  # (levels,) the model's, as a log speed


class LevelCheck(NamedTuple):
    name: str
    run: Callable[[Fitted], Sequence[str] | None]  # its warnings, or None if it cannot run on these data
    question: str
    passed: str
    optional: bool = False  # whether ``checks=False`` skips it
    not_run: str | None = None


def _at(row: LevelRow, levels: Levels) -> str:
    users = f"{round(row['users'], 1):g} user{'s' * (row['users'] != 1)}"
    return users + (f" of {row['class']!r}" if len(levels.test.classes) > 1 else "")


def _levels_agree(fitted: Fitted) -> list[str]:
    def miss(row: LevelRow) -> float:
        return max(
            abs(np.log(one["estimate"] / one["measured"]))
            for one in (row["throughput"], row["response_time"])
        )

    warnings = []
    if wrong := [row for row in fitted.found.levels if not row["agrees"]]:
        worst = max(wrong, key=miss)
        rate, time = worst["throughput"], worst["response_time"]
        fit, test = (f"{rounded(rate[key])} per second in {rounded(time[key])} s" for key in KEYS)
        has_times = np.isfinite(fitted.levels.test.start).all()
        cut = "fit the steady part with start and end" if has_times else "delete the rows that it affected"
        n_wrong = plural(len({row["level"] for row in wrong}), "level")
        warnings.append(
            f"The fit disagrees with the measurements at {n_wrong} of {len(fitted.levels.test)}. With "
            f"{_at(worst, fitted.levels)} it gives {fit}, and the test measured {test}. Look for a warm-up, "
            f"a stall or a change to the system during the test, and {cut}."
        )
    if (factor := np.exp(np.ptp(fitted.error))) > MAX_ERROR:
        given = (
            ""
            if fitted.levels.given_servers is None
            else " Leave out the servers of 'system', to infer them."
        )
        warnings.append(
            "The levels do not follow a queueing curve: to match them, the system's speed has to change by "
            f"a further factor of {factor:.1f}. Batching, caching, autoscaling or a wrong number of servers "
            f"can do that. Do not rely on forecasts beyond the levels.{given}"
        )
    return warnings


def _few_failures(fitted: Fitted) -> list[str]:
    levels, warnings = fitted.levels, []
    if failing := [row for row in fitted.found.levels if row["failed_share"] >= failures.MAX_FAILED]:
        worst = sorted(failing, key=lambda row: -row["failed_share"])[:5]
        shares = [
            f"{percent(row['failed_share'], 1)} with {_at(row, levels)}" for row in failing if row in worst
        ]
        shares += [f"and some at {plural(len(failing) - len(worst), 'more level')}"] * (failing[5:] != [])
        warnings.append(f"Requests failed: {', '.join(shares)}. Throughput counts only those that succeeded.")
        if levels.overloaded.any():
            warnings[0] += (
                " Where failures grew with the load, a response time includes the failed tries before a "
                "success, and the pauses after them."
            )
    if levels.all_failed:
        places = [f"{round(users, 1):g} users of {name!r}" for name, users in levels.all_failed]
        warnings.append(
            f"100% of the requests failed with {', '.join(places[:5])}{' and more' * (len(places) > 5)}. The "
            "fit leaves that out, so its forecasts do not foresee such a collapse."
        )
    return warnings


def _no_doubts(fitted: Fitted) -> list[str]:
    test = fitted.levels.test
    return [warning for warning in test.warnings if warning not in (test._window_warnings or ())]


LEVEL_CHECKS = [
    LevelCheck(
        "levels",
        _levels_agree,
        "Does the fit match what was measured?",
        "At every level, throughput is within 5% and response time within 15%, allowing for noise.",
        optional=True,
        not_run="",
    ),
    LevelCheck(
        "failures",
        _few_failures,
        failures.CHECK.question,
        "At every level, under 1% are recorded as failed.",
    ),
    LevelCheck("recording", _no_doubts, recording.CHECK.question, recording.CHECK.passed),
    LevelCheck(
        "window",
        lambda fitted: fitted.levels.test._window_warnings,
        window.CHECK.question,
        window.CHECK.passed,
    ),
]
