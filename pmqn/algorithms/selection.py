"""Choosing an algorithm for `auto` and `exact`, from the cost of each exact one."""

import numpy as np

from pmqn.algorithms import automatic, budget
from pmqn.algorithms.alternatives import advising
from pmqn.algorithms.budget import Calls
from pmqn.algorithms.exact import convolution, gauss_jacobi
from pmqn.algorithms.method import CHOOSERS, Method
from pmqn.algorithms.registry import GRADIENT
from pmqn.algorithms.solver import Solver
from pmqn.core.servers import Servers
from pmqn.core.types import Array

# Building a Gauss rule costs about this much, so below it convolution wins a single call.
SMALL = 2e4
# A prediction's fit has mostly compiled convolution already, and a second kernel takes seconds to compile.
LEAST_SAVING = 1e8


def approximation(servers: Servers) -> Method:
    """The approximation whose gradient serves where exact methods cost too much."""
    return Method("spa" if servers.has_load_dependence else "le")


def cheapest_exact(servers: Servers, populations: Array, draws: int = 1) -> tuple[Method, float]:
    """The exact method that costs least over the rows of `populations`, and that cost for one draw."""
    by_tables = sum(convolution.work(servers, population) for population in populations)
    by_rule = len(populations) * gauss_jacobi.work(servers, largest(populations))
    least_saving = LEAST_SAVING / draws if draws > 1 else 0
    if by_tables > max(SMALL, by_rule + least_saving):
        return Method("gj"), by_rule
    return Method("ca"), by_tables


def affordable_exact(servers: Servers, populations: Array, calls: float, draws: int = 1) -> Method | None:
    """The one rule of `auto`: the cheapest exact method, unless it is over budget and another can serve.

    A task makes `calls` for each of its `draws`.
    """
    exact, work = cheapest_exact(servers, populations, draws)
    if work * draws > budget.LIMIT:
        advice = "Merge classes, or use fewer jobs." + " Or ask for fewer draws." * (work <= budget.LIMIT)
        budget.refuse_thrashing(servers, f"This network is too large for one. {advice}")
    return exact if work * draws * calls <= budget.AUTO or servers.thrashing is not None else None


def resolve_auto(method: Method, servers: Servers, populations: Array, calls: float) -> Method:
    """What `auto` means to a task that needs only gradients."""
    if method.name != "auto":
        return method
    return affordable_exact(servers, populations, calls) or approximation(servers)


def largest(populations: Array) -> Array:
    return populations[np.argmax(populations.sum(axis=1))]


def choose(method: Method, servers: Servers, populations: Array | None) -> Solver:
    """Make `method` ready for one population, for several as rows, or for None where it is symbolic."""
    if populations is None:
        if method.name == "auto" and servers.thrashing is None:
            return Solver("auto", GRADIENT, servers, automatic.prepare(servers, None))
        return (Method("ca") if method.name in CHOOSERS else method)._bind(servers, None)
    populations = np.atleast_2d(populations)
    if method.name == "auto":
        # LE has the same gradient as SPA, but its value would jump away from the exact one.
        method = affordable_exact(servers, populations, Calls.SAMPLER) or Method("spa")
    elif method.name == "exact":
        method, work = cheapest_exact(servers, populations)
        with advising(servers, largest(populations)):
            budget.check_work("exact", work / len(populations))
    return method._bind(servers, largest(populations))
