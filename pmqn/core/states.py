"""Snapshots of a closed system."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pmqn.core.errors import InputError
from pmqn.core.names import check_names
from pmqn.core.numbers import (
    MAX_POPULATION,
    as_numbers,
    check_population,
    refuse_negative,
    refuse_where,
    shown,
)
from pmqn.core.types import Array
from pmqn.core.wording.figures import in_full

REQUESTS, SECONDS, GOOD_REQUESTS, GOOD_SECONDS = range(4)
"""The amounts that add up over requests: their number and their durations, then those of the successful."""
WINDOW_FACTOR = 1.25
"""By how much, beyond noise, the time kept from a log may miss the log's own figures."""


class Logged(NamedTuple):
    """What a log says beside the snapshots that were made from it."""

    classes: tuple[str, ...]
    step: float  # the seconds that a snapshot stands for
    amounts: Array  # (samples, classes, amounts) of the requests that ended in them
    warnings: tuple[str, ...] = ()  # the reader's doubts about the file
    window_warnings: tuple[str, ...] = ()  # and about the time that it kept
    window_notes: tuple[str, ...] = ()  # those of the snapshots' notes that hold for that time alone
    ramp: "States | None" = None  # the snapshots that it trimmed on the way up

    def part(self, rows: slice | Sequence[int] | Array) -> "Logged":
        """Whoever picks snapshots chooses the time anew, so the reader's choice no longer counts."""
        amounts = self.amounts[rows]
        if len(amounts) == len(self.amounts):
            return self._replace(amounts=amounts)
        return self._replace(amounts=amounts, window_warnings=(), window_notes=(), ramp=None)

    def of(self, classes: Sequence[str]) -> Array:
        return np.take(self.amounts, [self.classes.index(name) for name in classes], axis=1)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class States:
    """How many jobs of each class were at each station, snapshot by snapshot.

    Parameters
    ----------
    counts : array_like, (samples, stations, classes)
        Whole numbers of jobs, in time order. In a masked array, masked stations were not observed.
    stations, classes : sequence of str, optional
        Names. By default ``station0``, ``station1``, ... and ``class0``, ``class1``, ...
    times : array_like, (samples,), optional
        When each snapshot was taken. By default 0, 1, 2, ...
    observed : array_like of bool, (samples, stations), optional
        False where a snapshot did not see a station. Its counts there are ignored.
    population : array_like, (classes,) or (samples, classes), optional
        The number of jobs in the system, where it is known. By default it is read off the counts.
    completion_rate : array_like, (samples, classes), optional
        Cycles completed per unit of time around each snapshot. It supplies the throughput anchor,
        and that anchor's own sampling error.
    notes : sequence of str, optional
        What a reader inferred or left out. A fit repeats them.
    """

    counts: Array
    stations: tuple[str, ...]
    classes: tuple[str, ...]
    times: Array
    observed: Array | None
    population: Array | None
    completion_rate: Array | None
    notes: tuple[str, ...]
    _origin: datetime | None  # the date at time 0, where a reader saw dates and times are seconds
    _logged: Logged | None

    def __init__(
        self,
        counts: ArrayLike,
        stations: Sequence[str] | None = None,
        classes: Sequence[str] | None = None,
        times: ArrayLike | None = None,
        *,
        observed: ArrayLike | None = None,
        population: ArrayLike | None = None,
        completion_rate: ArrayLike | None = None,
        notes: Sequence[str] = (),
        _origin: datetime | None = None,
        _logged: Logged | None = None,
    ) -> None:
        jobs, seen = _check_counts(counts, observed)
        n_samples, n_stations, n_classes = jobs.shape
        clock = np.arange(float(n_samples)) if times is None else _shaped(times, "times", (n_samples,))
        refuse_where(~np.isfinite(clock), clock, "times", "a time must be finite")
        refuse_where(np.diff(clock, prepend=clock[0]) < 0, clock, "times", "snapshots must be in time order")
        if population is not None:
            population = check_population(
                _shaped(np.atleast_1d(population), "population", (n_classes,), (n_samples, n_classes))
            )
        if completion_rate is not None:
            completion_rate = _shaped(completion_rate, "completion_rate", (n_samples, n_classes))
            refuse_negative(completion_rate, "completion_rate", "a rate")
        names = check_names(classes, n_classes, "class")
        if _logged and not (len(_logged.amounts) == n_samples and set(names) <= set(_logged.classes)):
            _logged = None  # `dataclasses.replace` gave other snapshots or classes
        self.__dict__.update(
            counts=jobs,
            stations=check_names(stations, n_stations, "station"),
            classes=names,
            times=clock,
            observed=seen,
            population=population,
            completion_rate=completion_rate,
            notes=tuple(notes),
            _origin=_origin,
            _logged=_logged,
        )

    def _dated(self, origin: datetime | None) -> "States":
        """These snapshots, with the date at time 0, by which a monitor's series is matched to them."""
        dated = copy.copy(self)
        dated.__dict__["_origin"] = origin
        return dated

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, rows: int | slice | Sequence[int] | Array) -> "States":
        """The snapshots picked by a slice, a mask or an array of indices."""
        if isinstance(rows, int | np.integer):
            rows = [rows]
        varying = self.population is not None and self.population.ndim == 2
        logged = self._logged and self._logged.part(rows)
        lapsed = self._logged.window_notes if self._logged and logged and not logged.window_notes else ()
        return States(
            self.counts[rows],
            self.stations,
            self.classes,
            self.times[rows],
            observed=None if self.observed is None else self.observed[rows],
            population=self.population[rows] if varying else self.population,  # type: ignore[index]
            completion_rate=None if self.completion_rate is None else self.completion_rate[rows],
            notes=[note for note in self.notes if note not in lapsed],
            _origin=self._origin,
            _logged=logged,
        )

    @property
    def throughput(self) -> Array | None:
        """(classes,) measured cycles per unit of time, or None where the source does not tell."""
        return None if self.completion_rate is None else self.completion_rate.mean(axis=0)

    def between(self, start: float | None = None, end: float | None = None) -> "States":
        """The snapshots with ``start <= time <= end``, in the units of `times`."""
        earliest, latest = -np.inf if start is None else start, np.inf if end is None else end
        inside = (self.times >= earliest) & (self.times <= latest)
        if not inside.any():
            raise InputError(
                f"No snapshot lies in that time range: times run from {in_full(self.times[0])} "
                f"to {in_full(self.times[-1])}."
            )
        return self[inside]

    def windows(self, length: float) -> dict[str, "States"]:
        """Consecutive stretches of this `length` in time, named by their bounds, as `fit_many` takes them."""
        # The pauses between a log's runs give no windows.
        span = len(self) * self._logged.step if self._logged else self.times[-1] - self.times[0]
        if not (isinstance(length, int | float | np.number) and 0 < length < np.inf and span / length < 1e5):
            raise InputError(
                f"The window is {shown(length)}, but must be positive and give under 100,000 windows."
            )
        index = np.floor((self.times - self.times[0]) / length + 1e-9).astype(int)
        parts = np.split(np.arange(len(self)), np.flatnonzero(np.diff(index)) + 1)
        starts = [round(float(self.times[0] + length * index[rows[0]]), 9) for rows in parts]
        return {
            f"{start:.15g}-{round(start + length, 9):.15g}": self[rows]
            for start, rows in zip(starts, parts, strict=True)
        }

    def __repr__(self) -> str:
        return (
            f"States: {len(self):,} snapshots, times {self.times[0]:.12g} to {self.times[-1]:.12g}\n"
            f"  stations: {', '.join(self.stations)}\n  classes:  {', '.join(self.classes)}"
        )


def _shaped(values: ArrayLike, name: str, *shapes: tuple[int, ...]) -> Array:
    array = as_numbers(values, name)
    if array.shape not in shapes:
        raise InputError(f"{name} has shape {array.shape}, but must be {' or '.join(map(str, shapes))}.")
    return array


def _check_counts(counts: ArrayLike, observed: ArrayLike | None) -> tuple[Array, Array | None]:
    jobs: Any = np.ma.getdata(counts) if isinstance(counts, np.ndarray) else counts
    if not (isinstance(jobs, np.ndarray) and jobs.dtype.kind == "i"):
        jobs = as_numbers(jobs, "counts")
    if jobs.ndim != 3 or jobs.size == 0:
        raise InputError(
            f"counts has shape {jobs.shape}, but must be (samples, stations, classes), none of them empty."
        )
    seen = None if observed is None else _shaped(observed, "observed", jobs.shape[:2]).astype(bool)
    if np.ma.is_masked(counts):
        mask = np.ma.getmaskarray(np.asanyarray(counts))
        if (mask.any(axis=2) != mask.all(axis=2)).any():
            raise InputError("counts masks only some classes at a station. Mask all of its classes, or none.")
        seen = ~mask[:, :, 0] if seen is None else seen & ~mask[:, :, 0]
    if seen is not None and seen.all():
        seen = None
    if seen is not None:
        jobs = np.where(seen[:, :, None], jobs, 0)
    if jobs.dtype.kind != "i" or jobs.min() < 0 or jobs.max() > MAX_POPULATION:
        jobs = check_population(jobs, "counts")
    return jobs, seen
