"""Telling k6's open executors from its closed ones. The output does not name them, so their effects must."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmqn.core.types import Array
from pmqn.core.wording.figures import in_full
from pmqn.readers.load_tests.timeline import open_test
from pmqn.readers.options import Reading
from pmqn.readers.timelines.spans import Spans

_FIX = "Run it with the ramping-vus or constant-vus executor."
_IF_OPEN = f"If it used an arrival-rate executor, it is an open test, and its users mean nothing. {_FIX}"


class Signs(NamedTuple):
    scenarios: list[str]
    vus: Array  # (counts,) in order of time
    allocated: float  # vus_max, or 0 if it was not logged
    tick: float
    drops: Array  # the times of dropped_iterations
    iterations: Spans
    is_coarse: bool  # whether times are whole seconds

    @property
    def has_spare_vus(self) -> bool:
        """A closed test that runs to its end uses all the VUs that it allocates."""
        return bool(self.vus.max() < 0.9 * self.allocated - 1)

    @property
    def busy_share(self) -> float:
        """The share of the VUs' time that was spent in iterations, or 1 if too few of them ended to tell."""
        if len(self.iterations.start) < max(30, 5 * self.vus.max()):
            return 1.0
        return float(
            (self.iterations.end - self.iterations.start).sum() / max(self.vus.sum() * self.tick, 1e-9)
        )


def refuse_arrival_rate(signs: Signs, reading: Reading) -> None:
    if evidence := next(_evidence(signs), None):
        raise open_test(f"{evidence}, as under k6's arrival-rate executors", _FIX)
    if signs.busy_share < 0.75:
        reading.warn(
            f"The VUs are in an iteration for only {signs.busy_share:.0%} of the time, so the test was "
            f"taken as closed and paced, as by minIterationDuration. {_IF_OPEN}"
        )
    elif signs.has_spare_vus and len(signs.scenarios) == 1:
        reading.note(
            f"Only {in_full(signs.vus.max())} of {in_full(signs.allocated)} VUs ran, so the test was "
            f"taken as closed and stopped early. {_IF_OPEN}"
        )


def _evidence(signs: Signs) -> Iterator[str]:
    vus, iterations = signs.vus, signs.iterations
    # A closed executor drops iterations too, but only once, when its time runs out.
    if len(np.unique(signs.drops // 1)) > max(len(signs.scenarios), 2):
        yield "iterations were dropped again and again"
    moves = np.diff(vus)
    turns = np.count_nonzero(np.diff(np.sign(moves[moves != 0])))
    if turns > max(5, len(vus) / (10 if signs.has_spare_vus else 5)):
        yield "vus goes up and down all the time"
    # On a closed ramp the numbers of VUs that start in two successive seconds differ by one at most.
    jumps = (np.abs(np.diff(moves)) >= np.maximum(2, 0.3 * moves[1:])) & (moves[1:] >= 0) & (moves[:-1] >= 0)
    if signs.has_spare_vus and jumps.sum() > max(4, len(vus) / 6) and np.mean(moves != 0) > 0.5:
        yield "vus rises unevenly and never reaches vus_max"
    if not signs.is_coarse and vus.max() > 1:
        for job_class, name in enumerate(signs.scenarios):
            if _start_by_the_clock(iterations.take(iterations.classes == job_class)):
                yield f"the iterations of {name!r} start by the clock"
    if signs.busy_share < 0.75 and not moves[1:-1].any():
        rates = np.histogram(iterations.start, 6)[0][1:-1]
        if rates.max() > 1.5 * rates.min():
            yield "a fixed number of VUs are often idle, and the rate of iterations changes"


def _start_by_the_clock(iterations: Spans) -> bool:
    """Whether iterations start at even gaps, and not when another has just ended."""
    if len(iterations.start) < 30:
        return False
    start = np.sort(iterations.start)
    gaps = np.diff(start)
    is_even = np.abs(np.diff(gaps)) < 0.1 * gaps[1:] + 0.001
    since_end = start - iterations.end[np.maximum(np.searchsorted(iterations.end, start + 1e-4) - 1, 0)]
    return bool(np.median(gaps) > 0.004 and is_even.mean() > 0.8 and np.mean(np.abs(since_end) < 0.001) < 0.5)
