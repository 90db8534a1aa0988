"""Columns of times, and the range of them that the user asks for."""

import contextlib
import math
import numbers
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.types import Array
from pmqn.core.wording.figures import in_full
from pmqn.readers.cells.column import Column, clean
from pmqn.readers.cells.dates import COMPACT, EPOCH, TIME_OF_DAY, parse_date, parse_dates
from pmqn.readers.cells.numbers import finite_numbers, looks_numeric
from pmqn.readers.options import SECONDS, Bound, Reading


class Clock(NamedTuple):
    """How times relate to the calendar."""

    origin: datetime | None = None
    """The date at time 0, or None where times are plain numbers."""
    unit: float = 1.0
    """Seconds in one unit of time."""


def parse_times(column: Column, reading: Reading) -> tuple[Array, Clock]:
    """The time of each cell: numbers as they are, and dates as seconds since the earliest."""
    head = [text for text in map(clean, column.cells[:100].to_pylist()) if text]
    if 2 * sum(map(looks_numeric, head)) >= len(head) and not (head and all(map(COMPACT.fullmatch, head))):
        return finite_numbers(column, reading), Clock()
    microseconds, first = parse_dates(column, reading)
    return (microseconds - microseconds.min()) / 1e6, Clock(first)


def unix_unit(times: Array) -> str | None:
    """The unit in which these numbers are Unix times between 2001 and 2096, if there is one."""
    typical = float(np.median(times[:: len(times) // 1000 + 1]))
    return next((unit for unit in ("s", "ms", "us", "ns") if 1e9 <= typical * SECONDS[unit] < 4e9), None)


def time_range(clock: Clock, first: float, last: float, reading: Reading) -> tuple[float, float]:
    """The start and end options as times. Of several meanings, the one nearest to the data stands."""

    def distance(time: float) -> float:
        return max(first - time, time - last, 0)

    start, end = (
        default if value is None else min(_meanings(value, option, clock, first, last, reading), key=distance)
        for value, option, default in ((reading.start, "start", -math.inf), (reading.end, "end", math.inf))
    )
    if start > end:
        raise InputError(f"The start ({reading.start}) is after the end ({reading.end}). Swap them.")
    return start, end


def outside_range(first: float, last: float, clock: Clock) -> InputError:
    origin = f", where 0 is {clock.origin}" if clock.origin else ""
    return InputError(
        f"No snapshot lies between the start and end options: times run from {in_full(first)} to "
        f"{in_full(last)}{origin}."
    )


def _meanings(
    value: Bound, option: str, clock: Clock, first: float, last: float, reading: Reading
) -> list[float]:
    """The times that a bound could stand for, the plainest first."""
    text = str(value).strip()
    origin = clock.origin
    number = math.nan
    with contextlib.suppress(ValueError, OverflowError):
        number = float(value if isinstance(value, numbers.Real) else text)
    if not math.isnan(number) and not (origin and COMPACT.fullmatch(text)):
        if origin and (unit := unix_unit(np.array([number]))):
            return [number, (number * SECONDS[unit] - (origin - EPOCH).total_seconds()) / clock.unit]
        return [number]
    orders = (False, True) if reading.day_first is None else (reading.day_first,)
    dates = [date for day_first in orders if (date := parse_date(text, day_first))]
    if not dates:
        raise InputError(
            f"The {option} option is {text!r}, but must be a number or a date such as 2026-03-31 14:05:09."
        )
    if origin is None:
        raise InputError(f"The {option} option is a date, but the times are plain numbers. Give a number.")
    if TIME_OF_DAY.fullmatch(text):
        days = [(origin + timedelta(seconds=time * clock.unit)).date() for time in (first, last)]
        dates = [datetime.combine(day, dates[0].time()) for day in days]
    dates = [date.replace(tzinfo=date.tzinfo or origin.tzinfo) for date in dates]
    return [(date - origin).total_seconds() / clock.unit for date in dates]
