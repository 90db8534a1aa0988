"""A fit's checks as questions that need no statistics, each with its outcome."""

from typing import Literal, NamedTuple

from pmqn.inference.checks.precision import APPROXIMATION
from pmqn.inference.record import FitInfo


class Check(NamedTuple):
    name: str
    question: str
    passed: str
    not_run: str
    openings: tuple[str, ...]  # how its warnings begin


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
        ("Dropped ", "The number of jobs changes"),
    ),
    Check(
        "drift",
        "Did the system behave the same throughout?",
        "No warm-up, trend or sudden change was found.",
        NEEDS_TRACE,
        ("Not steady",),
    ),
    Check(
        "occupancy",
        "Do the queues behave as the model says?",
        "Short and long queues were seen about as often as the model expects.",
        NEEDS_TRACE,
        ("Poor fit",),
    ),
    Check(
        "determined",
        "Do the data pin down the demands?",
        "Every demand that was seen more than a few times is pinned down.",
        "",
        ("The data cannot determine",),
    ),
    Check(
        "length",
        "Was the recording long enough?",
        "Neighbouring snapshots repeat each other, and there were enough to measure that and allow for it.",
        "It does not apply where the snapshots were taken as independent, or the system changed.",
        ("The trace is too short",),
    ),
    Check(
        "approximation",
        "Is the mathematics accurate enough?",
        "The calculation is exact, or its error is small beside the intervals shown.",
        "",
        (APPROXIMATION,),
    ),
    Check(
        "convergence",
        "Did the computation settle on an answer?",
        "It converged.",
        "",
        ("The search for the estimate", "The sampler", "The chains", "The draws"),
    ),
)


def verdicts(info: FitInfo) -> list[Verdict]:
    """One for each check, with the warnings first. A warning that no check claims is still listed."""
    found, unclaimed = [], list(info.warnings)
    for check in CHECKS:
        if messages := [message for message in unclaimed if message.startswith(check.openings)]:
            found.append(Verdict(check.question, "warning", messages))
            unclaimed = [message for message in unclaimed if message not in messages]
        elif check.name in (*info.checked, "convergence"):
            found.append(Verdict(check.question, "passed", [check.passed]))
        else:
            skipped = info.approximation_error is None and check.name != "population"
            reason = "Checks were turned off, or the fit did not converge." if skipped else check.not_run
            found.append(Verdict(check.question, "not run", [reason]))
    if unclaimed:
        found.append(Verdict("Was anything else found?", "warning", unclaimed))
    return sorted(found, key=lambda verdict: verdict.outcome != "warning")
