"""`auto` for a population that is known only when the graph runs."""

from pmqn.algorithms.asymptotic import saddle_point
from pmqn.algorithms.budget import AUTO, Calls
from pmqn.algorithms.exact import convolution
from pmqn.algorithms.exact.convolution import table_work
from pmqn.algorithms.kernel import Kernel, Outcome, late_kernel
from pmqn.core.jit import compiled
from pmqn.core.servers import Servers
from pmqn.core.types import Array

MOST_WORK = AUTO / Calls.SAMPLER

exact_kernel = late_kernel(convolution.kernel)
single_server_kernel = late_kernel(saddle_point.single_server_kernel)
saddle_kernel = late_kernel(saddle_point.kernel)


def prepare(servers: Servers, population: Array | None) -> tuple[Kernel, Array]:
    return kernel, saddle_point.prepare(servers, population)[1]


@compiled
def kernel(demands: Array, population: Array, rates: Array, table: Array) -> Outcome:
    """`table` is SPA's, which is empty with load-dependent stations."""
    if table_work(population, rates) <= MOST_WORK:
        return exact_kernel(demands, population, rates, table)
    if len(table):
        return single_server_kernel(demands, population, rates, table)
    return saddle_kernel(demands, population, rates, table)
