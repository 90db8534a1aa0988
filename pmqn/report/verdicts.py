"""A fit's checks as questions that need no statistics, each with its outcome."""

from collections import defaultdict
from typing import Literal, NamedTuple

from pmqn.results.info import FitInfo


class Check(NamedTuple):
    name: str
    question: str
    passed: str
    not_run: str


class Verdict(NamedTuple):
    question: str
    outcome: Literal["passed", "warning", "not run"]
    sentences: list[str]


NEEDS_TRACE = "It needs a long enough series of snapshots."
CHECKS = (
    Check(
        "population",
        "Do the snapshots account for every job?",
        "The jobs add up as they should in a system with a fixed set of users.",
        "It needs snapshots, and the data were averages.",
    ),
    Check(
        "drift",
        "Did the system behave the same throughout?",
        "No warm-up, trend or sudden change was found.",
        NEEDS_TRACE,
    ),
    Check(
        "occupancy",
        "Do the queues behave as the model says?",
        "Short and long queues were seen about as often as the model expects.",
        NEEDS_TRACE,
    ),
    Check(
        "determined",
        "Do the data pin down the demands?",
        "Every demand that was seen more than a few times is pinned down.",
        "",
    ),
    Check(
        "length",
        "Was the recording long enough?",
        "Neighbouring snapshots repeat each other, and there were enough to measure that and allow for it.",
        "It does not apply where the snapshots were taken as independent, or the system changed.",
    ),
    Check(
        "approximation",
        "Is the mathematics accurate enough?",
        "The calculation is exact, or its error is small beside the intervals shown.",
        "",
    ),
    Check(
        "convergence",
        "Did the computation settle on an answer?",
        "It converged.",
        "",
    ),
)


def verdicts(info: FitInfo) -> list[Verdict]:
    """One for each check, with the warnings first. A warning from a check not known here is still listed."""
    found, messages = [], defaultdict(list)
    for name, message in zip(info.failed, info.warnings, strict=True):
        messages[name].append(message)
    for check in CHECKS:
        if check.name in messages:
            found.append(Verdict(check.question, "warning", messages.pop(check.name)))
        elif check.name in (*info.checked, "convergence"):
            found.append(Verdict(check.question, "passed", [check.passed]))
        else:
            skipped = info.approximation_error is None and check.name != "population"
            reason = "Checks were turned off, or the fit did not converge." if skipped else check.not_run
            found.append(Verdict(check.question, "not run", [reason]))
    found += [Verdict("Was anything else found?", "warning", others) for others in messages.values()]
    return sorted(found, key=lambda verdict: verdict.outcome != "warning")
