"""Columns of times, and the range of them that the user asks for."""

import math
import numbers
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from pmqn.data.column import Column, clean
from pmqn.data.dates import EPOCH, is_time_of_day, parse_date, parse_dates
from pmqn.data.quantities import finite_numbers, looks_numeric
from pmqn.data.reading import SECONDS, Reading
from pmqn.errors import InputError
from pmqn.network import Array


class Clock(NamedTuple):
    """How times relate to the calendar."""

    origin: datetime | None = None
    """The date at time 0, or None where times are plain numbers."""
    unit: float = 1.0
    """Seconds in one unit of time."""
    day_first: bool = False


def parse_times(column: Column, reading: Reading) -> tuple[Array, Clock]:
    """The time of each cell: numbers as they are, and dates as seconds since the earliest."""
    head = [clean(cell) for cell in column.cells[:100].to_pylist()]
    if 2 * sum(map(looks_numeric, head)) >= sum(map(bool, head)):
        return finite_numbers(column, reading), Clock()
    dates = parse_dates(column, reading)
    return (dates.microseconds - dates.microseconds.min()) / 1e6, Clock(dates.first, 1.0, dates.day_first)


def unix_unit(times: Array) -> str | None:
    """The unit in which these numbers are Unix times between 2001 and 2096, if there is one."""
    typical = float(np.median(times[:: len(times) // 1000 + 1]))
    return next((unit for unit in ("s", "ms", "us", "ns") if 1e9 <= typical * SECONDS[unit] < 4e9), None)


def unix_date(seconds: float) -> datetime:
    return EPOCH + timedelta(seconds=seconds)


def time_range(clock: Clock, reading: Reading) -> tuple[float, float]:
    """The start and end options as times."""
    start = -math.inf if reading.start is None else _as_time(reading.start, "start", clock)
    end = math.inf if reading.end is None else _as_time(reading.end, "end", clock)
    if start > end:
        raise InputError(f"The start ({reading.start}) is after the end ({reading.end}). Swap them.")
    return start, end


def outside_range(first: float, last: float, clock: Clock) -> InputError:
    origin = f", where 0 is {clock.origin}" if clock.origin else ""
    return InputError(
        f"No snapshot lies between the start and end options: times run from {first:.15g} to "
        f"{last:.15g}{origin}."
    )


def _as_time(value: Any, option: str, clock: Clock) -> float:
    text = str(value).strip()
    try:
        if not math.isnan(number := float(value if isinstance(value, numbers.Real) else text)):
            return number
    except (ValueError, OverflowError):
        pass
    date = parse_date(text, clock.day_first)
    if date is None:
        raise InputError(
            f"The {option} option is {text!r}, but must be a number or a date such as 2026-03-31 14:05:09."
        )
    if clock.origin is None:
        raise InputError(f"The {option} option is a date, but the times are plain numbers. Give a number.")
    if is_time_of_day(text):
        date = datetime.combine(clock.origin.date(), date.time())
    if date.tzinfo is None:
        date = date.replace(tzinfo=clock.origin.tzinfo)
    return (date - clock.origin).total_seconds() / clock.unit
