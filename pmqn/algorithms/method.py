"""A method for log G, as users name it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from pmqn.algorithms.alternatives import advising, instead
from pmqn.algorithms.registry import ALGORITHMS, DELAY, GRADIENT, SPEEDS
from pmqn.algorithms.solver import Solver
from pmqn.core.errors import InputError, MethodError
from pmqn.core.servers import Servers
from pmqn.core.types import Array, MethodName

CHOOSERS = ("auto", "exact")


class Method:
    """An algorithm for log G with its options, for use wherever ``method=`` is taken.

    Parameters
    ----------
    name : str
        ``"auto"``, ``"exact"``, or an algorithm's name.
    **options
        That algorithm's options, such as ``degree=3`` for ``"cub"``.
    """

    _n_stations = 1  # to assume where a graph does not say

    def __init__(self, name: str, **options: object) -> None:
        if not isinstance(name, str) or (name not in ALGORITHMS and name not in CHOOSERS):
            raise InputError(f"Unknown method {name!r}. Choose from {', '.join([*CHOOSERS, *ALGORITHMS])}.")
        if unknown := [key for key in options if key not in option_names(name)]:
            known = ", ".join(option_names(name)) or "none"
            known += ". A fit takes the population from read_states or States" * ("population" in unknown)
            if takers := [other for other in ALGORITHMS if unknown[0] in option_names(other)]:
                known += f". It goes with method={takers[0]!r}"
            raise InputError(f"method={name!r} has no option {unknown[0]!r}. Its options: {known}.")
        self.name = name
        self.options: dict[str, Any] = options

    def __repr__(self) -> str:
        arguments = [repr(self.name), *(f"{key}={value!r}" for key, value in self.options.items())]
        return f"Method({', '.join(arguments)})"

    def _bind(self, servers: Servers, population: Array | None) -> Solver:
        algorithm = ALGORITHMS[self.name]
        for trait, stations, kind in (
            (SPEEDS, servers.is_load_dependent, "has several servers or a load-dependent speed"),
            (DELAY, servers.is_delay, "is a delay station"),
        ):
            if trait not in algorithm.traits and stations.any():
                raise MethodError(
                    f"method={self.name!r} cannot handle station {servers.label(stations.argmax())}, which "
                    f"{kind}. {instead(servers, population)}"
                )
        if GRADIENT in algorithm.traits:
            with advising(servers, population):
                prepared = algorithm.prepare(servers, population, **self.options)
            return Solver(self.name, algorithm.traits, servers, prepared)
        return Solver(self.name, algorithm.traits, servers, partial(algorithm.evaluate, **self.options))


MethodLike = MethodName | Method


def option_names(name: str) -> tuple[str, ...]:
    return ALGORITHMS[name].options if name in ALGORITHMS else ()


def as_method(method: str | Method, options: Mapping[str, object] | None = None) -> Method:
    if not isinstance(method, Method):
        return Method(method, **(options or {}))
    if options:
        raise InputError(f"Give {', '.join(options)} to the method object itself, not beside it.")
    return method


def split_options(method: str | Method, keywords: Mapping[str, object]) -> tuple[Method, dict[str, Any]]:
    """The method with its options among `keywords`, and the keywords that are left for PyMC."""
    own = {key for entry in ALGORITHMS.values() if GRADIENT in entry.traits for key in entry.options}
    chosen = as_method(method, {key: value for key, value in keywords.items() if key in own})
    return chosen, {key: value for key, value in keywords.items() if key not in own}
