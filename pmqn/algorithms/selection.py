"""Choosing an algorithm for `auto` and `exact`, from the cost of each exact one."""

from dataclasses import replace
from typing import Any

import numpy as np

from pmqn.algorithms import budget
from pmqn.algorithms.exact import convolution, gauss_jacobi
from pmqn.algorithms.kernel import NO_TABLE
from pmqn.algorithms.method import CHOOSERS, Method, Solver, as_method
from pmqn.core.network import Array, Servers

# Building a Gauss rule costs about this much, so below it convolution wins a single call.
SMALL = 2e4


def approximation(servers: Servers) -> Method:
    """The approximation that serves where exact methods cost too much."""
    return Method("spa" if servers.has_load_dependence else "le")


def cheapest_exact(servers: Servers, populations: Array) -> tuple[Method, float]:
    """The exact method that costs least over the rows of `populations`, and that cost."""
    by_tables = sum(convolution.work(servers, population) for population in populations)
    by_rule = len(populations) * gauss_jacobi.work(servers, largest(populations))
    return (Method("gj"), by_rule) if by_rule < by_tables and by_tables > SMALL else (Method("ca"), by_tables)


def affordable_exact(servers: Servers, populations: Array, most: float, calls: int = 1) -> Method | None:
    """The cheapest exact method, unless `calls` of it cost over `most` and an approximation can serve."""
    exact, work = cheapest_exact(servers, populations)
    if work * calls > budget.LIMIT:
        fewer = "Ask for fewer draws, merge classes," if calls > 1 else "Merge classes,"
        budget.refuse_thrashing(servers, f"This network is too large for one. {fewer} or use fewer jobs.")
    return exact if work * calls <= most or servers.thrashing is not None else None


def largest(populations: Array) -> Array:
    return populations[np.argmax(populations.sum(axis=1))]


def choose(method: str | Method, servers: Servers, populations: Array | None, **options: Any) -> Solver:
    """Make `method` ready for one population, for several as rows, or for None where it is symbolic."""
    method = as_method(method, options)
    if populations is None:
        if method.name == "auto" and servers.thrashing is None:
            table = NO_TABLE if servers.has_load_dependence else choose("le", servers, None).table
            return replace(
                choose("ca", servers, None), name="auto", module="automatic", exact=False, table=table
            )
        return (Method("ca") if method.name in CHOOSERS else method)._bind(servers, None)
    populations = np.atleast_2d(populations)
    if method.name == "auto":
        method = affordable_exact(servers, populations, budget.SAMPLING) or approximation(servers)
    elif method.name == "exact":
        method, work = cheapest_exact(servers, populations)
        budget.check_work(
            "exact", work / len(populations), f"method='auto' or {approximation(servers).name!r}"
        )
    return method._bind(servers, largest(populations))
