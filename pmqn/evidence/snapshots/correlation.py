"""Widening the likelihood to the sandwich covariance, for snapshots that are correlated in time.

The estimate stays consistent, but its covariance is H⁻¹ Ω H⁻¹ / L, with H the information and Ω the
long-run covariance of the sufficient statistics. The adjusted log-likelihood is

    (L / τ) ℓ(centre + C (block − centre)).

One factor τ tempers it, which keeps the right shape for demands that were seldom or never seen. The matrix
C gives every other direction its own width (Chandler and Bate, 2007).
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from pmqn.core.types import Array
from pmqn.evidence.snapshots.blocks import MAX_BLOCKS, block_sums
from pmqn.evidence.snapshots.long_run import long_run_correlation, long_run_variance

MIN_BLOCKS = 40
MIN_FREEDOM = 8
MAX_MIXED = 256
"""Beyond this many parameters C is diagonal: no trace could fill in the rest."""
FEW_VISITS = 5


class Influence(NamedTuple):
    """How each block of a trace pulls on the `linked` parameters: those whose correlations are measured."""

    linked: Array  # (parameters,)
    pulls: Array  # (blocks, linked)
    covariance: Array  # (linked, linked) of the estimate, if snapshots were independent
    deviation: Array  # (linked,) of the estimate, as measured
    window: float  # blocks

    def correlation(self, others: Array) -> Array:
        """That of these pulls and (blocks, n) `others`, drawn toward the model's where batches are few."""
        series = np.hstack([self.pulls, others])
        n_blocks, size = series.shape
        length = int(np.clip(self.window, 1, max(n_blocks // 10, 1)))
        trust = 1 / (1 + size * length / (6 * n_blocks))
        deviation = np.sqrt(np.diag(self.covariance))
        model = np.eye(size)
        model[: len(deviation), : len(deviation)] = self.covariance / np.outer(deviation, deviation)
        return trust * long_run_correlation(series, length) + (1 - trust) * model


@dataclass(frozen=True, eq=False)
class Adjustment:
    """C is `mixing`, or ``diag(stretch)`` where that is empty. By default nothing is adjusted."""

    centre: Array
    stretch: Array
    mixing: Array = field(default_factory=lambda: np.zeros((0, 0)))
    temperature: float = 1.0
    inflation: tuple[float, float] = (1.0, 1.0)  # the least and the most, on any parameter's variance
    too_short: bool = False
    influence: Influence | None = None

    @cached_property
    def is_shaped(self) -> bool:
        """Whether C is not the identity, so that `centre` matters."""
        return bool(self.mixing.size or (self.stretch != 1).any())

    def push_forward(self, direction: Array) -> Array:
        return self.mixing @ direction if self.mixing.size else self.stretch * direction

    def pull_back(self, gradient: Array) -> Array:
        return gradient @ self.mixing if self.mixing.size else self.stretch * gradient

    def argument(self, block: Array) -> Array:
        return self.centre + self.push_forward(block - self.centre) if self.is_shaped else block

    def at_temperature(self, temperature: float) -> "Adjustment":
        """The same covariance with another τ, which C makes up for."""
        factor = math.sqrt(temperature / self.temperature)
        return replace(
            self, stretch=factor * self.stretch, mixing=factor * self.mixing, temperature=temperature
        )


def find_adjustment(
    block: Array, scores: Array, covariance: Array, sightings: Array, independent: bool
) -> Adjustment:
    """Measure the correlation at the shares `block`.

    `scores` (blocks, parameters) are centred. `covariance` is what independent snapshots would give, and
    `sightings` counts the jobs seen in each parameter's cell.
    """
    pulls = scores @ covariance
    run = long_run_variance(pulls)
    model_variance = np.diag(covariance)
    seen = sightings > 0
    ratio = np.ones_like(block)
    temperature = 1.0
    inflation = (1.0, 1.0)
    too_short = len(scores) < MIN_BLOCKS and not independent
    if not (independent or too_short) and is_correlated(
        (run.variance / model_variance)[seen], run.freedom[seen]
    ):
        ratio = np.maximum(seen * run.cautious / model_variance, 1)
        temperature = float(np.median(ratio[seen]))
        inflation = (float(ratio[seen].min()), float(ratio[seen].max()))
        too_short = bool((run.freedom[seen & (ratio > 2)] < MIN_FREEDOM).any())
    # Narrowing a demand that was seldom seen would shorten its long upper tail too much.
    often = sightings / np.maximum(ratio, temperature) >= FEW_VISITS
    stretch = np.minimum(np.sqrt(temperature / ratio), np.where(often, np.inf, 1))
    linked = often & (len(block) <= MAX_MIXED)
    model = covariance[np.ix_(linked, linked)]
    measured = np.sqrt(np.minimum(run.cautious, model_variance * ratio))[linked]
    influence = Influence(linked, pulls[:, linked], model, measured, run.window.mean())
    mixing = np.zeros((0, 0))
    if linked.any() and ratio.max() > 1:
        deviation = np.sqrt(model_variance * ratio)[linked]
        sandwich = influence.correlation(pulls[:, :0]) * np.outer(deviation, deviation)
        inflations, axes = linalg.eigh(sandwich, model)
        stretches = np.sqrt(temperature / np.maximum(inflations, 0.25))
        mixing = np.diag(stretch)
        mixing[np.ix_(linked, linked)] = (model @ axes * stretches) @ axes.T
    return Adjustment(block, stretch, mixing, temperature, inflation, too_short, influence)


def centre_by_group(series: Array, groups: Array) -> Array:
    """(samples, columns) `series`, less the mean of each row's group."""
    sums = np.array([np.bincount(groups, column) for column in series.T])
    return series - (sums / np.bincount(groups)).T[groups]


def correlation_times(counts: Array, groups: Array) -> Array:
    """How many snapshots are worth one, along each axis of the counts' spread about their group's mean.

    It takes no model, so it is the same for every fit to these data.
    """
    series = centre_by_group(counts.reshape(len(counts), -1), groups)
    if series.shape[1] <= MAX_MIXED:
        series = series @ np.linalg.eigh(series.T @ series)[1]
    variance = (series**2).sum(axis=0)
    varying = variance > 1e-9 * max(variance.max(), 1)
    run = long_run_variance(block_sums(series[:, varying], math.ceil(len(series) / MAX_BLOCKS)))
    times = run.variance / variance[varying]
    correlated = len(series) >= MIN_BLOCKS and is_correlated(times, run.freedom)
    return np.maximum(times, 1) if correlated else np.ones(1)


def is_correlated(ratio: Array, freedom: Array) -> bool:
    """Whether any variance, or their mean, is further above the model's than chance would put it."""
    if not ratio.size:
        return False
    surprise = (np.cbrt(ratio) - 1) / np.sqrt(2 / (9 * freedom))  # chi-squared, made normal
    return bool(
        surprise.max() > -special.ndtri(0.03 / len(ratio))
        or surprise.mean() > 1.2 + 1.5 / np.sqrt(len(ratio))
    )
