"""Priors on the demands.

Each has a part on the shares, Σ (concentration · log share), which is free of units, and may have a part
on the log demands themselves. Densities are taken in the logs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pmqn.core.arguments import by_name, numbers_by_name
from pmqn.core.errors import InputError
from pmqn.core.network import Array, as_numbers
from pmqn.evidence.snapshots.pilot import WEAK


@dataclass(frozen=True)
class DirichletPrior:
    """A Dirichlet prior on the shares of each class's total demand. It is free of units.

    Parameters
    ----------
    concentration : float, array_like (stations, classes), or dict by station
        Acts as that many extra sightings of the class at the station. The default prior has 0.5. A dict's
        values are numbers, or one a class.
    """

    concentration: Any = WEAK


@dataclass(frozen=True)
class LogNormalPrior:
    """Independent log-normal priors on the demands, in the anchors' unit of time.

    Parameters
    ----------
    median, sigma : float, array_like (stations, classes), or dict by station
        Each demand's prior median, and the standard deviation of its log. A dict's values are numbers,
        or one a class. A demand that is a think-time anchor needs none.
    """

    median: Any
    sigma: Any = 1.0


class DemandDensity(Protocol):
    def __call__(self, log_demands: Array) -> tuple[Array, Array, Array]:
        """Each log demand's log density, with its slope, and minus its second derivative."""

    def symbolic(self, log_demands: Any) -> Any:
        """Each log demand's log density, as a PyTensor graph."""


@dataclass(frozen=True, eq=False)
class Prior:
    description: str
    concentration: Array  # (stations, classes)
    on_demands: DemandDensity | None = None
    flat: bool = False


@dataclass(frozen=True, eq=False)
class _LogNormal:
    centre: Array
    precision: Array

    def __call__(self, log_demands: Array) -> tuple[Array, Array, Array]:
        return self.symbolic(log_demands), (self.centre - log_demands) * self.precision, self.precision

    def symbolic(self, log_demands: Any) -> Any:
        return -0.5 * (log_demands - self.centre) ** 2 * self.precision


def find_prior(prior: Any, stations: Sequence[str], classes: Sequence[str], fixed: Array) -> Prior:
    """Turn the `prior` argument into arrays. `fixed` marks the demands that need no prior."""
    zeros = np.zeros(fixed.shape)
    if isinstance(prior, str) and prior == "flat":
        return Prior("flat on each class's shares of its total demand", zeros + 1, flat=True)
    if prior is None or (isinstance(prior, str) and prior == "weak"):
        prior = DirichletPrior()
    if isinstance(prior, DirichletPrior):
        concentration = _table(prior.concentration, stations, classes, "concentration", zeros + WEAK)
        return Prior(
            f"Dirichlet({_span(concentration)}) on each class's shares of its total demand", concentration
        )
    if isinstance(prior, LogNormalPrior):
        median = _table(prior.median, stations, classes, "median", np.where(fixed, 1, np.nan))
        sigma = _table(prior.sigma, stations, classes, "sigma", zeros + 1)
        description = (
            f"log-normal on each demand, median {_span(median[~fixed])}, sigma {_span(sigma[~fixed])}"
        )
        return Prior(description, zeros, _LogNormal(np.log(median), sigma**-2.0))
    if hasattr(prior, "owner"):
        from pmqn.posterior.pymc_prior import PyMCDensity

        density = PyMCDensity(prior, fixed.shape)
        return Prior(f"{density.name} on each demand", zeros, density)
    raise InputError(
        f"prior is {prior!r}. Give 'weak', 'flat', a pmqn.DirichletPrior, a pmqn.LogNormalPrior, or a PyMC "
        "distribution such as pm.Gamma.dist(2, 100)."
    )


def _table(
    values: Any, stations: Sequence[str], classes: Sequence[str], argument: str, default: Array
) -> Array:
    if not isinstance(values, Mapping) and as_numbers(values, argument).shape not in ((), default.shape):
        raise InputError(
            f"The prior's {argument} must be a number, a {default.shape} array, or a dict by station."
        )
    rows = zip(stations, by_name(values, stations, argument, "station"), strict=True)
    table = np.array(
        [numbers_by_name(row, classes, f"the prior's {argument} at {name!r}", "class") for name, row in rows]
    )
    table = np.where(np.isnan(table), default, table)
    for k, r in np.argwhere(np.isnan(table)):
        raise InputError(f"The prior has no {argument} for class {classes[r]!r} at station {stations[k]!r}.")
    return table


def _span(values: Array) -> str:
    return f"{values.min():g}" if values.min() == values.max() else f"{values.min():g} to {values.max():g}"
