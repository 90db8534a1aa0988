"""The table of algorithms. A new one is a file in this package and a line here.

Its module offers one of two things:

- ``kernel`` and ``prepare(servers, population, **options) -> table``, for an algorithm with an analytic
  gradient (see `pmqn.algorithms.kernel`). `population` is the largest that the kernel will meet, or None
  where it is symbolic and the algorithm is not `sized`. The algorithm then works everywhere.
- ``evaluate(network, **options) -> float``, for one that gives the value alone. It works in `log_g`, and
  in `fit_map` with a numerical gradient. Its network has no empty class, and at least one job.
"""

from typing import NamedTuple


class Algorithm(NamedTuple):
    module: str
    exact: bool = False
    delay: bool = True
    load_dependent: bool = False
    sized: bool = False
    """Whether its table depends on the population and the number of stations."""


ALGORITHMS = {
    "le": Algorithm("asymptotic.logistic"),
    "le-a": Algorithm("baselines.logistic_amva"),
    "ls": Algorithm("baselines.logistic_sampling"),
    "cub": Algorithm("exact.cubature", sized=True),
    "gj": Algorithm("exact.gauss_jacobi", exact=True, sized=True),
    "ca": Algorithm("exact.convolution", exact=True, load_dependent=True),
    "spa": Algorithm("asymptotic.saddle_point", load_dependent=True),
    "ray": Algorithm("baselines.ray", delay=False),
    "explicit": Algorithm("exact.explicit", exact=True),
    "recal": Algorithm("exact.recal", exact=True),
    "mom": Algorithm("exact.moments", exact=True),
    "lti": Algorithm("baselines.inversion"),
    "mci": Algorithm("baselines.monte_carlo_integration"),
    "te": Algorithm("baselines.taylor"),
    "pan": Algorithm("baselines.panacea"),
    "eoa": Algorithm("baselines.exact_order", delay=False),
    "nog": Algorithm("baselines.no_constant", load_dependent=True),
}
