"""Finding the steady part of a load test."""

import numpy as np

from pmqn.core.names import plural
from pmqn.core.types import Array
from pmqn.readers.options import Reading


def steady_by_clients(running: Array, reading: Reading) -> Array:
    """Keep each (snapshots, classes) population that is held a quarter as long as the longest held."""
    changes = np.flatnonzero(np.append(True, np.diff(running, axis=0).any(axis=1)))
    lengths = np.diff(changes, append=len(running))
    levels, level = np.unique(running[changes], axis=0, return_inverse=True)
    held = np.bincount(level.ravel(), lengths) * levels.any(axis=1)
    steady = held >= held.max() / 4
    keep = np.repeat(steady[level.ravel()], lengths)
    if keep.mean() < 0.1:
        reading.note("The number of clients never holds steady, so no ramps were trimmed.")
        return np.ones(len(running), dtype=bool)
    if steady.sum() > 1:
        reading.note(f"The load has {plural(steady.sum(), 'step')}, so the population varies by snapshot.")
    return keep


def steady_by_rate(start: Array, end: Array, times: Array) -> Array:
    """Keep the snapshots between the first and the last stretch with the usual rate of requests."""
    first = start.min()
    last = end.max()
    # Visits under way when logging began or ended are missing.
    margin = min(np.quantile(end - start, 0.99), (last - first) / 20)
    low, high = first + margin, last - margin
    if len(start) >= 1000:
        edges = np.linspace(first, last, 41)
        rates = np.diff(np.searchsorted(np.sort(start), edges))
        usual = np.median(rates[10:30])
        spread = max(1.5 * np.median(np.abs(rates[10:30] - usual)), np.sqrt(usual))
        full = np.flatnonzero(rates >= usual - 2.5 * spread)
        low = max(low, edges[full[0]])
        high = min(high, edges[full[-1] + 1])
    keep = (times >= low) & (times <= high)
    return keep if keep.any() else ~keep
