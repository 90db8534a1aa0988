"""Draws of the demands from a user's own model, in a form that predictions take."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmqn.core.arguments import numbers_by_name, servers_by_name
from pmqn.core.errors import InputError
from pmqn.core.network import Array, ServerSpec, as_numbers, check_network, refuse_where
from pmqn.core.states import check_names

DRAW_DIMS = ("chain", "draw", "sample")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class NetworkDraws:
    """A network whose demands are draws from any posterior. `predict`, `sweep` and `max_load` take it.

    Parameters
    ----------
    demands : array_like or xarray.DataArray, (draws, stations, classes) or (chain, draw, stations, classes)
        Service time per cycle, in any one unit of time. A DataArray, such as ``posterior["demands"]``, also
        gives the names.
    population : sequence or dict by class
        The number of jobs that predictions start from.
    servers : sequence or dict by station, optional
        As for `fit`.
    stations, classes : sequence of str, optional
        Names. By default the DataArray's, or ``station0``, ``station1``, ... and ``class0``, ``class1``, ...
    """

    demands: Array
    population: Array
    servers: tuple[ServerSpec, ...]
    stations: tuple[str, ...]
    classes: tuple[str, ...]

    def __init__(
        self, demands: Any, population: Any, servers: Any = None, stations: Any = None, classes: Any = None
    ) -> None:
        draws, labels = _ordered(demands)
        rule = "a demand must be finite and ≥ 0"
        refuse_where(~(np.isfinite(draws) & (draws >= 0)), draws, "demands", rule)
        draws = draws.reshape(-1, *draws.shape[-2:])
        stations = check_names(labels[0] if stations is None else stations, draws.shape[1], "station")
        classes = check_names(labels[1] if classes is None else classes, draws.shape[2], "class")
        jobs = numbers_by_name(population, classes, "population", "class", zero=True)
        if np.isnan(jobs).any():
            raise InputError(f"population has no number for class {classes[np.isnan(jobs).argmax()]!r}.")
        network = check_network(draws.mean(axis=0), jobs, servers_by_name(servers, stations))
        self.__dict__.update(
            demands=draws,
            population=network.population,
            servers=network.servers.spec,
            stations=stations,
            classes=classes,
        )

    def __repr__(self) -> str:
        return "<NetworkDraws: {:,} draws, {} stations, {} classes>".format(*self.demands.shape)


def _ordered(demands: Any) -> tuple[Array, list[Any]]:
    """The draws with stations and classes last, and the labels that they have on those two axes."""
    labels = [None, None]
    if hasattr(demands, "dims"):
        cells = sorted(
            (dim for dim in demands.dims if dim not in DRAW_DIMS),
            key=lambda dim: (dim != "station", dim == "job_class"),
        )
        if len(cells) != 2:
            raise InputError(
                f"demands has the dims {demands.dims}, but needs one of stations and one of classes beside "
                "chain and draw. Select one network, with .sel()."
            )
        demands = demands.transpose(..., *cells)
        labels = [demands[dim].values if demands[dim].dtype.kind in "OUT" else None for dim in cells]
    draws = as_numbers(demands, "demands")
    if draws.ndim not in (3, 4) or draws.size < 2 * np.prod(draws.shape[-2:]) or not draws.size:
        raise InputError(
            f"demands has shape {draws.shape}, but must be (draws, stations, classes), with two draws or "
            "more. For known demands, use solve."
        )
    return draws, labels
