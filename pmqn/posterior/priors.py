"""The priors that users can give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from pmqn.core.arguments import by_name, numbers_by_name
from pmqn.core.errors import InputError
from pmqn.core.numbers import as_numbers
from pmqn.core.types import Array, NumberTable, Tensor
from pmqn.posterior.prior_terms import DemandPrior, LogNormalTerm, SharePrior

WEAK = 0.5
"""The default prior's concentration, which is also the pseudo-count that keeps every share positive."""


@dataclass(frozen=True)
class DirichletPrior:
    """A Dirichlet prior on the shares of each class's total demand. It is free of units.

    Parameters
    ----------
    concentration : float, array_like (stations, classes), or dict by station
        It acts as if that many more jobs of the class had been seen at the station. The default prior has
        0.5. A dict's values are numbers, or one per class.
    """

    concentration: NumberTable = WEAK


@dataclass(frozen=True)
class LogNormalPrior:
    """Independent log-normal priors on the demands, in the time unit of your inputs.

    Parameters
    ----------
    median, sigma : float, array_like (stations, classes), or dict by station
        Each demand's prior median, and the standard deviation of its log. A dict's values are numbers,
        or one per class. A demand that is a think-time anchor needs none.
    """

    median: NumberTable
    sigma: NumberTable = 1.0


PriorLike: TypeAlias = Literal["weak", "flat"] | DirichletPrior | LogNormalPrior | Tensor


class Prior(NamedTuple):
    description: str
    term: SharePrior | DemandPrior
    flat: bool = False


def find_prior(
    prior: PriorLike | None, stations: Sequence[str], classes: Sequence[str], fixed: Array
) -> Prior:
    """Turn the `prior` argument into a term. `fixed` marks the demands that need no prior."""
    zeros = np.zeros(fixed.shape)
    if isinstance(prior, str) and prior == "flat":
        return Prior("flat on each class's shares of its total demand", SharePrior(zeros + 1), flat=True)
    if prior is None or (isinstance(prior, str) and prior == "weak"):
        prior = DirichletPrior()
    if isinstance(prior, DirichletPrior):
        concentration = _table(prior.concentration, stations, classes, "concentration", zeros + WEAK)
        description = f"Dirichlet({_span(concentration)}) on each class's shares of its total demand"
        return Prior(description, SharePrior(concentration))
    if isinstance(prior, LogNormalPrior):
        median = _table(prior.median, stations, classes, "median", np.where(fixed, 1, np.nan))
        sigma = _table(prior.sigma, stations, classes, "sigma", zeros + 1)
        description = (
            f"log-normal on each demand, median {_span(median[~fixed])}, sigma {_span(sigma[~fixed])}"
        )
        return Prior(description, LogNormalTerm(np.log(median), sigma**-2.0))
    if hasattr(prior, "owner"):
        from pmqn.posterior.pymc_prior import PyMCTerm

        density = PyMCTerm(prior, fixed.shape)
        return Prior(f"{density.family} on each demand", density)
    raise InputError(
        f"prior is {prior!r}. Give 'weak', 'flat', a pmqn.DirichletPrior, a pmqn.LogNormalPrior, or a PyMC "
        "distribution such as pm.Gamma.dist(2, 100)."
    )


def _table(
    values: NumberTable, stations: Sequence[str], classes: Sequence[str], argument: str, default: Array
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
    if np.isnan(table).any():
        k, r = np.argwhere(np.isnan(table))[0]
        raise InputError(f"The prior has no {argument} for class {classes[r]!r} at station {stations[k]!r}.")
    return table


def _span(values: Array) -> str:
    return f"{values.min():g}" if values.min() == values.max() else f"{values.min():g} to {values.max():g}"
