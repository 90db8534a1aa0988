"""`auto` for a population that is known only when the graph runs."""

from pmqn._jit import compiled
from pmqn.constants.budget import SAMPLING
from pmqn.constants.convolution import kernel as exact_kernel
from pmqn.constants.convolution import table_work
from pmqn.constants.logistic import kernel as logistic_kernel
from pmqn.constants.saddle_point import kernel as saddle_kernel
from pmqn.constants.status import Outcome
from pmqn.network import Array


@compiled
def kernel(demands: Array, population: Array, rates: Array, table: Array) -> Outcome:
    """`table` is LE's, or empty where a station needs SPA."""
    if table_work(population, rates) <= SAMPLING:
        return exact_kernel(demands, population, rates, table)
    if len(table):
        return logistic_kernel(demands, population, rates, table)
    return saddle_kernel(demands, population, rates, table)
