"""A fit's checks as questions that need no statistics, each with its outcome."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

from pmqn.core.wording.audience import worded
from pmqn.fitting.checks import convergence
from pmqn.fitting.checks.check import Check
from pmqn.fitting.checks.registry import CHECKS
from pmqn.fitting.load_tests.checks import LEVEL_CHECKS, LevelCheck
from pmqn.results.info import FitInfo


class Verdict(NamedTuple):
    question: str
    outcome: Literal["passed", "warning", "not run"]
    sentences: list[str]


def verdicts(info: FitInfo) -> list[Verdict]:
    """One for each check, with the warnings first. A warning from a check not known here is still listed."""
    found = []
    messages = defaultdict(list)
    for name, message in zip(info.failed, info.warnings, strict=True):
        messages[name].append(worded(message))
    checks: Sequence[Check | LevelCheck] = (
        CHECKS if info.load_test is None else [*LEVEL_CHECKS, convergence.CHECK]
    )
    for check in checks:
        if check.name in messages:
            found.append(Verdict(check.question, "warning", messages.pop(check.name)))
        elif check.name in (*info.checked, "convergence"):
            found.append(Verdict(check.question, "passed", [check.passed]))
        elif check.not_run is not None:
            skipped = info.approximation_error is None and check.optional
            reason = "Checks were turned off, or the fit did not converge." if skipped else check.not_run
            found.append(Verdict(check.question, "not run", [reason]))
    found += [Verdict("Was anything else found?", "warning", others) for others in messages.values()]
    return sorted(found, key=lambda verdict: verdict.outcome != "warning")
