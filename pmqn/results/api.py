"""Reading, saving and loading a fit, in any of the forms that users hold."""

import os
from collections.abc import Mapping
from typing import TypeAlias

from pmqn.core.named_networks import NetworkDraws, NetworkModel, as_network
from pmqn.core.types import ArviZFit, FilePath
from pmqn.results.fit import Fit, SampledFit, not_a_fit
from pmqn.results.info import FitInfo
from pmqn.results.map_fit import MapFit
from pmqn.results.storage import as_arviz, groups_of, read_groups, write_groups
from pmqn.results.summary import Summary

FitLike: TypeAlias = ArviZFit | MapFit | FilePath | Fit


def as_fit(fit: FitLike | NetworkDraws) -> Fit:
    """The boundary: the one place that tells those forms apart."""
    if isinstance(fit, Fit):
        return fit
    if isinstance(fit, MapFit):
        return fit._fit
    if isinstance(fit, NetworkDraws):
        return SampledFit(as_network(fit))
    if isinstance(fit, str | os.PathLike):
        return SampledFit.from_groups(read_groups(fit))
    if isinstance(fit, Mapping) and "posterior" in fit:  # either ArviZ's object is a mapping of groups
        return SampledFit.from_groups(groups_of(fit))
    raise not_a_fit(type(fit).__name__)


def summary(fit: FitLike | NetworkDraws, probability: float = 0.95) -> Summary:
    """A fit's demands with central intervals, and what its checks found.

    Parameters
    ----------
    fit : ArviZ object, MapFit, path or NetworkDraws
    probability : float
        The probability inside each interval.

    Returns
    -------
    Summary

    Examples
    --------
    >>> import pmqn
    >>> think_time = {"browse": 0.4, "checkout": 0.3, "search": 0.8}
    >>> fit = pmqn.fit_map(pmqn.demo_states(), think_time=think_time)
    >>> table = pmqn.summary(fit).to_frame()
    >>> print(f"{table.estimate['cpu', 'browse']:.3f} s")
    0.010 s
    """
    return as_fit(fit).summary(probability)


def fit_info(fit: FitLike) -> FitInfo:
    """How a fit was made, and what its checks found.

    Parameters
    ----------
    fit : ArviZ object, MapFit or path
        From `fit`, `fit_map` or `load_fit`, or a saved fit's path.

    Returns
    -------
    FitInfo

    Examples
    --------
    >>> import pmqn
    >>> think_time = {"browse": 0.4, "checkout": 0.3, "search": 0.8}
    >>> fit = pmqn.fit_map(pmqn.demo_states(), think_time=think_time)
    >>> info = pmqn.fit_info(fit)
    >>> info.n_samples, info.failed  # no check failed
    (4000, ())
    """
    return as_fit(fit).info


def fitted_network(fit: FitLike) -> NetworkModel:
    """A fit's network at its estimated demands, for `write_jmva`, or to pass its arrays to `solve`.

    Parameters
    ----------
    fit : ArviZ object, MapFit or path

    Returns
    -------
    NetworkModel

    Examples
    --------
    >>> import pmqn
    >>> think_time = {"browse": 0.4, "checkout": 0.3, "search": 0.8}
    >>> fit = pmqn.fit_map(pmqn.demo_states(), think_time=think_time)
    >>> pmqn.fitted_network(fit).stations
    ('cpu', 'lock', 'think')
    """
    fitted = as_fit(fit)
    network = fitted.network
    return NetworkModel(
        fitted.estimate, network.population, network.servers.spec, network.stations, network.classes
    )


def save_fit(fit: FitLike, path: FilePath) -> None:
    """Write a fit, with all that `predict` needs. An interrupted write leaves any old file whole.

    Parameters
    ----------
    fit : ArviZ object or MapFit
        A MapFit is stored as its estimate, its 95% intervals, and one chain of `MapFit.draws`.
    path : path
        By convention it ends in ``.nc``.

    Examples
    --------
    >>> import pmqn
    >>> think_time = {"browse": 0.4, "checkout": 0.3, "search": 0.8}
    >>> fit = pmqn.fit_map(pmqn.demo_states(), think_time=think_time)
    >>> pmqn.save_fit(fit, "fit.nc")
    >>> pmqn.fit_info("fit.nc").classes
    ('browse', 'checkout', 'search')
    """
    write_groups(as_fit(fit).groups(), path)


def load_fit(path: FilePath) -> ArviZFit:
    """Read a fit that `save_fit` or ``pmqn fit --out`` wrote.

    Parameters
    ----------
    path : path

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        The kind that `fit` returns with the installed ArviZ. It is in memory, and the file is closed.

    Examples
    --------
    >>> import pmqn
    >>> think_time = {"browse": 0.4, "checkout": 0.3, "search": 0.8}
    >>> fit = pmqn.fit_map(pmqn.demo_states(), think_time=think_time)
    >>> pmqn.save_fit(fit, "fit.nc")
    >>> pmqn.load_fit("fit.nc").posterior["demands"].dims
    ('chain', 'draw', 'station', 'job_class')
    """
    return as_arviz(read_groups(path))
