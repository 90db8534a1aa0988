"""What a fit records about itself."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from pmqn.core.errors import InputError
from pmqn.core.names import plural
from pmqn.core.network import Network
from pmqn.core.numbers import check_population
from pmqn.core.servers import ServerSpec, check_servers
from pmqn.core.wording.figures import figure
from pmqn.results.load_test_info import LoadTestInfo

FORMAT_VERSION = 2
OWN_MODEL = "that of your own model"
VERSION_KEY, INFO_KEY = "pmqn_format_version", "pmqn_info"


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
        The number of independent snapshots that would be as informative, for the most correlated demand.
    warnings, notes : tuple of str
        What the checks found, and what is worth knowing besides. Their wording may change.
    failed : tuple of str
        The check behind each of `warnings`: one of `checked`, or ``"convergence"``.
    checked : tuple of str
        The checks that ran, among ``"population"``, ``"drift"``, ``"occupancy"``, ``"determined"``,
        ``"length"``, ``"anchor"``, ``"utilization"`` and ``"approximation"``. Some need snapshots, and enough
        of them. Snapshots of a log also have ``"recording"``, ``"failures"`` and ``"window"``.
    r_hat, ess, divergences : float, float and int, or None
        The largest R-hat, the smallest bulk effective sample size and the number of divergences. None
        for a MAP fit.
    inferred : tuple of str
        The stations whose number of servers was inferred. Their entries in `servers` are at the estimate.
    load_test : LoadTestInfo or None
        For a fit to a load test, its capacity, knee and bottleneck, and each level beside the fit. There
        `n_samples` counts levels, and the checks are ``"levels"``, ``"failures"``, ``"recording"`` and,
        unless the data were a table, ``"window"``.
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
    inferred: tuple[str, ...] = ()
    load_test: LoadTestInfo | None = None


def to_attributes(info: FitInfo) -> dict[str, object]:
    """The attributes of a posterior group. A few are repeated outside the JSON, for people to read."""
    record = asdict(info) | {"servers": ["inf" if entry == math.inf else entry for entry in info.servers]}
    attributes: dict[str, object] = {VERSION_KEY: FORMAT_VERSION, INFO_KEY: json.dumps(record)}
    readable = ("method", "prior", "approximation_error", "effective_samples")
    return attributes | {key: record[key] for key in readable if record[key] is not None}


def from_attributes(attributes: Mapping[str, Any]) -> FitInfo:
    if VERSION_KEY not in attributes:
        raise InputError(
            "This is not a pmqn fit. Give what pmqn.fit, pmqn.fit_map or pmqn.load_fit returned. To predict "
            "from a model of your own, wrap its demands in pmqn.NetworkDraws."
        )
    try:
        version = int(attributes[VERSION_KEY])
        if version <= FORMAT_VERSION:
            record = json.loads(attributes[INFO_KEY])
            if version == 1:
                record |= {"inferred": [], "load_test": None}
            if record["load_test"] is not None:
                record["load_test"] = LoadTestInfo(**_with_tuples(record["load_test"]))
            record["servers"] = check_servers(record["servers"], len(record["stations"])).spec
            population = check_population(record["population"])
            record["population"] = population.reshape(len(record["classes"])).tolist()
            record = _with_tuples(record)
            if len(record["failed"]) != len(record["warnings"]):
                raise ValueError("a warning has no check")
            return FitInfo(**{item.name: record[item.name] for item in fields(FitInfo)})
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"This fit's record is damaged ({error}). Fit again.") from None
    raise InputError(
        f"This fit has format version {version}, and this pmqn reads up to {FORMAT_VERSION}. Upgrade pmqn."
    )


def _with_tuples(record: Mapping[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in record.items()}


def of_own_model(network: Network) -> FitInfo:
    """All that pmqn knows of the draws of a user's own model."""
    names = network.stations, network.classes, network.servers.spec, tuple(network.population.tolist())
    return FitInfo(*names, (), OWN_MODEL, OWN_MODEL, None, None, 0, 0, 0, (), (), (), ())


def provenance(info: FitInfo) -> list[str]:
    """How a fit was made, in sentences."""
    if info.method == OWN_MODEL:
        return ["These draws are from a model of your own, so pmqn has not checked them."]
    data = f"Data: {plural(round(info.n_samples), 'snapshot')}, "
    equivalent = f"equivalent to {plural(max(round(info.effective_samples), 1), 'independent one')}."
    data += "taken as independent." if info.effective_samples == info.n_samples else equivalent
    method = f"Method for log G: {info.method}" + (
        f", corrected against {info.reference}" if info.reference else ""
    )
    if info.approximation_error is not None:
        error = info.approximation_error
        method += f"; error {figure(error, 2)} posterior standard deviations" if error else " (exact)"
    lines = [data, f"Prior: {info.prior}.", f"{method}."]
    if info.load_test is not None:
        lines = [f"Data: {plural(info.n_samples, 'load level')}."]
    figures = [("R-hat {:.3f}", info.r_hat), ("ESS {:,.0f}", info.ess), ("{} divergences", info.divergences)]
    if sampler := [text.format(value) for text, value in figures if value is not None]:
        lines.append(f"Sampler: {', '.join(sampler)}.")
    return lines
