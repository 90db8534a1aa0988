"""The table of algorithms. A new one is a file in this package and a line here.

Its module offers one of two things:

- ``kernel`` and ``prepare(servers, population, **options) -> table``, for an algorithm with an analytic
  gradient (see `pmqn.constants.status`). `population` is the largest that the kernel will meet, or None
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
    "le": Algorithm("logistic"),
    "le-a": Algorithm("logistic_amva"),
    "ls": Algorithm("logistic_sampling"),
    "cub": Algorithm("cubature", sized=True),
    "gj": Algorithm("gauss_jacobi", exact=True, sized=True),
    "ca": Algorithm("convolution", exact=True, load_dependent=True),
    "spa": Algorithm("saddle_point", load_dependent=True),
    "ray": Algorithm("ray", delay=False),
    "explicit": Algorithm("explicit", exact=True),
    "recal": Algorithm("recal", exact=True),
    "mom": Algorithm("moments", exact=True),
    "lti": Algorithm("inversion"),
    "mci": Algorithm("monte_carlo"),
    "te": Algorithm("taylor"),
    "pan": Algorithm("panacea"),
    "eoa": Algorithm("exact_order", delay=False),
    "nog": Algorithm("no_constant", load_dependent=True),
}
