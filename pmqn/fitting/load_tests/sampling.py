"""The posterior of a load test's curve, by PyMC."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.basic import Apply

from pmqn.core.types import Array, ArviZFit, Dataset, Tensor
from pmqn.evidence.load_levels import Levels
from pmqn.fitting.checks.check import Findings, with_findings
from pmqn.fitting.checks.convergence import check_sampler
from pmqn.fitting.load_tests.draws import LEAST_UNMEASURED, usual_think_times
from pmqn.fitting.load_tests.result import Result, describe, generator
from pmqn.fitting.nuts import SAMPLING, check_keywords, run_sampler
from pmqn.fitting.peak import FitOptions
from pmqn.fitting.whitening import WHITENED, product
from pmqn.load_curve import chain
from pmqn.load_curve.coordinates import LOG_DENSITY, Coordinates, value_and_gradient
from pmqn.load_curve.density import Problem
from pmqn.results.curve_storage import CURVE_GROUP, SAMPLE, curve_group
from pmqn.results.info import to_attributes
from pmqn.results.storage import groups_of, set_group
from pmqn.tensor.base import ValueAndGradientOp

SETTINGS = SAMPLING | {"tune": 300, "draws": 1000}
TARGET_ACCEPT = 0.9
MEASUREMENT_ERROR = "measurement_error"
CAREFUL = {"tune": 600, "draws": 2000, "target_accept": 0.95}
"""For a second run, if the first fails its check and the user has not set the sampler."""
RARE_DIVERGENCES = 0.005
"""The share of draws that may diverge. A step too far towards a low capacity hits a steep wall, beyond which
the posterior has nothing to miss."""


class CurveDensity(ValueAndGradientOp):
    """The log density of a load test's curve, or the log demand of the class numbered `output`."""

    __props__ = ("output",)

    def __init__(self, output: int) -> None:
        self.output = output

    def make_node(self, z: Tensor, *data: Tensor) -> Apply:
        z = pt.as_tensor(z).astype("float64")
        return Apply(self, [z, *map(pt.as_tensor, data)], [pt.dscalar(), z.type()])

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [(), shapes[0]]

    def build(self) -> Callable[..., tuple[Array, Array]]:
        output = self.output

        def density(z: Array, centre: Array, root: Array, warp: Array, *arrays: Array) -> tuple[Array, Array]:
            value, gradient = value_and_gradient(
                z.copy(), Coordinates(centre, root, warp), Problem(*arrays), output
            )
            return np.asarray(value), gradient

        return density


def curve_model(levels: Levels, whitened: Coordinates, with_demands: bool) -> pm.Model:
    data = [pytensor.shared(array) for array in (*whitened, *levels.problem)]
    classes = levels.test.classes
    with pm.Model(coords={"station": levels.stations, "job_class": classes}, model=None) as model:
        z = pm.Flat(WHITENED, shape=len(whitened.centre))
        pm.Potential("levels_and_prior", CurveDensity(LOG_DENSITY)(z, *data)[0])
        if with_demands:
            alone = pt.exp(pt.stack([CurveDensity(r)(z, *data)[0] for r in range(len(classes))]))
            noise = pm.Normal(MEASUREMENT_ERROR, shape=(len(levels.resources) + 1, len(classes)))
            measured = [
                pt.exp(one.log_demands + product(np.linalg.cholesky(one.covariance), noise[k]))
                for k, one in enumerate(levels.resources)
            ]
            usual, spread, _, _ = usual_think_times(levels)
            rows = [
                pt.maximum(alone - sum(measured), LEAST_UNMEASURED * alone),
                *measured,
                usual * pt.exp(spread * noise[-1]),
            ]
            pm.Deterministic("demands", pt.stack(rows), dims=("station", "job_class"))
    return model


def find_coordinates(levels: Levels, options: FitOptions) -> tuple[Coordinates, np.random.Generator]:
    """Also the generator that it used, to go on with."""
    seed: Any = options.random_seed  # PyMC also takes one per chain
    problem = levels.problem
    rng = generator(seed if np.ndim(seed) == 0 else np.random.SeedSequence(seed))
    return chain.warm_up(problem, chain.start(problem), rng).coordinates, rng


def sample_curve(levels: Levels, options: FitOptions, sample_kwargs: Mapping[str, Any]) -> ArviZFit:
    check_keywords(sample_kwargs)
    whitened, rng = find_coordinates(levels, options)
    settings = {**SETTINGS, "random_seed": options.random_seed, **sample_kwargs}
    if not settings.keys() & {"target_accept", "nuts", "step"}:
        settings["target_accept"] = TARGET_ACCEPT
    model = curve_model(levels, whitened, False)
    result, findings = _run(model, settings)
    if findings.warnings and not sample_kwargs.keys() & {"draws", "tune", "target_accept", "nuts", "step"}:
        result, findings = _run(model, settings | CAREFUL)
    sampled = groups_of(result)["posterior"]
    z = sampled[WHITENED].values
    found = describe(levels, whitened.to_free(z.reshape(-1, z.shape[-1])), options, rng)
    posterior = _posterior(found, sampled)
    posterior.attrs.update(to_attributes(with_findings(found.info, "convergence", findings)))
    set_group(result, "posterior", posterior)
    set_group(result, CURVE_GROUP, curve_group(found.drawn.curve, found.info, posterior))
    pointwise = {"levels": ((*SAMPLE, "level"), found.drawn.log_likelihood.reshape(*z.shape[:2], -1))}
    coords = {axis: posterior[axis].values for axis in SAMPLE} | {"level": np.arange(len(levels.test))}
    set_group(result, "log_likelihood", xr.Dataset(pointwise, coords))
    return result


def _run(model: pm.Model, settings: Mapping[str, Any]) -> tuple[ArviZFit, Findings]:
    result = run_sampler(model, settings)
    groups = groups_of(result)
    z = groups["posterior"][WHITENED].values
    return result, check_sampler(z, groups["sample_stats"], int(RARE_DIVERGENCES * z[..., 0].size))


def _posterior(found: Result, sampled: Dataset) -> Dataset:
    shape, info = [sampled.sizes[axis] for axis in SAMPLE], found.info
    group = sampled.drop_dims([dim for dim in sampled.dims if dim not in SAMPLE])
    demands = found.drawn.curve.demands
    group["demands"] = ((*SAMPLE, "station", "job_class"), demands.reshape(*shape, *demands.shape[1:]))
    if found.servers is not None:
        group["servers"] = ((*SAMPLE, "inferred_station"), found.servers.reshape(*shape, 1))
        group = group.assign_coords(inferred_station=list(info.inferred))
    return group.assign_coords(station=list(info.stations), job_class=list(info.classes))
