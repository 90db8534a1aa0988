"""A time limit that every long loop under one call can see."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from pmqn.core.errors import InputError

_DEADLINE = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """Whoever set the limit catches this, and keeps the best result so far."""


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    if not (seconds is None or (isinstance(seconds, int | float | np.number) and seconds >= 0)):
        raise InputError(f"time_limit is {seconds!r}, but must be a number of seconds.")
    token = _DEADLINE.set(math.inf if seconds is None else time.monotonic() + seconds)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def check_time(needed: float = 0.0) -> None:
    """Raise unless more than `needed` seconds are left."""
    if time.monotonic() + needed > _DEADLINE.get():
        raise OutOfTime
