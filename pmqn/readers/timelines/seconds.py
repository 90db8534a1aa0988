"""Whether durations with no stated unit are seconds.

Milliseconds that are read as seconds usually keep the clients busy for more than all of the time. Under a
light load they do not, so seconds need evidence of their own.
"""

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.types import Array
from pmqn.core.wording.figures import figure
from pmqn.readers.options import Reading
from pmqn.readers.timelines.clients import ROUNDING, successive

_FEWEST_ROWS = 10
_QUICKEST_MS = 0.5  # a typical request over a network takes longer


def confirm_seconds(
    name: str, stamps: Array, durations: Array, clients: Array | None, n_jobs: int, reading: Reading
) -> None:
    """Refuse the column `name`, or warn of it, if its (rows,) durations could as well be milliseconds."""
    if len(durations) < _FEWEST_ROWS or np.mean(durations) < _QUICKEST_MS:
        return
    # Unless the stamps wait for them, durations would not fill nearly all of the time and no more.
    if 0.7 * n_jobs * np.ptp(stamps) < durations.sum() < 1.05 * n_jobs * (np.ptp(stamps) + durations.max()):
        return
    delays_next = None if clients is None else _delay_next_request(stamps, durations, clients)
    if delays_next:
        return
    finding = (
        f"Column {name!r} states no unit, and its mean of {figure(durations.mean())} could be seconds, or ms "
        "under a light load."
    )
    fix = "Say which with the duration_unit option: --duration-unit s or --duration-unit ms."
    if delays_next is False or not (durations % 1).any():
        raise InputError(f"{finding} {fix}")
    # A simulator writes every digit, and has one unit of time.
    if np.allclose(durations, durations.round(6), rtol=0, atol=1e-9):
        reading.warn(f"{finding} It was read as seconds. {fix}")


def _delay_next_request(stamps: Array, durations: Array, clients: Array) -> bool | None:
    """Whether a client's stamps lie further apart around a longer request, or None if it does not show."""
    before, after = successive(clients, stamps)
    gaps = stamps[after] - stamps[before]
    if len(gaps) < _FEWEST_ROWS - 1:
        return None
    rounding = ROUNDING if ((stamps - stamps.min()).round(3) % 1).any() else 1.0
    usual = gaps <= 10 * np.quantile(gaps, 0.9)  # not across a pause between runs
    verdicts = [  # the stamps may be starts or ends
        _follows(gaps[usual], durations[rows[usual]], clients[rows[usual]], rounding)
        for rows in (before, after)
    ]
    return True if any(verdicts) else False if verdicts == [False, False] else None


def _follows(gaps: Array, durations: Array, clients: Array, rounding: float) -> bool | None:
    # Requests that took no time to speak of would often seem to run into the next.
    by_chance = np.mean([(np.roll(durations, shift) > gaps + rounding).sum() for shift in (1, 2, 3, 5)])
    overlaps = (durations > gaps + rounding).sum()
    if by_chance >= 8 and overlaps < by_chance / 8:
        return True
    counts = np.maximum(np.bincount(clients), 1)
    x, y = (values - (np.bincount(clients, values) / counts)[clients] for values in (durations, gaps))
    if (squares := x @ x) < 1e-12:
        return None
    slope = float(x @ y / squares)
    error = float(np.sqrt(np.mean((y - slope * x) ** 2) / squares))
    if slope > max(4 * error, 0.3):
        return True
    return False if slope + 4 * error < 1 else None
