"""The log posterior of a load test's curve, as one kernel.

Each level gives the work that the system did per second, throughput × demand, at a mean number of jobs in
it. That differs from the speed of `speeds.py` by the model's error, which is a random walk in the log of
the number of jobs, and by scatter between runs. A Kalman filter sums the walk out.

Every free parameter has about a standard normal prior. The gradient is by the complex step.
"""

from typing import NamedTuple

import numpy as np

from pmqn.core.jit import compiled
from pmqn.core.types import Array
from pmqn.load_curve.limits import GIVEN_ERROR, headroom, log_prior, softplus
from pmqn.load_curve.speeds import log_real_speed, log_thrashing, quick_exp, quick_log, relative_response

# The free parameters. With several classes, their demands relative to the first's follow, and two more.
HEADROOM, SHARPNESS, RANDOMNESS, THRASHING, WALK, SCATTER, FIRST_LEVEL, SCALING, N_COMMON = range(9)
# The columns of `Problem.levels`.
USERS, JOBS, THROUGHPUT, POSITION, VARIANCE, LOG_SIZE = range(6)
# The entries of `Problem.scales`.
LOG_BUSY, LOG_FASTEST, LOG_QUEUE, GIVEN_SERVERS, TOP, LIMITS_VARY = range(6)
FIGURES = (
    "sharpness",
    "randomness",
    "halving_queue",
    "walk",
    "scatter",
    "scaling",
    "shared_wait",
    "class_scatter",
)
GIVEN_SHARPNESS = 100.0


class Problem(NamedTuple):
    """A load test as the kernels take it. Levels are in order of `POSITION`, and classes are pooled."""

    levels: Array  # (levels, 6)
    scales: Array  # (6,) where the priors are centred, and the level that limits are given for
    mix: Array  # (levels, classes) shares of the throughput
    class_gaps: Array  # (levels, classes) logs of each class's response time over the mean
    class_variances: Array  # (levels, classes) of those
    class_loads: Array  # (levels, classes) relative demands at a resource that was nearly full, or else 0
    class_centres: Array  # (classes,) rough log demands
    log_limits: Array  # (levels, resources) logs of the throughput that would fill each resource
    limit_errors: Array  # (resources,) their standard deviations

    @property
    def n_parameters(self) -> int:
        n_classes = self.mix.shape[1]
        return N_COMMON + (n_classes + 1) * (n_classes > 1)


class Evaluation(NamedTuple):
    log_density: complex
    figures: Array  # `FIGURES`
    log_demands: Array  # (classes,)
    limits: Array  # (2, 1 + resources) the centres and hazards of `log_prior`
    filtered: Array  # (levels, 3) the residual, and the walk's mean and variance given the levels so far


@compiled
def _figures(free: Array, scales: Array, is_sharp: bool) -> Array:
    """The priors: each of `FIGURES` as a function of a standard normal."""
    figures = np.zeros(len(FIGURES), np.complex128)
    figures[0] = GIVEN_SHARPNESS if is_sharp else 1 / (0.02 + 0.2 * quick_exp(-1.1 * free[SHARPNESS]))
    figures[1] = 0.6 * quick_exp(0.5 * free[RANDOMNESS])
    # Skewed, since many systems never thrash, and few collapse.
    skew = np.sqrt(1 + free[THRASHING] * free[THRASHING]) - 1
    figures[2] = quick_exp(scales[LOG_QUEUE] + 1.6 * free[THRASHING] + 0.7 * skew)
    figures[3] = 0.04 * quick_exp(0.6 * free[WALK])
    figures[4] = 0.01 * quick_exp(0.6 * free[SCATTER])
    figures[5] = 0.95 + 0.1 * free[SCALING]
    if len(free) > N_COMMON:
        figures[6] = 1 / (1 + quick_exp(-2 * free[-2]))
        figures[7] = 0.04 * quick_exp(0.8 * free[-1])
    return figures


@compiled
def _log_normal(miss: complex, variance: complex) -> complex:
    return -0.5 * (miss * miss / variance + quick_log(variance))


@compiled
def _pooled(mix: Array, level: int, demands: Array) -> complex:
    total = 0j
    for r in range(len(demands)):
        total += mix[level, r] * demands[r]
    return total


@compiled
def limit_errors(problem: Problem) -> Array:
    errors = np.empty(1 + len(problem.limit_errors))
    errors[0] = GIVEN_ERROR * (problem.scales[GIVEN_SERVERS] > 0)
    for k in range(1, len(errors)):
        errors[k] = problem.limit_errors[k - 1]
    return errors


@compiled
def _limit_prior(z: complex, log_demand: complex, problem: Problem, limits: Array) -> complex:
    """Fill `limits`, for the top level's mean demand."""
    limits[0, 0] = np.log(max(problem.scales[GIVEN_SERVERS], 1))
    for k in range(1, limits.shape[1]):
        limits[0, k] = problem.log_limits[int(problem.scales[TOP]), k - 1] + log_demand
    return log_prior(z, problem.scales[LOG_BUSY], limits[0], limit_errors(problem), limits[1])


@compiled
def _level_limit(
    tightest: complex, i: int, growth: complex, heavier: complex, problem: Problem, limits: Array
) -> complex:
    """The log servers at a level whose mix or servers differ from the top one's, where they are `tightest`.

    The system is larger there by `growth`, and the mean demand by `heavier`, both as logs.
    """
    log_limits = problem.log_limits
    top = int(problem.scales[TOP])
    limit = tightest + limits[1, 0] * growth
    for k in range(log_limits.shape[1]):
        limit += limits[1, k + 1] * (log_limits[i, k] - log_limits[top, k] + heavier)
    for k in range(log_limits.shape[1]):
        own = limits[0, k + 1] if limits[0, k + 1].real > tightest.real else tightest
        own += log_limits[i, k] - log_limits[top, k] + heavier
        limit = own if own.real < limit.real else limit
    return softplus(50 * limit) / 50  # there is at least one server


@compiled
def evaluate(free: Array, problem: Problem, speeds: Array, fresh: bool) -> Evaluation:
    """`speeds` (levels, 4) keeps the costly part, which depends on the real part of `free` alone.

    It is filled if `fresh`.
    """
    levels, scales, mix, n_classes = problem.levels, problem.scales, problem.mix, problem.mix.shape[1]
    figures = _figures(free, scales, scales[GIVEN_SERVERS] > 0 and len(problem.limit_errors) == 0)
    sharpness = figures[0]
    randomness = figures[1]
    halving_queue = figures[2]
    walk = figures[3]
    scatter = figures[4]
    density = 0j
    for i in range(SHARPNESS, len(free)):
        density -= 0.5 * free[i] * free[i]

    demands = np.empty(n_classes, np.complex128)  # relative to the first level's mean
    for r in range(n_classes):
        demands[r] = quick_exp(problem.class_centres[r] + (free[N_COMMON + r - 1] if r else 0j))
    first_mean = _pooled(mix, 0, demands)
    for r in range(n_classes):
        demands[r] /= first_mean
    log_top = quick_log(_pooled(mix, int(scales[TOP]), demands))

    tightest = scales[LOG_BUSY] + headroom(free[HEADROOM])[0]
    limits = np.empty((2, 1 + len(problem.limit_errors)), np.complex128)
    _limit_prior(free[HEADROOM], scales[LOG_FASTEST] + log_top, problem, limits)  # the demand comes later

    filtered = np.empty((len(levels), 3), np.complex128)
    size = 1.0
    log_demand = error = uncertainty = servers = log_mean = 0j
    for i in range(len(levels)):
        jobs = levels[i, JOBS]
        throughput = levels[i, THROUGHPUT]
        mean_demand = _pooled(mix, i, demands)
        if i == 0 or scales[LIMITS_VARY]:
            log_mean = quick_log(mean_demand)
            size = np.exp(levels[i, LOG_SIZE])
            servers = _level_limit(
                tightest, i, figures[5] * levels[i, LOG_SIZE], log_mean - log_top, problem, limits
            )
        if fresh:
            found = log_real_speed(jobs, int(levels[i, USERS]), servers.real, sharpness.real, randomness.real)
            speeds[i, 0], speeds[i, 1], speeds[i, 2], speeds[i, 3] = found
        change = speeds[i, 1] * servers.imag + speeds[i, 2] * sharpness.imag / sharpness.real
        speed = complex(speeds[i, 0], change + speeds[i, 3] * randomness.imag / randomness.real)
        residual = np.log(throughput) + log_mean - speed + log_thrashing(jobs, speed, halving_queue * size)
        noise = levels[i, VARIANCE] + scatter * scatter
        if i == 0:
            # The demand is whatever leaves this residual. As a free parameter it would lie on a thin ridge.
            log_demand = quick_exp(quick_log(noise) / 2) * free[FIRST_LEVEL] - residual
        residual += log_demand
        if i > 0:
            uncertainty += walk * walk * (levels[i, POSITION] - levels[i - 1, POSITION])
            density += _log_normal(residual - error, uncertainty + noise)
            gain = uncertainty / (uncertainty + noise)
            error += gain * (residual - error)
            uncertainty *= 1 - gain
        filtered[i, 0], filtered[i, 1], filtered[i, 2] = residual, error, uncertainty
        if n_classes > 1:
            stretch = jobs / throughput * quick_exp(-log_demand) / mean_demand
            density += _classes(demands, mean_demand, stretch, figures, i, problem)

    density += _limit_prior(free[HEADROOM], log_demand + log_top, problem, limits)
    for r in range(n_classes):
        demands[r] = quick_log(demands[r]) + log_demand
    return Evaluation(density, figures, demands, limits, filtered)


@compiled
def _classes(
    demands: Array, mean: complex, stretch: complex, figures: Array, i: int, problem: Problem
) -> complex:
    """The log density of how a level's response times differ between classes."""
    density, n_present = 0j, 0
    for r in range(len(demands)):
        if problem.mix[i, r] > 0:
            demand = demands[r] / mean
            at_limit = problem.class_loads[i, r] + 0j if problem.class_loads[i, r] else demand
            gap = quick_log(relative_response(demand, at_limit, stretch, figures[6]))
            density += _log_normal(
                problem.class_gaps[i, r] - gap, problem.class_variances[i, r] + figures[7] * figures[7]
            )
            n_present += 1
    return density * (1 - 1 / n_present)  # the gaps average out, so one of them says nothing new
