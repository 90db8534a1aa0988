"""Anchors: the one known number per class that turns its shares into demands."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmqn.core.arguments import numbers_by_name
from pmqn.core.errors import InputError
from pmqn.core.names import listing
from pmqn.core.servers import Servers
from pmqn.core.types import Array, Numbers

ANCHOR_KINDS = ("think_time", "total_demand", "throughput")


@dataclass(frozen=True, eq=False)
class Anchors:
    """A class's demands at its `summed` stations add up to its value, or else its throughput is that."""

    kinds: tuple[str, ...]
    values: Array  # (classes,)
    summed: Array  # (stations, classes)
    measured: Array  # (classes,) true where the value is the data's own throughput, and so not exact

    @cached_property
    def by_throughput(self) -> Array:
        return self.summed.sum(axis=0) == 0

    @cached_property
    def fixed(self) -> Array:
        """(stations, classes) true where the anchor is the demand itself."""
        return self.summed & (self.summed.sum(axis=0) == 1)


def find_anchors(
    given: Mapping[str, Numbers | None], measured: Array | None, classes: tuple[str, ...], servers: Servers
) -> Anchors:
    """One anchor per class from the arguments in `given`, or else the data's `measured` throughput."""
    table = np.array([numbers_by_name(given[kind], classes, kind, "class") for kind in ANCHOR_KINDS])
    known = ~np.isnan(table)
    if (known.sum(axis=0) > 1).any():
        r = np.argmax(known.sum(axis=0) > 1)
        both = " and ".join(kind for kind, has in zip(ANCHOR_KINDS, known[:, r], strict=True) if has)
        raise InputError(
            f"Class {classes[r]!r} has more than one anchor: the {both} options. They could disagree, so "
            "give one."
        )
    from_data = ~known.any(axis=0) & (False if measured is None else measured > 0)
    table[2, from_data] = np.nan if measured is None else measured[from_data]
    known[2] |= from_data
    if loose := [classes[r] for r in np.flatnonzero(~known.any(axis=0))]:
        if measured is not None:
            raise InputError(
                f"Class {listing(loose, 10)} finishes no request in the time kept, so the data do not show "
                "how fast it moves. Keep more time, or leave the class out with the exclude option."
            )
        example = ", ".join(f"{name!r}: SECONDS" for name in loose[:10])
        raise InputError(
            f"No anchor for class {listing(loose, 10)}: the fit needs one known time or rate per class. "
            "Snapshots show where jobs are, not how fast they move: doubling all of a class's demands "
            "would give the same snapshots. Give each class one of the think_time, total_demand or "
            f"throughput options, such as think_time={{{example}}}."
        )
    if known[0].any() and not servers.has_delay:
        raise InputError(
            "think_time is the demand at a delay station, and there is none. Name that station 'think', or "
            "give it inf in the servers option. If thinking jobs are not listed, read the data with the "
            "population option."
        )
    kinds = tuple(ANCHOR_KINDS[i] for i in known.argmax(axis=0))
    summed = np.outer(servers.is_think, known[0]) | known[1]
    return Anchors(kinds, np.nansum(table, axis=0), summed, from_data)
