"""Fits as netCDF files, which ArviZ opens under either PyMC."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pmqn.core.errors import InputError, PmqnError
from pmqn.core.files import atomic_write
from pmqn.results.info import MAP_GROUP, from_attributes, is_map_fit, posterior_of, to_attributes

ENGINE = "h5netcdf"
CELLS = ("station", "job_class")


def save_fit(fit: Any, path: str | os.PathLike[str]) -> None:
    """Write a fit, with all that `predict` needs. An interrupted write leaves any old file whole.

    Parameters
    ----------
    fit : ArviZ object or MapFit
        A MapFit is stored as its estimate, its 95% intervals, and one chain of `MapFit.draws`.
    path : path
        By convention it ends in ``.nc``.
    """
    write_groups(groups_of(fit), path)


def groups_of(fit: Any) -> dict[str, Any]:
    if is_map_fit(fit):
        coords = {"station": list(fit.stations), "job_class": list(fit.classes)}
        draws = fit.draws(4000 if fit.demands.size <= 256 else 1000, rng=0)[None]
        axes = {"chain": [0], "draw": np.arange(draws.shape[1]), **coords}
        figures = zip(("estimate", "lower", "upper"), (fit.demands, *fit.interval(0.95)), strict=True)
        return {
            "posterior": xr.Dataset({"demands": (tuple(axes), draws)}, axes, to_attributes(fit.info)),
            MAP_GROUP: xr.Dataset({name: (CELLS, values) for name, values in figures}, coords),
        }
    if isinstance(fit, str | os.PathLike):
        fit = load_fit(fit)
    from_attributes(posterior_of(fit).attrs)
    if hasattr(fit, "children"):  # a DataTree
        return {name: group.to_dataset() for name, group in fit.children.items()}
    return {name: fit[name] for name in fit.groups()}


def write_groups(groups: dict[str, Any], path: str | os.PathLike[str]) -> None:
    with atomic_write(path) as draft:
        for position, (name, group) in enumerate(groups.items()):
            plain = group.drop_vars("warning", errors="ignore").drop_encoding()  # PyMC's warnings are objects
            plain.attrs = {key: _storable(value) for key, value in group.attrs.items()}
            plain.to_netcdf(draft, mode="a" if position else "w", group=name, engine=ENGINE)


def _storable(value: Any) -> Any:
    plain = isinstance(value, str | int | float | np.number | np.ndarray) and not isinstance(value, bool)
    return value if plain else json.dumps(value, default=str)


@contextmanager
def _reading(path: str | os.PathLike[str]) -> Iterator[None]:
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file. Write one with pmqn fit --out, or pmqn.save_fit.")
    try:
        yield
    except PmqnError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, ValueError, RuntimeError):
        raise InputError(
            f"{path} is not a saved fit, or is damaged. Write one with pmqn fit --out, or pmqn.save_fit."
        ) from None


def read_groups(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A saved fit's groups as Datasets in memory, without importing ArviZ."""
    with _reading(path), xr.open_datatree(path, engine=ENGINE, phony_dims="sort") as tree:
        groups = {name: group.to_dataset().load() for name, group in tree.children.items()}
        from_attributes(groups["posterior"].attrs)
    return groups


def load_fit(path: str | os.PathLike[str]) -> Any:
    """Read a fit that `save_fit` or ``pmqn fit --out`` wrote.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        The kind that `fit` returns with the installed ArviZ. It is in memory, and the file is closed.
    """
    import arviz as az

    groups = read_groups(path)
    return az.InferenceData(**groups) if az.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
