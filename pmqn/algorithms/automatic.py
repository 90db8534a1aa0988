"""`auto` for a population that is known only when the graph runs."""

from pmqn.algorithms.asymptotic.logistic import kernel as logistic_kernel
from pmqn.algorithms.asymptotic.saddle_point import kernel as saddle_kernel
from pmqn.algorithms.budget import SAMPLING
from pmqn.algorithms.exact.convolution import kernel as exact_kernel
from pmqn.algorithms.exact.convolution import table_work
from pmqn.algorithms.kernel import Outcome
from pmqn.core.jit import compiled
from pmqn.core.network import Array


@compiled
def kernel(demands: Array, population: Array, rates: Array, table: Array) -> Outcome:
    """`table` is LE's, or empty where a station needs SPA."""
    if table_work(population, rates) <= SAMPLING:
        return exact_kernel(demands, population, rates, table)
    if len(table):
        return logistic_kernel(demands, population, rates, table)
    return saddle_kernel(demands, population, rates, table)
