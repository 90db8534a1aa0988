"""How much work pmqn takes on. The unit is about a nanosecond of one core."""

from enum import IntEnum

from pmqn.core.errors import BudgetError
from pmqn.core.servers import Servers

AUTO = 2e10
"""The most that `auto` spends on the exact calls of one task. Beyond it, `auto` approximates."""


class Calls(IntEnum):
    """How many calls of log G a task is taken to make."""

    SAMPLER = 40_000
    LOO = 4_000
    UNCALIBRATED_SAMPLER = 1_000  # it makes as many as any, but its other choice is a biased posterior
    FEW = 10  # to calibrate, to solve, or for each draw of a prediction


SLOWEST_SAMPLING = 4e12
"""The most that `auto` spends on a sampler's calls where no approximation can serve."""

LIMIT = 1e11
"""The most that a method asked for by name may spend on one call."""

MAX_TABLE_ENTRIES = 2.5e8
"""The most numbers that one call may hold: 2 GB."""

MAX_MATRIX = 5_000


class OverBudget(BudgetError):
    """An algorithm's refusal, which `alternatives.advising` completes with the methods that would do."""

    def __init__(self, cause: str, cheaper: str = "") -> None:
        super().__init__(cause)
        self.cheaper = cheaper and f" Or use {cheaper}."


def check_work(method: str, work: float, cheaper: str = "") -> None:
    """Refuse `work` beyond the limit. `cheaper` is a change to the method's options that would cut it."""
    if work > LIMIT:
        raise OverBudget(
            f"method={method!r} is over its budget on this network: one call is allowed at most "
            f"{LIMIT / 1e9:.0f} s and {MAX_TABLE_ENTRIES * 8 / 1e9:.0f} GB.",
            cheaper,
        )


def refuse_thrashing(servers: Servers, problem: str = "") -> None:
    """SPA and the Markov chain each follow one peak of a queue's distribution, and would miss a second."""
    if servers.thrashing is not None:
        cause = (
            f"Station {servers.label(servers.thrashing)} slows down sharply when crowded, which only an "
            "exact method can follow."
        )
        raise BudgetError(f"{cause} {problem}") if problem else OverBudget(cause)


def check_matrix_work(method: str, order: int) -> None:
    """Refuse to factorise a matrix beyond the limit."""
    if order > MAX_MATRIX:
        raise BudgetError(
            f"method={method!r} would factorise a matrix of order {order:,}; the limit is {MAX_MATRIX:,}. "
            "Merge similar classes or stations."
        )
