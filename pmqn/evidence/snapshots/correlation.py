"""Widening the likelihood to the sandwich covariance, for snapshots that are correlated in time.

The estimate stays consistent, but its covariance is H⁻¹ Ω H⁻¹ / L, with H the information and Ω the
long-run covariance of the sufficient statistics. The adjusted log-likelihood is

    (L / τ) ℓ(centre + C (point − centre)).

One factor τ tempers it, which keeps the right shape for demands that were seldom or never seen. The matrix
C gives every other direction its own width (Chandler and Bate, 2007).
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, special

from pmqn.core.network import Array
from pmqn.evidence.snapshots.long_run import LongRun, long_run_correlation, long_run_variance

MIN_BLOCKS = 40
MIN_FREEDOM = 8
MAX_MIXED = 256
"""Beyond this many parameters C is diagonal: no trace could fill in the rest."""
FEW_VISITS = 5


@dataclass(eq=False)
class Adjustment:
    """C is ``diag(stretch)``, or `mixing` where that is not empty.

    A measured log throughput is off by ``throughput_slope (point − centre) + throughput_noise · normal``.
    """

    centre: Array
    stretch: Array
    throughput_slope: Array  # (classes, parameters)
    throughput_noise: Array  # (classes, measured classes)
    mixing: Array = field(default_factory=lambda: np.zeros((0, 0)))
    temperature: float = 1.0
    inflation: tuple[float, float] = (1.0, 1.0)  # the least and the most, on any parameter's variance
    too_short: bool = False

    @property
    def is_shaped(self) -> bool:
        """Whether `centre` matters."""
        return bool(self.mixing.size or (self.stretch != 1).any() or self.throughput_slope.any())

    def argument(self, point: Array) -> Array:
        offset = point - self.centre
        return self.centre + (self.mixing @ offset if self.mixing.size else self.stretch * offset)

    def pull_back(self, gradient: Array) -> Array:
        """Cᵀ times a vector or a matrix."""
        return self.mixing.T @ gradient if self.mixing.size else (gradient.T * self.stretch).T


def no_adjustment(point: Array, n_classes: int) -> Adjustment:
    return Adjustment(point, np.ones_like(point), np.zeros((n_classes, len(point))), np.zeros((n_classes, 0)))


def find_adjustment(
    point: Array,
    scores: Array,
    covariance: Array,
    sightings: Array,
    independent: bool,
    measured: Array,
    pull: Array | None,
) -> Adjustment:
    """Measure the correlation at `point`.

    `scores` (blocks, parameters) are centred. `covariance` is what independent snapshots would give, and
    `sightings` counts the jobs seen in each parameter's cell. `pull` is each block's on the log throughput
    of the classes where that is `measured`.
    """
    adjustment = no_adjustment(point, len(measured))
    if len(scores) < MIN_BLOCKS:
        adjustment.too_short = not independent
        independent = True
    influence = scores @ covariance  # each block's pull on the estimate
    model_variance, seen = np.diag(covariance), sightings > 0
    run = long_run_variance(influence)
    ratio = np.ones_like(point)
    if not independent and _is_correlated((run.variance / model_variance)[seen], run.freedom[seen]):
        ratio = np.maximum(seen * run.cautious / model_variance, 1)
        adjustment.temperature = float(np.median(ratio[seen]))
        adjustment.inflation = (float(ratio[seen].min()), float(ratio[seen].max()))
        adjustment.too_short = bool((run.freedom[seen & (ratio > 2)] < MIN_FREEDOM).any())
    # Narrowing a demand that was seldom seen would shorten its long upper tail too much.
    often = sightings / np.maximum(ratio, adjustment.temperature) >= FEW_VISITS
    adjustment.stretch = np.minimum(np.sqrt(adjustment.temperature / ratio), np.where(often, np.inf, 1))
    mixed = often & (len(point) <= MAX_MIXED)
    if mixed.any() and ratio.max() > 1:
        model, deviation = covariance[np.ix_(mixed, mixed)], np.sqrt(model_variance * ratio)[mixed]
        sandwich = _correlation(influence[:, mixed], run, model) * np.outer(deviation, deviation)
        inflations, axes = linalg.eigh(sandwich, model)
        stretches = np.sqrt(adjustment.temperature / np.maximum(inflations, 0.25))
        adjustment.mixing = np.diag(adjustment.stretch)
        adjustment.mixing[np.ix_(mixed, mixed)] = (model @ axes * stretches) @ axes.T
    if pull is not None:
        deviation = np.sqrt(np.minimum(run.cautious, model_variance * ratio))
        _add_throughput(
            adjustment, measured, pull, influence[:, mixed], deviation[mixed], mixed, covariance, run
        )
    return adjustment


def _is_correlated(ratio: Array, freedom: Array) -> bool:
    """Whether any variance, or their mean, is further above the model's than chance would put it."""
    if not ratio.size:
        return False
    surprise = (np.cbrt(ratio) - 1) / np.sqrt(2 / (9 * freedom))  # chi-squared, made normal
    return bool(
        surprise.max() > -special.ndtri(0.03 / len(ratio))
        or surprise.mean() > 1.2 + 1.5 / np.sqrt(len(ratio))
    )


def _correlation(influence: Array, run: LongRun, model: Array) -> Array:
    """The long-run correlation, drawn toward the `model` covariance's where batches are few."""
    n_blocks, size = influence.shape
    length = int(np.clip(run.window.mean(), 1, max(n_blocks // 10, 1)))
    trust = 1 / (1 + size * length / (6 * n_blocks))
    deviation = np.sqrt(np.diag(model))
    return trust * long_run_correlation(influence, length) + (1 - trust) * model / np.outer(
        deviation, deviation
    )


def _add_throughput(
    adjustment: Adjustment,
    measured: Array,
    pull: Array,
    influence: Array,
    deviation: Array,
    linked: Array,
    covariance: Array,
    run: LongRun,
) -> None:
    """A throughput counted in the same trace errs together with the states: regress it on them."""
    n, spread = len(deviation), np.sqrt(long_run_variance(pull).cautious)
    model = linalg.block_diag(covariance[np.ix_(linked, linked)], np.eye(len(spread)))
    joint = _correlation(np.hstack([influence, pull]), run, model)
    slope = np.linalg.solve(joint[:n, :n], joint[:n, n:]).T
    adjustment.throughput_slope[np.ix_(measured, linked)] = (
        spread[:, None] * slope / np.maximum(deviation, 1e-300)
    )
    adjustment.throughput_noise = np.zeros((len(measured), len(spread)))
    adjustment.throughput_noise[measured] = spread[:, None] * np.linalg.cholesky(
        joint[n:, n:] - slope @ joint[:n, n:]
    )
