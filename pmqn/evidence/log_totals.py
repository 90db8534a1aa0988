"""What the checks need to know of the log from which snapshots were made."""

from typing import NamedTuple

import numpy as np

from pmqn.core.load_test import LoadTest
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.readers.load_tests.from_states import levels_of, window_warnings


class LogTotals(NamedTuple):
    amounts: Array  # (classes, amounts) of the requests that ended in the time kept
    throughput: Array  # (classes,) 0 where it is not known
    warnings: tuple[str, ...]
    window_warnings: tuple[str, ...]
    levels: LoadTest | None  # with those of a ramp that was trimmed


def log_totals(states: States) -> LogTotals | None:
    if (logged := states._logged) is None:
        return None
    return LogTotals(
        logged.of(states.classes).sum(axis=0),
        np.zeros(len(states.classes)) if states.throughput is None else states.throughput,
        logged.warnings,
        window_warnings(states),
        levels_of(states),
    )
