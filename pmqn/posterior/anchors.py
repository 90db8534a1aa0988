"""Anchors: the one known number a class that turns its shares into demands."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmqn.core.arguments import numbers_by_name, think_stations
from pmqn.core.errors import InputError
from pmqn.core.network import Array, Servers
from pmqn.evidence.snapshots.likelihood import Likelihood

KINDS = ("think_time", "total_demand", "throughput")


@dataclass(frozen=True, eq=False)
class Anchors:
    """A class's demands at its `summed` stations add up to its value, or else its throughput is that."""

    kinds: tuple[str, ...]
    values: Array  # (classes,)
    summed: Array  # (stations, classes)
    measured: Array  # (classes,) true where the value is the data's own throughput

    @property
    def by_throughput(self) -> Array:
        return self.summed.sum(axis=0) == 0

    @property
    def fixed(self) -> Array:
        """(stations, classes) true where the anchor is the demand itself."""
        return self.summed & (self.summed.sum(axis=0) == 1)

    def demands(self, shares: Array, likelihood: Likelihood) -> Array:
        """The demands for (..., stations, classes) shares."""
        scale = self.values / ((shares * self.summed).sum(axis=-2) + self.by_throughput)
        if self.by_throughput.any():
            unscaled = [likelihood.throughput(draw) for draw in shares.reshape(-1, *self.summed.shape)]
            scale = np.where(self.by_throughput, np.reshape(unscaled, scale.shape) / self.values, scale)
        return np.where(self.fixed, self.values, shares * scale[..., None, :])

    def scale_slopes(self, shares: Array, likelihood: Likelihood) -> Array:
        """(classes, stations, classes) derivatives of the log of each class's scale in the log shares."""
        n_classes = shares.shape[1]
        slopes = np.zeros((n_classes, *shares.shape))
        part = shares * self.summed
        slopes[np.arange(n_classes), :, np.arange(n_classes)] = -(
            part / (part.sum(axis=0) + self.by_throughput)
        ).T
        if self.by_throughput.any():
            relative = likelihood.throughput_slopes(shares) / likelihood.throughput(shares)[:, None, None]
            slopes[self.by_throughput] = relative[self.by_throughput]
        return slopes


def find_anchors(
    given: dict[str, Any],
    measured: Array | None,
    stations: Sequence[str],
    classes: Sequence[str],
    servers: Servers,
) -> Anchors:
    """One anchor a class from the arguments in `given`, or else the data's `measured` throughput."""
    table = np.array([numbers_by_name(given[kind], classes, kind, "class") for kind in KINDS])
    known = ~np.isnan(table)
    for r in np.flatnonzero(known.sum(axis=0) > 1).tolist():
        both = " and ".join(kind for kind, has in zip(KINDS, known[:, r], strict=True) if has)
        raise InputError(
            f"Class {classes[r]!r} has more than one anchor: {both}. They could disagree, so give one."
        )
    from_data = ~known.any(axis=0) & (False if measured is None else measured > 0)
    table[2, from_data] = np.nan if measured is None else measured[from_data]
    known[2] |= from_data
    loose = [repr(classes[r]) for r in np.flatnonzero(~known.any(axis=0)).tolist()]
    if loose:
        raise InputError(
            f"No anchor for class {', '.join(loose[:10])}{', ...' * (len(loose) > 10)}. Snapshots show "
            "where jobs are, not how fast they move: doubling all of a class's demands would give the same "
            "snapshots. Give each class one of think_time, total_demand or throughput (--think-time, "
            "--total-demand or --throughput on the command line)."
        )
    if known[0].any() and not servers.has_delay:
        raise InputError(
            "think_time is the demand at a delay station, and there is none. Name that station 'think', or "
            "give it inf in servers. If thinking jobs are not listed, read the data with population."
        )
    summed = np.outer(think_stations(stations, servers), known[0]) | known[1]
    return Anchors(tuple(KINDS[i] for i in known.argmax(axis=0)), np.nansum(table, axis=0), summed, from_data)
