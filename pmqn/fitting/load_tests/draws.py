"""From draws of a load test's free parameters to draws of its whole curve."""

from typing import NamedTuple

import numpy as np

from pmqn.core.types import Array
from pmqn.evidence.load_levels import Levels
from pmqn.load_curve.curve import BEYOND, Curve
from pmqn.load_curve.density import FIGURES, HEADROOM, LOG_BUSY, POSITION, VARIANCE, evaluate, limit_errors
from pmqn.load_curve.limits import draw_limits

UNSEEN_WALK, UNSEEN_SPREAD = 0.06, 0.6
"""Beyond the levels, a system may do what it never did within them. So a second walk is added there, of
this median size and with this standard deviation of its log."""
KNOT_SPACING = 0.02
THINK_ERROR = 0.01
"""The least by which the mean think time differs between two runs."""
PACED = 0.03
"""Think times that differ by this share of a cycle, and by more than noise, depend on the load."""
LEAST_UNMEASURED = 1e-3


class CurveDraws(NamedTuple):
    curve: Curve
    error: Array  # (draws, levels) the model's error at each level, as a log speed
    log_likelihood: Array  # (draws, levels) given that error


def draw_curve(levels: Levels, free: Array, rng: np.random.Generator, new_error: bool = False) -> CurveDraws:
    """Draw all that the density sums out or that is independent of it, for each row of `free`.

    A `new_error` of the model is drawn from its prior, and not given the levels.
    """
    problem = levels.problem
    n_draws = len(free)
    n_classes = len(levels.test.classes)
    scratch = np.empty((len(problem.levels), 4))
    points = [evaluate(row, problem, scratch, True)[1:] for row in np.ascontiguousarray(free, np.complex128)]
    reported, log_demands, limit_priors, filtered = (
        np.array(part).real for part in zip(*points, strict=True)
    )
    figures = dict(zip(FIGURES, reported.T, strict=True))
    walk, scatter = figures["walk"][:, None], figures["scatter"][:, None]
    positions = problem.levels[:, POSITION]
    error = _smooth(filtered, positions, walk, rng)
    if new_error:
        steps = np.sqrt(np.diff(positions, prepend=positions[0])) * rng.standard_normal(error.shape)
        error = walk * steps.cumsum(axis=1)
    noise = problem.levels[:, VARIANCE] + scatter**2
    log_likelihood = -0.5 * ((filtered[..., 0] - error) ** 2 / noise + np.log(2 * np.pi * noise))
    unseen = UNSEEN_WALK * np.exp(UNSEEN_SPREAD * rng.standard_normal(walk.shape))
    knot_jobs, speed_error = _extend(error, positions, walk, np.hypot(walk, unseen), rng)

    alone = np.exp(log_demands)
    resources = levels.resources
    top = levels.top
    centres, hazards = limit_priors[:, 0], limit_priors[:, 1]
    limits = draw_limits(
        free[:, HEADROOM], problem.scales[LOG_BUSY], centres, limit_errors(problem), hazards, rng
    )
    measured = np.empty((n_draws, len(resources), n_classes))
    limit_demands = np.empty_like(measured)
    for k, resource in enumerate(resources):
        measured[:, k] = np.exp(rng.multivariate_normal(resource.log_demands, resource.covariance, n_draws))
        factor = limits[:, k + 1] - centres[:, k + 1]
        limit_demands[:, k] = resource.limit_demands / resource.servers[top] * np.exp(-factor)[:, None]
    unmeasured = np.maximum(alone - measured.sum(axis=1), LEAST_UNMEASURED * alone)
    usual, spread, paced_load, paced_think_time = usual_think_times(levels)
    think_time = usual * np.exp(spread * rng.standard_normal(alone.shape))
    size = levels.given_servers if levels.size is None else levels.size[top]
    curve = Curve(
        demands=np.concatenate([unmeasured[:, None], measured, think_time[:, None]], axis=1),
        unloaded_response_time=alone,
        parallelism=np.exp(limits[:, 0]),
        limit_demands=limit_demands,
        **{
            name: figures[name]
            for name in ("sharpness", "randomness", "halving_queue", "shared_wait", "scaling")
        },
        speed_error=speed_error + scatter * rng.standard_normal((n_draws, 1)),
        class_factor=np.exp(figures["class_scatter"][:, None] * rng.standard_normal(alone.shape)),
        knot_jobs=knot_jobs,
        resource_servers=np.array([resource.servers[top] for resource in resources], np.float64),
        idle_utilization=np.array([resource.idle for resource in resources]),
        system_servers=np.array(np.nan if size is None else size, np.float64),
        paced_load=paced_load,
        paced_think_time=paced_think_time,
    )
    as_given = np.argsort(levels.order)
    return CurveDraws(curve, error[:, as_given], log_likelihood[:, as_given])


def _smooth(filtered: Array, positions: Array, walk: Array, rng: np.random.Generator) -> Array:
    """(draws, levels) paths of the walk, drawn backwards from the Kalman filter's means and variances."""
    means, variances = filtered[..., 1], filtered[..., 2]
    paths = rng.standard_normal(means.shape)
    paths[:, -1] = means[:, -1] + np.sqrt(variances[:, -1]) * paths[:, -1]
    for i in range(len(positions) - 2, -1, -1):
        ahead = variances[:, i] + walk[:, 0] ** 2 * (positions[i + 1] - positions[i])
        gain = variances[:, i] / np.maximum(ahead, 1e-300)
        spread = np.sqrt(variances[:, i] * (1 - gain))
        paths[:, i] = means[:, i] + gain * (paths[:, i + 1] - means[:, i]) + spread * paths[:, i]
    return paths


def _extend(
    paths: Array, positions: Array, walk_below: Array, walk_above: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The jobs at each knot, and the (draws, knots) walk there: within the levels, and on past both ends."""

    def onwards(start: Array, distances: Array, walk: Array) -> Array:
        steps = np.sqrt(np.diff(distances, prepend=0)) * rng.standard_normal((len(paths), len(distances)))
        return start[:, None] + walk * steps.cumsum(axis=1)

    kept = np.unique(np.round((positions[-1] - positions[::-1]) / KNOT_SPACING), return_index=True)[1]
    kept = (len(positions) - 1 - kept)[::-1]
    below = positions[0] * np.array([0.25, 0.5, 0.75, 0.99])
    knots = np.concatenate([positions[0] - below[::-1], positions[kept], positions[-1] + BEYOND])
    parts = [
        onwards(paths[:, 0], below, walk_below)[:, ::-1],
        paths[:, kept],
        onwards(paths[:, -1], BEYOND, walk_above),
    ]
    return np.expm1(knots), np.hstack(parts)


def usual_think_times(levels: Levels) -> tuple[Array, Array, Array, Array]:
    """(classes,) think times and their relative spreads; and loads, with (loads, classes) factors there."""
    test, pauses = levels.test, levels.think_time
    loads = test.users.sum(axis=1)
    paced_load = np.unique(loads[levels.like_fastest])
    figures = np.empty((2, pauses.shape[1]))
    factors = np.ones((len(paced_load), pauses.shape[1]))
    for r in range(pauses.shape[1]):
        rows = np.flatnonzero(test.users[:, r] > 0)
        seen, cycles = pauses[rows, r], test.users[rows, r] / test.throughput[rows, r]
        noise = np.nan_to_num(test.throughput_error[rows, r]) * cycles
        weights = 1 / (noise**2 + (THINK_ERROR * cycles) ** 2)
        usual = np.average(seen, weights=weights)
        spread = np.hypot(np.sqrt(np.average((seen - usual) ** 2, weights=weights)), weights.sum() ** -0.5)
        spread = min(np.hypot(spread / max(usual, 1e-300), THINK_ERROR), 0.5)
        if (np.abs(seen - usual) > PACED * cycles + 4 * noise).any():
            # Where levels share a load, the one with the shortest think time stands for it.
            order = np.lexsort((seen, loads[rows]))
            distinct, first = np.unique(loads[rows][order], return_index=True)
            by_load = np.maximum(seen[order][first], 1e-9 * cycles.min())
            usual = np.interp(loads[levels.top], distinct, by_load)
            spread = 3 * THINK_ERROR
            factors[:, r] = np.interp(paced_load, distinct, by_load) / usual
        figures[:, r] = usual, spread
    return figures[0], figures[1], paced_load, factors
