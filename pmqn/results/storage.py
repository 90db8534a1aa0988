"""A fit's groups of variables: in the objects of either ArviZ, and in netCDF files that both open.

xarray is imported only where it is used, since a MAP fit that is not saved does without it.
"""

import json
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path

import numpy as np

from pmqn.core.errors import InputError, PmqnError
from pmqn.core.files import atomic_write
from pmqn.core.types import Array, ArviZFit, Dataset, FilePath
from pmqn.results.info import FitInfo, from_attributes, to_attributes

ENGINE = "h5netcdf"
MAP_GROUP = "constant_data"
Groups = Mapping[str, Dataset]


def groups_of(result: ArviZFit) -> Groups:
    if hasattr(result, "children"):  # a DataTree
        return {name: group.to_dataset() for name, group in result.children.items()}
    return dict(result)


def as_arviz(groups: Groups) -> ArviZFit:
    import arviz as az
    import xarray as xr

    return az.InferenceData(**groups) if az.__version__.startswith("0.") else xr.DataTree.from_dict(groups)


def set_group(result: ArviZFit, name: str, dataset: Dataset) -> None:
    """Add or replace a group of an InferenceData or a DataTree."""
    if not hasattr(result, "add_groups"):
        result[name] = dataset
    elif name in result:
        setattr(result, name, dataset)
    else:
        result.add_groups({name: dataset})


def map_groups(
    info: FitInfo, draws: Array, estimate: Array, lower: Array, upper: Array, servers: Array | None = None
) -> Groups:
    """A MAP fit as one chain of draws, with its estimate and 95% intervals.

    `servers` is (draws, inferred stations), and goes with the draws of the demands row by row.
    """
    import xarray as xr

    cells = {"station": list(info.stations), "job_class": list(info.classes)}
    axes = {"chain": [0], "draw": np.arange(len(draws)), **cells}
    figures = {"estimate": estimate, "lower": lower, "upper": upper}
    posterior = xr.Dataset({"demands": (tuple(axes), draws[None])}, axes, to_attributes(info))
    if servers is not None:
        posterior["servers"] = (("chain", "draw", "inferred_station"), servers[None])
        posterior = posterior.assign_coords(inferred_station=list(info.inferred))
    return {
        "posterior": posterior,
        MAP_GROUP: xr.Dataset({name: (tuple(cells), values) for name, values in figures.items()}, cells),
    }


def write_groups(groups: Groups, path: FilePath) -> None:
    with atomic_write(path) as draft:
        draft.write_bytes(_as_netcdf(groups))


def _as_netcdf(groups: Groups) -> bytes:
    """In memory, since HDF5 crashes the process after a write that fails.

    ``to_netcdf`` would ask the scheduler of any Dask client for a lock, and fail where that has gone.
    """
    import h5netcdf
    from xarray.backends import H5NetCDFStore

    image = BytesIO()
    with h5netcdf.File(image, "w") as file:
        for name, group in groups.items():
            plain = group.drop_vars("warning", errors="ignore").drop_encoding()  # PyMC's warnings are objects
            plain.attrs = {key: _storable(value) for key, value in group.attrs.items()}
            plain.dump_to_store(H5NetCDFStore(file.create_group(name), mode="w", lock=False))
    return image.getvalue()


def _storable(value: object) -> object:
    plain = isinstance(value, str | int | float | np.number | np.ndarray) and not isinstance(value, bool)
    return value if plain else json.dumps(value, default=str)


def is_saved_fit(path: FilePath) -> bool:
    """Whether it begins as one does. A pipe is not looked into, since that would use it up."""
    if not Path(path).is_file():
        return False
    with Path(path).open("rb") as file:
        return file.read(4) == b"\x89HDF"


def read_groups(path: FilePath) -> Groups:
    """A saved fit's groups in memory, without importing ArviZ."""
    import xarray as xr

    advice = "Write one with pmqn fit --out, or pmqn.save_fit."
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file. {advice}")
    try:
        with xr.open_datatree(path, engine=ENGINE, phony_dims="sort") as tree:
            groups = {name: group.load() for name, group in groups_of(tree).items()}
        from_attributes(groups["posterior"].attrs)
    except PmqnError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, ValueError, RuntimeError):
        raise InputError(f"{path} is not a saved fit, or is damaged. {advice}") from None
    return groups
