"""A load test over time, whichever tool recorded it: who was running, and which requests were under way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.types import Array
from pmqn.readers.timelines.spans import Spans

PERCENTILES = (10.0, 25.0, 50.0, 75.0, 90.0, 95.0, 99.0, 99.9)


@dataclass(frozen=True)
class Timeline:
    classes: Sequence[str]
    users: Spans
    requests: Spans
    origin: datetime | None  # the date at time 0
    tick: float = 0.0  # the seconds between counts of the users, or 0 where each user's times are known
    itemised: bool = True  # whether each span of `requests` is one request
    # Where requests are not itemised: by percent, spans whose amount is the percentile over that span.
    percentiles: Mapping[float, Spans] = field(default_factory=dict)

    @property
    def extent(self) -> tuple[float, float]:
        return float(self.requests.start.min()), float(self.requests.end[-1])


def between_counts(times: Array) -> tuple[Array, Array, float]:
    """The start and end of the stretch that each of the sorted `times` stands for, and their usual gap."""
    gaps = np.diff(times)
    tick = float(np.median(gaps)) if gaps.size else 1.0
    middles = times[:-1] + gaps / 2
    paused = gaps > 5 * tick  # between appended runs
    start = np.append(times[0] - tick / 2, np.where(paused, times[1:] - tick / 2, middles))
    end = np.append(np.where(paused, times[:-1] + tick / 2, middles), times[-1] + tick / 2)
    return start, end, tick


class Misleading(InputError):
    """The test would give wrong figures however it was read, even as snapshots."""


def open_test(evidence: str, fix: str) -> InputError:
    return Misleading(
        f"This is an open (arrival-rate) test: {evidence}. pmqn fits closed tests, in which a set number "
        f"of users each wait for their answer. {fix}"
    )
