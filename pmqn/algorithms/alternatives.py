"""Advice on another method, which names only those that are within their budgets on the network."""

from collections.abc import Iterator
from contextlib import contextmanager

from pmqn.algorithms.budget import LIMIT, MAX_MATRIX, OverBudget
from pmqn.algorithms.exact import convolution, gauss_jacobi
from pmqn.core.errors import BudgetError
from pmqn.core.servers import Servers
from pmqn.core.types import Array


def exact_is_within_budget(servers: Servers, population: Array) -> bool:
    return min(convolution.work(servers, population), gauss_jacobi.work(servers, population)) <= LIMIT


def instead(servers: Servers, population: Array | None) -> str:
    """What to do where a method that was asked for by name has failed."""
    if population is None or exact_is_within_budget(servers, population):
        return "Use method='auto' or 'exact'."
    order = len(population) if servers.has_load_dependence else min(len(population), servers.n_queues)
    if servers.thrashing is None and order <= MAX_MATRIX:
        return f"Use method='auto' or {'spa' if servers.has_load_dependence else 'le'!r}."
    return "No method can solve this network within its budget. Merge classes, or use fewer jobs."


@contextmanager
def advising(servers: Servers, population: Array | None) -> Iterator[None]:
    """Add that advice to an algorithm's refusal, since no algorithm knows what the others cost."""
    try:
        yield
    except OverBudget as refusal:
        raise BudgetError(f"{refusal} {instead(servers, population)}{refusal.cheaper}") from None
