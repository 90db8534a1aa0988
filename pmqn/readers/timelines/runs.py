"""The runs of a test that were appended to one log."""

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.types import Array
from pmqn.readers.options import Reading
from pmqn.readers.timelines.clients import successive
from pmqn.readers.timelines.visits import Visits

_MOST_RUNS = 100
_SAMPLED_CLIENTS = 100


def find_runs(visits: Visits, reading: Reading) -> Array:
    """(rows,) the number of each request's run. Runs are parted by silences far longer than all others."""
    if (visits.end - visits.start).max() < 1e-12:
        raise InputError("Every request has a duration of zero. Log times with a finer resolution.")
    order = np.argsort(visits.start)
    start, reach = visits.start[order], np.maximum.accumulate(visits.end[order])
    silences = start[1:] - reach[:-1]
    # In a run each client makes several requests, so a paced test's bursts are not taken for runs.
    n_clients = 4 if visits.clients is None else visits.clients.max() + 1
    most = min(_MOST_RUNS, max(len(start) // (5 * n_clients), 1), len(silences) // 10)
    longest = -np.sort(-silences)[: most + 1]
    least = max(1.0, 2 * _usual_pause(visits))
    for n_pauses in np.flatnonzero(longest[:-1] > np.maximum(3 * longest[1:], least))[::-1] + 1:
        breaks = np.flatnonzero(silences >= longest[n_pauses - 1])
        lengths = reach[np.append(breaks, -1)] - start[np.append(0, breaks + 1)]
        if n_pauses <= 2 or np.median(lengths) >= 5:
            reading.note(
                f"The file holds {n_pauses + 1} runs, with pauses of {longest[n_pauses - 1]:.6g} s or more "
                "between them, which are not think time."
            )
            return np.searchsorted(start[breaks + 1], visits.start, "right")
    return np.zeros(len(start), dtype=np.int64)


def _usual_pause(visits: Visits) -> float:
    """Users who start together fall silent together, for about this long."""
    if visits.clients is None:
        return 0.0
    rows = np.flatnonzero(visits.clients < _SAMPLED_CLIENTS)
    before, after = successive(visits.clients[rows], visits.start[rows])
    return float(np.median(visits.start[rows[after]] - visits.end[rows[before]])) if before.size else 0.0
