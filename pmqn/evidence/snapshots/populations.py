"""Each snapshot's population, and the rule for snapshots that miscount it."""

import shlex

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.core.wording.figures import in_full

REACH = 2
WINDOW = 20
COMMON = 0.25
NOT_CLOSED = (
    "If thinking jobs are not listed, read the data with the population option. Or the system may not be "
    "closed."
)


def drop_miscounts(states: States) -> tuple[States, Array]:
    """The snapshots that do not miscount their population, and the population of each."""
    populations, keep = find_populations(states)
    if not keep.any():
        raise InputError("No snapshot adds up to the population. Correct the population, or leave it out.")
    return (states, populations) if keep.all() else (states[keep], populations[keep])


def refuse_lost_class(states: States, populations: Array) -> None:
    """Refuse a class of `states` that is in none of the `populations` that `drop_miscounts` kept."""
    is_lost = ~populations.any(axis=0)
    if is_lost.any() and (is_lost := is_lost & states.counts.any(axis=(0, 1))).any():
        name = states.classes[is_lost.argmax()]
        rows = states.counts[:, :, is_lost.argmax()].any(axis=1)
        raise InputError(
            f"Class {name!r} has a job in only {rows.sum():,} of {len(states):,} snapshots, first at time "
            f"{in_full(states.times[rows][0])}. Such a snapshot is dropped as a miscount, since its total "
            "differs from its neighbours'. Leave the class out with the exclude option "
            f"(--exclude {shlex.quote(name)})."
        )


def find_populations(states: States) -> tuple[Array, Array]:
    """Return each snapshot's population (samples, classes), and which snapshots to keep.

    A sampler that is not atomic counts a moving job twice, or not at all. Nothing says where, so such a
    snapshot is dropped. With a declared population, that is one which misses it by up to `REACH` jobs per
    class. Without, it is one whose total is rare nearby, while a total within `REACH` is common.
    """
    totals = states.counts.sum(axis=1, dtype=np.int64)
    complete: Array = np.ones(len(totals), bool)
    if states.observed is not None:
        complete &= states.observed.all(axis=1)
    if states.population is not None:
        population = np.broadcast_to(states.population, totals.shape)
        keep = np.ones(len(totals), bool)
    elif complete.all():
        return totals, ~_strays(totals)
    elif complete.any():
        keep = ~complete
        keep[complete] = ~_strays(totals[complete])
        population = _nearest(totals, np.flatnonzero(keep & complete))
    else:
        raise InputError("No snapshot saw every station, so the population is unknown. Give population.")
    excess = np.where(complete[:, None], totals - population, np.maximum(totals - population, 0))
    far = keep & (np.abs(excess) > REACH).any(axis=1)
    if far.any():
        row = int(np.argmax(far))
        r = int(np.argmax(np.abs(excess[row])))
        raise InputError(
            f"The snapshot at time {in_full(states.times[row])} has {totals[row, r]} jobs of class "
            f"{states.classes[r]!r}, but the population is {population[row, r]}. Correct the population, "
            "or cut the time range to where it holds."
        )
    return population, keep & ~excess.any(axis=1)


def _strays(totals: Array) -> Array:
    varying = [column for column in totals.T if column.min() < column.max()]
    return np.any([_strays_of_class(column) for column in varying] or [np.zeros(len(totals), bool)], axis=0)


def _strays_of_class(totals: Array) -> Array:
    """A total is common where it makes up a quarter of the snapshots within `WINDOW` on either side."""
    n = len(totals)
    rows = np.arange(len(totals))
    first = np.maximum(rows - WINDOW, 0)
    last = np.minimum(rows + WINDOW, n - 1)
    keys = np.sort(totals * n + rows)  # by value, then by position, so that bisection counts a window

    def is_common(values: Array, at: Array) -> Array:
        start, end = np.searchsorted(keys, [values * n + first[at], values * n + last[at] + 1])
        return end - start >= COMMON * (last[at] - first[at] + 1)

    stray = np.zeros(n, bool)
    rare = rows[~is_common(totals, rows)]
    for offset in range(-REACH, REACH + 1):
        stray[rare] |= is_common(totals[rare] + offset, rare)
    return stray


def _nearest(totals: Array, known: Array) -> Array:
    """The totals of the row in `known` that is nearest to each row."""
    return totals[known[np.searchsorted((known[1:] + known[:-1]) / 2, np.arange(len(totals)))]]
