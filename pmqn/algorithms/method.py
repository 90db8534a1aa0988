"""A method as users name it, and as the rest of pmqn calls it."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from pmqn.algorithms import kernel as codes
from pmqn.algorithms.registry import ALGORITHMS
from pmqn.core.errors import BudgetError, InputError, MethodError, NumericalError
from pmqn.core.network import Array, Network, Servers, check_network

CHOOSERS = ("auto", "exact")


class Estimate(float):
    """log G from a random method: a float that also has a `standard_error`, on the same log scale."""

    standard_error: float

    def __new__(cls, value: float, standard_error: float) -> Estimate:
        estimate = super().__new__(cls, value)
        estimate.standard_error = float(standard_error)
        return estimate

    def __getnewargs__(self) -> tuple[float, float]:  # type: ignore[override]
        return float(self), self.standard_error


@cache
def load(module: str) -> ModuleType:
    return import_module(f"pmqn.algorithms.{module}")


@cache
def option_names(name: str) -> tuple[str, ...]:
    if name in CHOOSERS:
        return ()
    module = load(ALGORITHMS[name].module)
    parameters = inspect.signature(getattr(module, "prepare", None) or module.evaluate).parameters
    return tuple(key for key, parameter in parameters.items() if parameter.kind is parameter.KEYWORD_ONLY)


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

    def __init__(self, name: str, **options: Any) -> None:
        if not isinstance(name, str) or (name not in ALGORITHMS and name not in CHOOSERS):
            raise InputError(f"Unknown method {name!r}. Choose from {', '.join([*CHOOSERS, *ALGORITHMS])}.")
        for key in options:
            if key not in option_names(name):
                known = ", ".join(option_names(name)) or "none"
                known += ". A fit takes the population from read_states or States" * (key == "population")
                raise InputError(f"method={name!r} has no option {key!r}. Its options: {known}.")
        self.name = name
        self.options = options

    def __repr__(self) -> str:
        arguments = [repr(self.name), *(f"{key}={value!r}" for key, value in self.options.items())]
        return f"Method({', '.join(arguments)})"

    def _bind(self, servers: Servers, population: Array | None) -> Solver:
        algorithm = ALGORITHMS[self.name]
        if servers.has_load_dependence and not algorithm.load_dependent:
            raise MethodError(
                f"method={self.name!r} cannot handle station {np.argmax(servers.is_load_dependent)}, which "
                "has several servers or a load-dependent speed. Use method='auto', 'ca' or 'spa'."
            )
        if servers.has_delay and not algorithm.delay:
            raise MethodError(
                f"method={self.name!r} cannot handle station {np.argmax(servers.is_delay)}, which is a "
                "delay station. Use method='auto' or 'le'."
            )
        module = load(algorithm.module)
        if not hasattr(module, "kernel"):
            return Solver(self.name, algorithm.module, servers, algorithm.exact, options=self.options)
        table = module.prepare(servers, population, **self.options)
        return Solver(self.name, algorithm.module, servers, algorithm.exact, table)


def as_method(method: str | Method, options: dict[str, Any] | None = None) -> Method:
    if not isinstance(method, Method):
        return Method(method, **(options or {}))
    if options:
        raise InputError(f"Give {', '.join(options)} to the method object itself, not beside it.")
    return method


def take_method(method: str | Method, keywords: dict[str, Any]) -> Method:
    """`as_method`, with the options of the methods that have a gradient taken out of PyMC's `keywords`."""
    return as_method(method, {key: keywords.pop(key) for key in ("degree", "epsilon") if key in keywords})


@dataclass(frozen=True, eq=False)
class Solver:
    """An algorithm made ready for one set of stations, and for populations up to a known size.

    One with an analytic gradient has a `table` for its kernel. One without has `options`.
    """

    name: str
    module: str
    servers: Servers
    exact: bool
    table: Array | None = None
    options: dict[str, Any] = field(default_factory=dict)
    function: str = "kernel"

    @property
    def has_gradient(self) -> bool:
        return self.table is not None

    def require_gradient(self) -> None:
        if self.table is None:
            raise MethodError(
                f"method={self.name!r} has no analytic gradient, so it works only in log_g and fit_map. "
                "Use method='auto', 'exact', 'le', 'cub' or 'spa'."
            )

    @property
    def kernel(self) -> Callable[..., codes.Outcome]:
        self.require_gradient()
        return getattr(load(self.module), self.function)

    def value_and_gradient(self, demands: Array, population: Array) -> tuple[float, Array]:
        jobs = np.array(population, dtype=np.float64)  # copies, as each layout of array is compiled anew
        status, value, gradient = self.kernel(
            np.array(demands, order="C"), jobs, self.servers.rates, self.table
        )
        if status:
            self.raise_failure(status, demands, population)
        return value, gradient

    def throughput_and_queue_length(self, demands: Array, population: Array) -> tuple[Array, Array]:
        """The means that the gradient implies. The solver must be for ``Servers.with_delay``."""
        gradient = self.value_and_gradient(self.servers.pad(demands), population)[1]
        return gradient[np.argmax(self.servers.is_delay)], demands * gradient[: len(demands)]

    def value(self, demands: Array, population: Array) -> float:
        if self.has_gradient:
            return self.value_and_gradient(demands, population)[0]
        busy = population > 0
        if not busy.any():
            return 0.0
        jobs = population[busy].astype(np.int64)
        network = Network(np.ascontiguousarray(demands[:, busy]), jobs, self.servers)
        value = load(self.module).evaluate(network, **self.options)
        if not np.isfinite(value):
            self.raise_failure(codes.OUT_OF_RANGE, demands, population)
        return value if isinstance(value, Estimate) else float(value)

    def raise_failure(self, status: int, demands: Array, population: Array) -> None:
        """Turn a kernel's status into an error that names the cause."""
        check_network(demands.real, population, self.servers)
        if status == codes.TOO_LARGE:
            raise BudgetError(
                f"method={self.name!r} is over its budget at this population. Use method='auto'."
            )
        if status == codes.NOT_CALIBRATED:
            raise MethodError(
                f"This method was not calibrated for the population {population.astype(int).tolist()}. "
                "Call pmqn.calibrate with every population that it will meet."
            )
        cause = {
            codes.NOT_CONVERGED: "did not converge. Use method='exact', or a narrower range of demands",
            codes.CANCELLED: "lost its precision to cancellation. Use method='exact' or 'le'",
            codes.NEGATIVE: "gave a negative G, as its degree is too low. Use method='exact' or 'le'",
            codes.OUT_OF_RANGE: "left the floating-point range. Use a narrower range of demands or speeds",
        }[status]
        raise NumericalError(f"method={self.name!r} {cause}.")
