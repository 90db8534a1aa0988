"""The table of algorithms for log G. A module is imported when its algorithm is first used."""

import inspect
from dataclasses import dataclass, field
from enum import Flag, auto
from functools import cached_property
from importlib import import_module

from pmqn.algorithms.kernel import Evaluate, Prepare


class Trait(Flag):
    EXACT = auto()
    GRADIENT = auto()  # its module has `prepare`, and it works everywhere. Without, it has `evaluate`
    CURVATURE = auto()  # its second derivatives and throughputs are good enough for a fit's intervals
    DELAY = auto()  # it takes delay stations
    SPEEDS = auto()  # it takes multi-server and load-dependent stations
    SIZED = auto()  # its table depends on the population and the number of stations


EXACT, GRADIENT, CURVATURE, DELAY, SPEEDS, SIZED = Trait


@dataclass(frozen=True)
class Algorithm:
    module: str
    traits: Trait = field(default=Trait(0))

    @cached_property
    def prepare(self) -> Prepare:
        return import_module(self.module).prepare

    @cached_property
    def evaluate(self) -> Evaluate:
        return import_module(self.module).evaluate

    @cached_property
    def options(self) -> tuple[str, ...]:
        parameters = inspect.signature(self.prepare if GRADIENT in self.traits else self.evaluate).parameters
        return tuple(key for key, parameter in parameters.items() if parameter.kind is parameter.KEYWORD_ONLY)


ALGORITHMS = {
    "le": Algorithm("pmqn.algorithms.asymptotic.logistic", GRADIENT | CURVATURE | DELAY),
    "le-a": Algorithm("pmqn.algorithms.baselines.logistic_amva", DELAY),
    "ls": Algorithm("pmqn.algorithms.baselines.logistic_sampling", DELAY),
    "cub": Algorithm("pmqn.algorithms.exact.cubature", GRADIENT | DELAY | SIZED),
    "gj": Algorithm("pmqn.algorithms.exact.gauss_jacobi", EXACT | GRADIENT | CURVATURE | DELAY | SIZED),
    "ca": Algorithm("pmqn.algorithms.exact.convolution", EXACT | GRADIENT | CURVATURE | DELAY | SPEEDS),
    "spa": Algorithm("pmqn.algorithms.asymptotic.saddle_point", GRADIENT | CURVATURE | DELAY | SPEEDS),
    "ray": Algorithm("pmqn.algorithms.baselines.ray", GRADIENT),
    "explicit": Algorithm("pmqn.algorithms.exact.explicit", EXACT | DELAY),
    "recal": Algorithm("pmqn.algorithms.exact.recal", EXACT | DELAY),
    "mom": Algorithm("pmqn.algorithms.exact.moments", EXACT | DELAY),
    "lti": Algorithm("pmqn.algorithms.baselines.inversion", DELAY),
    "mci": Algorithm("pmqn.algorithms.baselines.monte_carlo_integration", DELAY),
    "te": Algorithm("pmqn.algorithms.baselines.taylor", DELAY),
    "pan": Algorithm("pmqn.algorithms.baselines.panacea", DELAY),
    "eoa": Algorithm("pmqn.algorithms.baselines.exact_order"),
    "nog": Algorithm("pmqn.algorithms.baselines.no_constant", GRADIENT | DELAY | SPEEDS),
}
