"""The observed data of a likelihood in a user's model: their names, their order, and checks on them."""

from typing import Any, NamedTuple

import numpy as np
from pytensor.graph.basic import Variable

from pmqn.core.errors import InputError
from pmqn.core.numbers import as_numbers, refuse_where
from pmqn.core.states import States
from pmqn.core.types import Array, Tensor
from pmqn.evidence.snapshots.populations import find_populations
from pmqn.tensor.likelihood.sample import MISSED, Sample, shape_of
from pmqn.tensor.network import (
    Names,
    TensorNetwork,
    as_labels,
    coordinates,
    dims_of,
    model_in_context,
    names_in,
    positions,
    with_stations,
)
from pmqn.tensor.values import current_value


class Data(NamedTuple):
    """Counts or means, in any of the forms that users hold."""

    values: Array | Tensor  # (..., stations, classes)
    names: Names = Names()
    partial: bool = False  # whether some stations are `MISSED`
    states: States | None = None

    def ordered(self, names: Names) -> "Data":
        """With the stations and the classes in the model's order."""
        stations = positions(names.stations, self.names.stations, "stations")
        classes = positions(names.classes, self.names.classes, "classes")
        if all(isinstance(order, slice) or (np.diff(order) > 0).all() for order in (stations, classes)):
            return self
        if isinstance(self.values, Variable):
            raise InputError(
                f"{self.values.name!r} has its stations or classes in another order than the model. Give it "
                "the model's dims."
            )
        return self._replace(values=self.values[..., stations, :][..., classes], names=names)

    def population(self, names: Names) -> Array:
        """Before it is `ordered`: that of each snapshot, or the one that all of them have."""
        counts = current_value(self.values) if isinstance(self.values, Variable) else self.values
        if self.states is not None:
            jobs = find_populations(self.states)[0]
        elif counts is None or isinstance(self.values, Variable) or counts.ndim < 2:
            raise InputError("Give population. Only data that cannot change show it by themselves.")
        else:
            jobs = np.round(counts.sum(axis=-2))
        rows = jobs.reshape(-1, jobs.shape[-1])
        return (rows[0] if (rows == rows[0]).all() else jobs)[
            ..., positions(names.classes, self.names.classes, "classes")
        ]


def as_data(given: Any, name: str, dims: tuple[str | None, ...] = ()) -> Data:
    """`dims` are the model's for these data, if it has any."""
    if isinstance(given, Variable):
        return Data(given, names_in(dims_of(given)))
    if np.ma.is_masked(given):
        given = States(given)
    if isinstance(given, States):
        counts = given.counts.astype(np.int64, copy=False)
        seen = given.observed
        values = counts if seen is None else np.where(seen[..., None], counts, MISSED)
        return Data(
            values, Names(as_labels(given.stations), as_labels(given.classes)), seen is not None, given
        )
    names = Names()
    if hasattr(given, "dims") and given.ndim >= 2:
        given = _in_the_models_order(given, dims)
        names = Names(*(as_labels(given[dim].values) for dim in given.dims[-2:]))
    elif hasattr(given, "columns") and hasattr(given, "index"):
        names = Names(as_labels(given.index), as_labels(given.columns))
    return Data(as_numbers(given, name), names)


def _in_the_models_order(array: Any, dims: tuple[str | None, ...]) -> Any:
    """A DataArray's axes, and the labels on those before the last two."""
    shared = [dim for dim in dims or ("station", "job_class") if dim in array.dims]
    if len(shared) >= min(len(dims) or 2, array.ndim):
        array = array.transpose(..., *shared)
    model = model_in_context()
    for dim in array.dims[:-2] if model is not None else ():
        array = array.isel(
            {dim: positions(coordinates(dim), as_labels(array[dim].values), f"{dim!r} labels")}
        )
    return array


def check_data(
    data: Data, network: TensorNetwork, names: Names, name: str, sizes: Array | None = None
) -> TensorNetwork:
    """Check the data's present value against the network, which then knows its number of stations."""
    values = current_value(data.values) if isinstance(data.values, Variable) else data.values
    if values is None:
        return network
    n_stations = len(network.servers) if network.servers else network.demands.type.shape[-2]
    wanted = n_stations, network.demands.type.shape[-1] or network.population.type.shape[-1]
    if values.ndim < 2 or any(
        n not in (None, given) for n, given in zip(wanted, values.shape[-2:], strict=True)
    ):
        raise InputError(f"{name} has shape {values.shape}, but must end in (stations, classes): {wanted}.")
    is_count = np.isfinite(values) & (values >= (MISSED if data.partial else 0))
    if sizes is None:
        refuse_where(
            ~(is_count & (values == np.floor(values))),
            values,
            name,
            "a number of jobs must be a whole number ≥ 0",
        )
    refuse_where(~is_count, values, name, "a number of jobs must be finite and ≥ 0")
    if (jobs := current_value(network.population)) is not None:
        try:
            batch = np.broadcast_shapes(values.shape[:-2], jobs.shape[:-1], shape_of(sizes))
            sample = Sample.of(values, jobs, np.zeros((), int), sizes, data.partial)
        except ValueError:
            others = (
                f"population of shape {jobs.shape}"
                + f" and n_samples of shape {shape_of(sizes)}" * bool(shape_of(sizes))
            )
            raise InputError(f"{name} of shape {values.shape} does not broadcast with {others}.") from None
        if not sample.possible.all():
            row = int(sample.possible.argmin())
            totals = sample.counts[row].sum(axis=0)
            excess = totals - sample.populations[row]
            r = int(np.argmax(np.abs(excess) if sample.seen is None or sample.seen[row].all() else excess))
            where = f" in row {', '.join(map(str, np.unravel_index(row, batch)))}" if batch else ""
            raise InputError(
                f"{name} has {totals[r]:g} jobs of class "
                f"{repr(names.classes[r]) if names.classes else r}{where}, but the population is "
                f"{sample.populations[row, r]:g}. Drop such snapshots, or give each one its own population."
            )
    return with_stations(network, values.shape[-2])


def present_sample(
    values: Tensor,
    network: TensorNetwork,
    networks: Array | None,
    sizes: Array | None = None,
    partial: bool = False,
) -> Sample | None:
    """The data as they are now, if they, their population and their networks can be known."""
    counts, jobs = current_value(values), current_value(network.population)
    if counts is None or jobs is None or networks is None or network.servers is None or not counts.size:
        return None
    if counts.shape[-2:] != (len(network.servers), jobs.shape[-1]):
        return None
    try:
        return Sample.of(counts, jobs, networks, sizes, partial)
    except ValueError:  # ``pm.set_data`` has changed the number of networks
        return None
