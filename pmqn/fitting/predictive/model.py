"""The model that `build_model` returns: the density that `fit` samples, in variables that can be drawn."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.replace import graph_replace

from pmqn.core.errors import InputError
from pmqn.core.states import States
from pmqn.core.types import Array, Tensor
from pmqn.evidence.load_levels import Levels
from pmqn.evidence.observations import Data, Observations, as_states
from pmqn.fitting.load_tests.draws import draw_curve
from pmqn.fitting.load_tests.sampling import MEASUREMENT_ERROR, curve_model, find_coordinates
from pmqn.fitting.peak import FitOptions
from pmqn.fitting.predictive.priors import CurvePrior, SnapshotPrior
from pmqn.fitting.predictive.replicas import draw_throughputs, of_means, of_snapshots
from pmqn.fitting.whitening import WHITENED, Whitening
from pmqn.tensor.base import PythonOp
from pmqn.tensor.compat import in_model_graph, in_posterior_predictive
from pmqn.tensor.values import current_value, is_data

Values = Mapping[str, Array]
DrawPrior = Callable[[str, Values, np.random.Generator], Array]
"""A free variable's value, given its name and the values of those before it."""


class Observation(NamedTuple):
    name: str
    dims: tuple[str, ...]
    observed: Array
    draw: Callable[[Values, np.random.Generator], Array]  # given the model's other variables


def snapshot_model(lean: pm.Model, whitening: Whitening, data: Data, observations: Observations) -> pm.Model:
    statistics, servers = observations.snapshots.statistics, observations.network.servers
    states = None if observations.snapshots.blocks is None else as_states(data)
    found = (
        of_snapshots(states)
        if isinstance(states, States)
        else of_means(statistics.queue_length, statistics.n_samples)
    )

    def draw(values: Values, rng: np.random.Generator) -> Array:
        counts = values.get("servers", np.zeros(0))
        return found.draw(np.array(values["demands"]), servers.with_counts(servers.inferred, counts), rng)

    prior = SnapshotPrior(whitening, bool(servers.inferred))
    return _with_draws(lean, prior, Observation(found.name, found.dims, found.observed, draw))


def load_test_model(levels: Levels, options: FitOptions) -> pm.Model:
    coordinates = find_coordinates(levels, options)[0]
    prior = CurvePrior(levels.problem, coordinates)

    def draw_prior(name: str, earlier: Values, rng: np.random.Generator) -> Array:
        shape = len(levels.resources) + 1, len(levels.test.classes)
        return rng.standard_normal(shape) if name == MEASUREMENT_ERROR else prior(name, earlier, rng)

    def draw(values: Values, rng: np.random.Generator) -> Array:
        curve = draw_curve(levels, coordinates.to_free(values[WHITENED][None]), rng, new_error=True).curve
        return draw_throughputs(levels, curve, levels.resource_servers, rng, levels.think_time)[0]

    observation = Observation("throughput", ("level", "job_class"), levels.test.throughput, draw)
    return _with_draws(curve_model(levels, coordinates, True), draw_prior, observation)


def _with_draws(lean: pm.Model, prior: DrawPrior, observation: Observation) -> pm.Model:
    """`lean` has only potentials, which PyMC cannot draw from. Here the observed variable has their sum."""
    coords = {observation.dims[0]: np.arange(len(observation.observed)), **lean.coords}
    density = lean.logp()
    sources = [lean.rvs_to_values[variable] for variable in lean.free_RVs]

    def log_density(value: Tensor, *inputs: Tensor) -> Tensor:
        if is_data(value) or not np.array_equal(current_value(value), observation.observed):  # type: ignore[arg-type]
            raise InputError("This model is made for its own data. For others, call pmqn.build_model again.")
        return graph_replace(density, dict(zip(sources, inputs, strict=False)))

    with pm.Model(coords=coords, model=None) as model:
        made: dict[str, Tensor] = {}
        for variable in lean.free_RVs:
            draw = _from_prior(prior, variable.name)
            made[variable.name] = _drawn(variable.name, made, draw, variable.type.shape, "float64", _flat)
        free = dict(zip(lean.free_RVs, made.values(), strict=True))
        for old in lean.deterministics:
            new = graph_replace(old, {**free}, strict=False)
            made[old.name] = pm.Deterministic(old.name, new, dims=lean.named_vars_to_dims[old.name])
        name, dims, observed, draw = observation
        _drawn(
            name, made, draw, observed.shape, observed.dtype.name, log_density, observed=observed, dims=dims
        )
    return model


def _flat(value: Tensor, *_: Tensor) -> Tensor:
    return pt.zeros(())


def _from_prior(prior: DrawPrior, name: str) -> Callable[[Values, np.random.Generator], Array]:
    def draw(earlier: Values, rng: np.random.Generator) -> Array:
        if in_posterior_predictive():
            raise InputError(
                f"This posterior has no draws of {name!r}, so PyMC would take the demands from the prior. "
                "For what pmqn.fit returned, use pmqn.posterior_predictive(fit, data)."
            )
        return prior(name, earlier, rng)

    return draw


def _drawn(
    name: str,
    parents: Mapping[str, Tensor],
    draw: Callable[[Values, np.random.Generator], Array],
    shape: tuple[int, ...],
    dtype: str,
    logp: Callable[..., Tensor],
    **arguments: object,
) -> Tensor:
    op = Draw(draw, tuple(parents), shape, dtype)
    cores = [",".join(f"d{i}_{j}" for j in range(one.ndim)) for i, one in enumerate(parents.values())]
    signature = (
        ",".join(f"({core})" for core in cores) + f"->({','.join(f'v{j}' for j in range(len(shape)))})"
    )
    return pm.CustomDist(
        name,
        *parents.values(),
        dist=lambda *inputs: op(pm.Uniform.dist(0, 2**52), *inputs[:-1]),
        logp=logp,
        support_point=lambda *_: pt.zeros(shape, dtype),
        signature=signature,
        class_name="Data" if "observed" in arguments else "Prior",
        **arguments,
    )


class Draw(PythonOp):
    """A NumPy function of named values, as a pure function of a seed."""

    def __init__(
        self,
        draw: Callable[[Values, np.random.Generator], Array],
        names: Sequence[str],
        shape: tuple[int, ...],
        dtype: str,
    ) -> None:
        self.draw = draw
        self.names = names
        self.type = pt.TensorType(dtype, shape)

    def make_node(self, seed: Tensor, *inputs: Tensor) -> Apply:
        return Apply(self, [seed, *inputs], [self.type()])

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [self.type.shape]

    def build(self) -> Callable[..., Array]:
        def run(seed: Array, *inputs: Array) -> Array:
            if in_model_graph():  # some priors cannot be drawn
                return np.zeros(self.type.shape, self.type.dtype)
            drawn = self.draw(dict(zip(self.names, inputs, strict=True)), np.random.default_rng(int(seed)))
            return np.ascontiguousarray(drawn, self.type.dtype)

        return run
