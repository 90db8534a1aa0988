"""A load test's curve as variables of a fit's groups."""

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.types import Array, Dataset
from pmqn.load_curve.curve import AXES, Curve
from pmqn.results.info import FitInfo
from pmqn.results.storage import Groups

CURVE_GROUP = "load_curve"
SAMPLE = ("chain", "draw")


def curve_group(curve: Curve, info: FitInfo, posterior: Dataset) -> Dataset:
    """All but the demands, whose draws are those of `posterior`, chain by chain."""
    import xarray as xr

    shape = [posterior.sizes[axis] for axis in SAMPLE]
    variables = {}
    for name, axes in AXES.items():
        values = getattr(curve, name)
        is_drawn = "draw" in axes
        variables[name] = (
            (("chain", *axes), values.reshape(*shape, *values.shape[1:])) if is_drawn else (axes, values)
        )
    del variables["demands"]
    coords = {axis: posterior[axis].values for axis in SAMPLE} | {"job_class": list(info.classes)}
    return xr.Dataset(variables, coords)


def read_curve(groups: Groups, demands: Array) -> Curve:
    """The curve for the draws that the posterior still has, in the order of `demands`."""
    posterior = groups["posterior"]
    try:
        group = groups[CURVE_GROUP].sel({axis: np.atleast_1d(posterior[axis].values) for axis in SAMPLE})
        arrays = {}
        for name, axes in AXES.items():
            if name != "demands":
                values = group[name].transpose(*(("chain", *axes) if "draw" in axes else axes)).values
                arrays[name] = values.reshape(len(demands), *values.shape[2:]) if "draw" in axes else values
    except (KeyError, ValueError):
        raise InputError(
            f"This fit to a load test no longer holds its whole group {CURVE_GROUP!r}. Use the whole fit."
        ) from None
    return Curve(demands=demands, **arrays)
