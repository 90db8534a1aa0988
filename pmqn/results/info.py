"""What a fit records about itself, and the draws that predictions start from."""

import json
import math
import os
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from pmqn.core.arguments import check_probability
from pmqn.core.errors import InputError
from pmqn.core.network import Array, ServerSpec, check_population, check_servers

FORMAT_VERSION = 1
VERSION_KEY, INFO_KEY = "pmqn_format_version", "pmqn_info"
MAP_GROUP = "constant_data"


@dataclass(frozen=True)
class FitInfo:
    """How a fit was made, and how far to trust it.

    Attributes
    ----------
    stations, classes : tuple of str
    servers : tuple
        Each station's number of servers, ``inf``, or its speeds.
    population : tuple of int
        The most common population in the data, among those with a job.
    anchors : tuple of str
        Each class's kind of anchor.
    prior : str
        The prior, in words.
    method : str
        The algorithm for log G, such as ``"ca"`` or ``"calibrated-le"``.
    reference : str or None
        What that was calibrated against.
    approximation_error : float or None
        How far it may move the worst demand, in posterior standard deviations. None with ``checks=False``.
    n_samples : float
        The snapshots used.
    n_dropped : int
        The snapshots left out for miscounting the population.
    effective_samples : float
        How many independent snapshots they are worth, for the most correlated demand.
    warnings, notes : tuple of str
        What the checks found, and what is worth knowing besides. Their wording may change.
    failed : tuple of str
        The check behind each of `warnings`: one of `checked`, or ``"convergence"``.
    checked : tuple of str
        The checks that ran, among ``"population"``, ``"drift"``, ``"occupancy"``, ``"determined"``,
        ``"length"`` and ``"approximation"``. Some need snapshots, and enough of them.
    r_hat, ess, divergences : float, float and int, or None
        The largest R-hat, the smallest bulk effective sample size and the number of divergences. None
        for a MAP fit.
    """

    stations: tuple[str, ...]
    classes: tuple[str, ...]
    servers: tuple[ServerSpec, ...]
    population: tuple[int, ...]
    anchors: tuple[str, ...]
    prior: str
    method: str
    reference: str | None
    approximation_error: float | None
    n_samples: float
    n_dropped: int
    effective_samples: float
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    failed: tuple[str, ...]
    checked: tuple[str, ...]
    r_hat: float | None = None
    ess: float | None = None
    divergences: int | None = None


def with_findings(info: FitInfo, findings: dict[str, list[str]]) -> FitInfo:
    """`info` with each check's warnings added."""
    return replace(
        info,
        warnings=(*info.warnings, *(message for messages in findings.values() for message in messages)),
        failed=(*info.failed, *(check for check, messages in findings.items() for _ in messages)),
    )


class Draws(NamedTuple):
    info: FitInfo
    demands: Array  # (draws, stations, classes)


def to_attributes(info: FitInfo) -> dict[str, Any]:
    """The attributes of a posterior group. A few are repeated outside the JSON, for people to read."""
    record = asdict(info) | {"servers": ["inf" if entry == math.inf else entry for entry in info.servers]}
    attributes = {VERSION_KEY: FORMAT_VERSION, INFO_KEY: json.dumps(record)}
    readable = ("method", "prior", "approximation_error", "effective_samples")
    return attributes | {key: record[key] for key in readable if record[key] is not None}


def from_attributes(attributes: dict[str, Any]) -> FitInfo:
    if VERSION_KEY not in attributes:
        raise InputError(
            "This is not a pmqn fit. Give what pmqn.fit, pmqn.fit_map or pmqn.load_fit returned. To predict "
            "from a model of your own, wrap its demands in pmqn.NetworkDraws."
        )
    try:
        version = int(attributes[VERSION_KEY])
        if version <= FORMAT_VERSION:
            record = json.loads(attributes[INFO_KEY])
            record["servers"] = check_servers(record["servers"], len(record["stations"])).spec
            record["population"] = (
                check_population(record["population"]).reshape(len(record["classes"])).tolist()
            )
            record |= {key: tuple(value) for key, value in record.items() if isinstance(value, list)}
            if len(record["failed"]) != len(record["warnings"]):
                raise ValueError("a warning has no check")
            return FitInfo(**{item.name: record[item.name] for item in fields(FitInfo)})
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"This fit's record is damaged ({error}). Fit again.") from None
    raise InputError(
        f"This fit has format version {version}, and this pmqn reads up to {FORMAT_VERSION}. Upgrade pmqn."
    )


def _opened(fit: Any) -> Any:
    if isinstance(fit, str | os.PathLike):
        from pmqn.results.storage import read_groups

        return read_groups(fit)
    return fit


def posterior_of(fit: Any) -> Any:
    """The posterior group of a sampled or saved fit, as an xarray object."""
    try:
        return _opened(fit)["posterior"]
    except (KeyError, TypeError, IndexError):
        raise InputError(
            f"Expected a fit, but got {type(fit).__name__}. Give what pmqn.fit or pmqn.fit_map returned, "
            "or a saved fit's path."
        ) from None


def is_map_fit(fit: Any) -> bool:
    return isinstance(getattr(fit, "info", None), FitInfo)


def fit_info(fit: Any) -> FitInfo:
    """How a fit was made, and what its checks found.

    Parameters
    ----------
    fit : ArviZ object, MapFit or path
        From `fit`, `fit_map` or `load_fit`, or a saved fit's path.

    Returns
    -------
    FitInfo
    """
    return fit.info if is_map_fit(fit) else from_attributes(posterior_of(fit).attrs)


def draws_of(fit: Any, most: int | None = None) -> Draws:
    """A fit's record, and up to `most` of its draws, evenly spaced."""
    if is_map_fit(fit):
        info, demands = fit.info, fit.draws(most or 4000, rng=0)
    else:
        posterior = posterior_of(fit)
        info = from_attributes(posterior.attrs)
        try:
            ordered = posterior["demands"].sel(station=list(info.stations), job_class=list(info.classes))
            demands = ordered.transpose(..., "station", "job_class").values.reshape(
                -1, len(info.stations), len(info.classes)
            )
        except (KeyError, ValueError):
            raise InputError(
                "This fit no longer holds the demands of all its stations and classes. Use the whole fit."
            ) from None
    return Draws(info, demands if most is None else thin(demands, most))


def thin(draws: Array, most: int) -> Array:
    return draws[np.linspace(0, len(draws) - 1, most).astype(int)] if most < len(draws) else draws


def estimates_of(fit: Any, probability: float) -> tuple[FitInfo, Array, Array, Array]:
    """A fit's record, and its (stations, classes) estimate with the lower and upper bounds."""
    tail, fit = (1 - check_probability(probability)) / 2, _opened(fit)
    if is_map_fit(fit):
        return fit.info, fit.demands, *fit.interval(probability)
    info, demands = draws_of(fit)
    estimate, lower, upper = np.quantile(demands, [0.5, tail, 1 - tail], axis=0)
    if MAP_GROUP in fit and "estimate" in fit[MAP_GROUP]:  # a saved MapFit
        estimate = fit[MAP_GROUP]["estimate"].values
        if probability == 0.95:
            lower, upper = fit[MAP_GROUP]["lower"].values, fit[MAP_GROUP]["upper"].values
        # As in `MapFit.interval`, where a demand that was never seen may be zero.
        lower = np.where(fit[MAP_GROUP]["lower"].values == 0, 0, np.minimum(lower, estimate))
        upper = np.maximum(upper, estimate)
    return info, estimate, lower, upper
