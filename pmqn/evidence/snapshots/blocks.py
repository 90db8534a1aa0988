"""A trace reduced to sums over consecutive blocks: enough to measure correlation and to check the fit."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.evidence.snapshots.likelihood import Likelihood
from pmqn.evidence.snapshots.statistics import Tally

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
    tally: Tally
    occupancy: Occupancy | None

    def scores(self, likelihood: Likelihood, shares: Array) -> Array:
        """(blocks, stations, classes) the likelihood's gradient by block, centred."""
        scores = likelihood.at(shares).scores(self.tally)
        return scores - np.multiply.outer(self.sizes, scores.sum(axis=0) / self.sizes.sum())


def block_sums(series: Array, length: int) -> Array:
    dtype = np.float64 if series.dtype.kind == "f" else np.int64
    return np.add.reduceat(series, np.arange(0, len(series), length), dtype=dtype)


def tally_blocks(counts: Array, group: Array, hidden_group: Array, length: int) -> Tally:
    """`group` and `hidden_group` are each snapshot's, from `summarise`."""
    block, n_groups = np.arange(len(counts)) // length, group.max() + 1
    width = n_groups + hidden_group.max() + 1
    hidden_keys = (block * width + n_groups + hidden_group)[hidden_group >= 0]
    keys, sizes = np.unique(np.concatenate([block * width + group, hidden_keys]), return_counts=True)
    starts = np.searchsorted(keys, np.arange(block[-1] + 1) * width)
    constants = keys % width
    return Tally(block_sums(counts, length), starts, constants, np.where(constants < n_groups, -sizes, sizes))


def make_blocks(states: States, populations: Array, group: Array, hidden_group: Array) -> Blocks:
    most = min(MAX_BLOCKS, max(MAX_ENTRIES // states.counts[0].size, 64))
    length = math.ceil(len(states) / most)
    starts = np.arange(0, len(states), length)
    sums = partial(block_sums, length=length)
    occupancy = None
    complete = (hidden_group < 0) & (populations.sum(axis=1) > 0)[group]
    if complete.any():
        common = np.argmax(np.bincount(group[complete]))
        chosen = complete & (group == common)
        jobs = states.counts.sum(axis=2, dtype=np.int64)
        cuts = np.quantile(jobs[chosen][:: max(length // 16, 1)], QUANTILES, axis=0, method="lower").T
        at_most = np.stack([sums((jobs <= cut) & chosen[:, None]) for cut in cuts.T], axis=2)
        occupancy = Occupancy(populations[common], cuts, sums(chosen), sums(jobs * chosen[:, None]), at_most)
    sizes = np.diff(starts, append=len(states))
    times = np.append(states.times[starts], states.times[-1])
    return Blocks(sizes, times, tally_blocks(states.counts, group, hidden_group, length), occupancy)
