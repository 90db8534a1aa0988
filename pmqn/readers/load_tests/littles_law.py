"""Completing and checking a table by Little's law: users = throughput × (response time + think time)."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import plural
from pmqn.core.types import Array
from pmqn.core.wording.figures import apart
from pmqn.readers.options import Reading

_ROLES = ("throughput", "response_time", "think_time")
_RATE_UNITS = {1.0: "per second", 1 / 60: "per minute", 1 / 3600: "per hour"}
_TIME_UNITS = {1.0: "in s", 1e-3: "in ms", 1e-6: "in us"}
# By how much of a cycle a row may miss the law without a warning, and without an error.
_CLOSE, _FAR = 0.1, 0.35
_FAILURES_MATTER = 0.02


class Figure(NamedTuple):
    """A column's (rows,) numbers as they are written, with NaN for blanks."""

    name: str
    values: Array
    unit: float | None

    def scaled(self) -> Array:
        return self.values * (self.unit or 1.0)

    def rounding(self) -> Array:
        """(rows,) the relative standard error that the column's last digit leaves."""
        known = self.values[self.values > 0]
        for digits in range(10):
            if np.allclose(known, known.round(digits), rtol=1e-12, atol=0):
                return 10.0**-digits / np.sqrt(12) / np.where(self.values > 0, self.values, np.nan)
        return np.zeros(len(self.values))


def complete(
    figures: Mapping[str, Figure],
    failed: Array,
    counts_failures: bool,
    place: Callable[[int], str],
    reading: Reading,
) -> tuple[dict[str, Array], bool]:
    """The (rows,) figures of a LoadTest, and whether think times had to be assumed."""
    users = figures["users"].values
    blank = Figure("", np.full(len(users), np.nan), 1.0)
    given = [figures.get(role, blank) for role in _ROLES]
    good = np.where(failed < 1, 1 - failed, np.nan)
    for figure in given[:2]:
        if (zero := (figure.values == 0) & (failed < 1)).any():
            raise InputError(
                f"In {place(int(zero.argmax()))}, column {figure.name!r} is 0, but users were running. "
                "Give more digits, or delete the row."
            )
    if (lacking := np.isnan(given[0].values) & np.isnan(given[1].values) & (failed < 1)).any():
        raise InputError(
            f"In {place(int(lacking.argmax()))}, there is neither a throughput nor a response time. "
            "Fill one in, or delete the row."
        )
    # From here on the rate counts all requests, since a user waits for a failure too.
    rates = np.where(given[0].values > 0, given[0].values, np.nan) / (1 if counts_failures else good)
    checked = failed <= _FAILURES_MATTER  # the failed requests' times are not known
    units = _units(users[checked] / rates[checked], given, checked, reading)
    rate, response, think = rates * units[0], given[1].values * units[1], given[2].values * units[2]
    rate_error, response_error = (np.nan_to_num(figure.rounding()) for figure in given[:2])
    cycle = users / rate
    slack = 2 * (rate_error + np.nan_to_num(response_error * response / cycle))
    _check(cycle, response, think, np.where(checked, slack, np.inf), place, reading)

    think = np.where(np.isnan(think), np.maximum(cycle - response, 0), think)
    assumed = bool(np.isnan(think).all())
    if assumed:
        reading.note(
            "The table gives no think times, and nothing to derive them from, so they were taken as 0."
        )
    elif np.isnan(think).any():
        reading.note(f"Gave {plural(np.isnan(think).sum(), 'row')} the median think time of the others.")
    think = np.nan_to_num(think, nan=0.0 if assumed else np.nanmedian(think))

    derived = np.isnan(response) & ~np.isnan(cycle)
    floor = cycle * np.clip(rate_error, 0.005, 0.5)
    if (lost := derived & (cycle - think < floor)).any():
        reading.note(
            f"In {plural(lost.sum(), 'row')}, the think time takes up the whole cycle, so the response "
            "time is known only to be short. Add a column of response times."
        )
    response = np.where(derived, np.maximum(cycle - think, floor), response)
    response_error = np.where(lost, 1.0, np.where(derived, rate_error * cycle / response, response_error))
    rate_error = np.where(np.isnan(rate), response_error * response / (response + think), rate_error)
    if (no_rate := np.isnan(rate) & (failed < 1)).any():
        reading.note(f"Derived the throughput of {plural(no_rate.sum(), 'row')} by Little's law.")
    rate = np.where(np.isnan(rate), users / (response + think), rate)
    rows = {
        "users": users,
        "throughput": np.nan_to_num(rate * good),
        "response_time": np.where(failed < 1, response, np.nan),
        "think_time": think,
        "failed_share": failed,
        "response_time_error": np.where(response_error > 0.002, response_error, np.nan),
        "throughput_error": np.where(rate_error > 0.002, rate_error, np.nan),
    }
    return rows, assumed


def _units(cycles: Array, given: list[Figure], rows: Array, reading: Reading) -> tuple[float, ...]:
    """The units of throughput, response time and think time. One that is not stated may be corrected."""
    plain = tuple(figure.unit or 1.0 for figure in given)
    response, think = (figure.values[rows] for figure in given[1:])
    known = ~np.isnan(cycles) & ((response > 0) | (think > 0))
    if not known.any():
        for figure in given[1:]:
            if figure.unit is None and np.nanmax(figure.values) > 0:
                report = reading.warn if np.nanmedian(figure.values) > 20 else reading.note
                report(f"Took column {figure.name!r} to be in s. If it is in ms, add _ms to its name.")
        return plain
    cycles, response, think = cycles[known], response[known], think[known]

    def share(units: tuple[float, ...]) -> Array:
        """How much of each cycle the given times take up."""
        return (np.nan_to_num(response) * units[1] + np.nan_to_num(think) * units[2]) * units[0] / cycles

    is_whole = not np.isnan(response + think).all()

    def fits(units: tuple[float, ...], tolerance: float) -> bool:
        typical = np.median(share(units)[~np.isnan(response + think)] if is_whole else share(units))
        return bool(typical < 1 + tolerance and (typical > 1 - tolerance or not is_whole))

    # A mean that is too long by less than this factor is a wrong figure, such as a percentile.
    if fits(plain, _FAR) or (not is_whole and np.median(share(plain)) < 5):
        return plain
    choices = [
        [figure.unit or 1.0] if figure.unit or not np.nansum(figure.values) else list(units)
        for figure, units in zip(given, (_RATE_UNITS, _TIME_UNITS, _TIME_UNITS), strict=True)
    ]
    fitting = [units for units in product(*choices) if fits(units, _CLOSE)]
    if not fitting:
        return plain

    def misfit(units: tuple[float, ...]) -> float:
        """The right units leave nothing of a cycle unexplained, or else a steady think time."""
        rest = (1 - share(units)) * cycles
        if is_whole or len(rest) < 3 or np.isnan(response).all():
            return float(np.abs(rest).mean() / cycles.mean())
        return float(rest.std() / cycles.mean())

    usual = fitting[0]
    best = min(fitting, key=misfit)
    chosen = best if misfit(best) < min(misfit(usual) / 2, _CLOSE) and misfit(usual) > 0.02 else usual
    for figure, unit, before, names in zip(
        given, chosen, plain, (_RATE_UNITS, *[_TIME_UNITS] * 2), strict=True
    ):
        if unit != before:
            reading.note(
                f"Took column {figure.name!r} to be {names[unit]}: otherwise users would not equal "
                "throughput × (response time + think time). A unit in the header overrules this."
            )
    return chosen


def _check(
    cycle: Array, response: Array, think: Array, slack: Array, place: Callable[[int], str], reading: Reading
) -> None:
    times = np.nan_to_num(response) + np.nan_to_num(think)
    excess = times / cycle - 1
    # Where either time is missing, it may make up any shortfall.
    misses = np.nan_to_num(np.where(np.isnan(response + think), excess, np.abs(excess))) - slack
    row = int(misses.argmax())
    if misses[row] <= _CLOSE:
        return
    whole, parts = apart(cycle[row], times[row], digits=4)
    finding = (
        f"In {place(row)}, users / throughput gives {whole} s for each request, but the response "
        f"and think times come to {parts} s. By Little's law the two are equal."
    )
    if misses[row] <= _FAR:
        reading.warn(f"{finding} Check that the figures are means over the same stretch of time.")
        return
    raise InputError(
        f"{finding} State the units in the header, as in response_time_ms or throughput_per_min. Check "
        "that the response time is a mean and not a percentile, and that the think time is per request."
    )
