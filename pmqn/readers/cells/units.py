"""The stamps and durations of a log, in seconds."""

import re
from datetime import timedelta

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.types import Array
from pmqn.readers.cells.clock import Clock, parse_times, unix_unit
from pmqn.readers.cells.column import Column
from pmqn.readers.cells.dates import EPOCH
from pmqn.readers.cells.header import split_unit
from pmqn.readers.cells.numbers import LARGEST, finite_numbers, parse_numbers
from pmqn.readers.options import SECONDS, Reading

_ELAPSED = re.compile(r"(?:(\d{1,5}) days?,? )?(\d{1,5}):(\d\d):(\d\d(?:\.\d+)?)")


def stated_unit(column: Column, option: str | None) -> str | None:
    return column.unit or option or split_unit(column.name)[1]


def read_stamps(columns: list[Column], reading: Reading) -> tuple[list[Array], Clock, str | None]:
    """Each column's (rows,) times, their clock, and the first column's unit where that is known.

    Dates and Unix times count from the earliest stamp. Other numbers keep their zero.
    """
    parsed = [parse_times(column, reading) for column in columns]
    stated = [stated_unit(column, reading.time_unit) for column in columns]
    times, origins, units = [], [], []
    for column, (values, clock), unit in zip(columns, parsed, stated, strict=True):
        origin = clock.origin
        unix = None if origin else unix_unit(values)
        if unix and unit in (None, unix):
            reading.note(f"Took column {column.name!r} as Unix time in {unix}.")
            column.refuse(
                np.abs(values * SECONDS[unix] - 2.5e9) > 2e9,
                "which is far from the other stamps. Fix or delete the row.",
            )
            origin = EPOCH + timedelta(seconds=values.min() * SECONDS[unix])
            unit = unix
            values = values - values.min()
        unit = "s" if clock.origin else unit or next(filter(None, stated), None)
        if unit is None and values.min() > 36526 and values.max() < 73050 and 0 < np.ptp(values) < 2:
            raise InputError(
                f"Column {column.name!r} looks like a spreadsheet's dates, which count days. "
                "Say whether it is with the time_unit option: --time-unit d or --time-unit s."
            )
        if unit is None:
            reading.note("Took the log's times as seconds. If they are not, set the time_unit option.")
        times.append(values[column.codes] * SECONDS[unit or "s"])
        origins.append(origin)
        units.append(unit)
    if len({origin is None for origin in origins}) > 1:
        raise InputError(
            f"Only one of the columns {columns[0].name!r} and {columns[1].name!r} holds dates or Unix "
            "times. Write both alike, or name the other as a duration with --columns duration=NAME."
        )
    if origins[0] is not None and origins[-1] is not None:
        times[-1] = times[-1] + (origins[-1] - origins[0]).total_seconds()
    return times, Clock(origins[0]), units[0]


def read_durations(
    column: Column, stamps: Array, stamp_unit: str | None, n_jobs: int | None, reading: Reading
) -> Array:
    """(rows,) durations. A unit that is not stated is inferred from how busy it makes `n_jobs` jobs."""
    if _ELAPSED.fullmatch(column.text(0)):
        matches = [_ELAPSED.fullmatch(text) for text in column.texts]
        column.refuse([not match for match in matches], "but the first row has the form 00:00:01.5. Fix it.")
        parts = np.array([[float(part) for part in match.groups("0")] for match in matches if match])
        return (parts @ [86400, 3600, 60, 1])[column.codes]
    values = finite_numbers(column, reading)
    column.refuse(values < 0, "but a duration cannot be negative. Fix or delete the row.")
    durations = values[column.codes]
    unit = stated_unit(column, reading.duration_unit)
    available = np.ptp(stamps) * (n_jobs or 0)  # the most time that the jobs could be busy for
    if unit and not stamp_unit and durations.sum() * SECONDS[unit] < available / 1000:
        raise _unknown_stamp_unit(column)
    if unit is None:
        stamp_unit = "s" if stamp_unit == "d" else stamp_unit
        unit = stamp_unit or "s"
        if n_jobs and np.ptp(stamps) > 1e-9 and durations.any():
            unit = _plausible_unit(column, durations.sum() / np.ptp(stamps) / n_jobs, stamp_unit)
            if unit == "s":
                _refuse_coarse_seconds(column, durations, stamps)
        reading.note(
            f"Took column {column.name!r} to be in {unit}. If it is not, set the duration_unit option."
        )
    return durations * SECONDS[unit]


def check_seconds(spans: Array, column: Column, reading: Reading) -> None:
    """Check (rows,) ends less starts, which were taken as seconds, against a column of durations."""
    values = parse_numbers(column, reading)[column.codes]
    known = np.abs(values) < LARGEST
    seconds = values[known].sum() * SECONDS[stated_unit(column, None) or "s"]
    if 0 < 500 * seconds < spans[known].sum():
        raise _unknown_stamp_unit(column)


def _unknown_stamp_unit(durations: Column) -> InputError:
    return InputError(
        f"The durations in column {durations.name!r} are too short for the time stamps to be in seconds. "
        "State the stamps' unit with the time_unit option, such as --time-unit ms."
    )


def _refuse_coarse_seconds(column: Column, durations: Array, stamps: Array) -> None:
    """A log that keeps fractions of a second in its stamps would hardly round its durations to seconds."""
    offsets = stamps - stamps.min()
    if len(durations) >= 20 and not (durations % 1).any() and np.abs(offsets - offsets.round()).max() > 1e-3:
        raise InputError(
            f"Column {column.name!r} holds whole numbers, which could be seconds, or ms under a light load. "
            "Say which with the duration_unit option: --duration-unit s or --duration-unit ms."
        )


def _plausible_unit(column: Column, busy_share: float, stamp_unit: str | None) -> str:
    """Jobs are busy at most all of the time, and units lie a thousand apart, so only one can fit."""
    alike = stamp_unit or "s"
    # A share a little over 1 points to a wrong population, which gets its own message.
    if 0.001 < busy_share * SECONDS[alike] <= 5 or (stamp_unit == "s" and busy_share <= 5):
        return alike
    fitting = [unit for unit in ("s", "ms", "us", "ns") if 0.005 < busy_share * SECONDS[unit] <= 1.02]
    if stamp_unit is None or not fitting:
        raise InputError(
            f"If column {column.name!r} had the unit of the time stamps, each job would be busy for "
            f"{busy_share * SECONDS[alike]:.2%} of the time. Check the population, or state both units, "
            "such as --time-unit ms --duration-unit s."
        )
    return fitting[0]
