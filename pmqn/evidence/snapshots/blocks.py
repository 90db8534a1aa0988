"""A trace reduced to sums over consecutive blocks: enough to measure correlation and to check the fit."""

import math
from dataclasses import dataclass

import numpy as np

from pmqn.core.network import Array
from pmqn.core.states import States
from pmqn.evidence.snapshots.likelihood import Likelihood

MAX_BLOCKS = 2048
MAX_ENTRIES = 2**22
QUANTILES = (0.1, 0.35, 0.65, 0.9, 0.97)


@dataclass(frozen=True, eq=False)
class Occupancy:
    """How full each station was, in the complete snapshots of the most common population."""

    population: Array  # (classes,)
    cuts: Array  # (stations, cuts) numbers of jobs
    sizes: Array  # (blocks,)
    jobs: Array  # (blocks, stations)
    at_most: Array  # (blocks, stations, cuts) snapshots with no more jobs than the cut


@dataclass(frozen=True, eq=False)
class Blocks:
    sizes: Array  # (blocks,) snapshots
    times: Array  # (blocks + 1,) when each began, then the last snapshot's time
    counts: Array  # (blocks, stations, classes)
    groups: Array  # (3, entries) a block, a row of the populations, and the snapshots in both
    hidden_groups: Array  # the same for the hidden groups
    completions: Array | None  # (blocks, classes)
    occupancy: Occupancy | None

    def scores(self, likelihood: Likelihood, shares: Array) -> Array:
        """(blocks, stations, classes) jobs seen less jobs expected: the likelihood's gradient, by block."""
        scores = self.counts.astype(np.float64)
        block, group, size = self.groups
        np.add.at(scores, block, -size[:, None, None] * likelihood.full_terms(shares)[1][group])
        if self.hidden_groups.size:
            block, group, size = self.hidden_groups
            means = np.concatenate([means for _, means in likelihood.hidden_terms(shares)])
            np.add.at(scores, block, size[:, None, None] * means[group])
        return scores - np.multiply.outer(self.sizes, scores.sum(axis=0) / self.sizes.sum())

    def completion_scores(self, likelihood: Likelihood, shares: Array, classes: Array) -> Array:
        """(blocks, those classes) a block's share of the completions, less the share expected at its load."""
        assert self.completions is not None
        seen, expected = self.completions[:, classes], np.zeros((len(self.sizes), np.count_nonzero(classes)))
        block, group, size = self.groups
        np.add.at(expected, block, size[:, None] * likelihood.throughputs(shares)[:, classes][group])
        return seen / seen.sum(axis=0) - expected / expected.sum(axis=0)


def make_blocks(states: States, populations: Array, group: Array, hidden_group: Array) -> Blocks:
    """`group` and `hidden_group` are each snapshot's, from `pmqn.evidence.snapshots.statistics.summarise`."""
    most = min(MAX_BLOCKS, max(MAX_ENTRIES // states.counts[0].size, 64))
    length = math.ceil(len(states) / most)
    starts, block = np.arange(0, len(states), length), np.arange(len(states)) // length

    def sums(series: Array) -> Array:
        return np.add.reduceat(series, starts, dtype=np.float64 if series.dtype.kind == "f" else np.int64)

    def tally(labels: Array) -> Array:
        width = max(labels.max(), 0) + 1
        keys, sizes = np.unique((block * width + labels)[labels >= 0], return_counts=True)
        return np.array([keys // width, keys % width, sizes])

    occupancy, complete = None, (hidden_group < 0) & (populations.sum(axis=1) > 0)[group]
    if complete.any():
        common = np.argmax(np.bincount(group[complete]))
        chosen = complete & (group == common)
        jobs = states.counts.sum(axis=2, dtype=np.int64)
        cuts = np.quantile(jobs[chosen][:: max(length // 16, 1)], QUANTILES, axis=0, method="lower").T
        at_most = np.stack([sums((jobs <= cut) & chosen[:, None]) for cut in cuts.T], axis=2)
        occupancy = Occupancy(populations[common], cuts, sums(chosen), sums(jobs * chosen[:, None]), at_most)
    return Blocks(
        np.diff(starts, append=len(states)),
        np.append(states.times[starts], states.times[-1]),
        sums(states.counts),
        tally(group),
        tally(hidden_group),
        None if states.completion_rate is None else sums(states.completion_rate),
        occupancy,
    )
