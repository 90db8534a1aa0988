"""What every state table goes through: rows into snapshots, and snapshots into States."""

from typing import NamedTuple

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import THINK, listing, plural
from pmqn.core.states import States
from pmqn.core.types import Array
from pmqn.readers.cells.clock import Clock, outside_range, parse_times, time_range, unix_unit
from pmqn.readers.cells.column import MANY_CELLS, Column, Table, from_numpy, to_numpy
from pmqn.readers.cells.dates import EPOCH
from pmqn.readers.cells.labels import Labels, excluded, given_population, merge_stations
from pmqn.readers.options import SECONDS, Reading
from pmqn.readers.timelines.unlisted_jobs import add_think, check_size, restore_ticks


class Ticks(NamedTuple):
    """The distinct times in order, and each row's index into them."""

    times: Array
    codes: Array
    clock: Clock
    may_list_idle: bool = True
    """False where a tick without jobs only lost its rows, and so does not show that idle ones are listed."""


def find_ticks(table: Table, reading: Reading) -> Ticks:
    """Group rows by their sample number where there is one, and otherwise by their time."""
    ticks = _distinct(table.get("sample") or table["time"], reading)
    if "sample" not in table or "time" not in table:
        return ticks
    stamps = _distinct(table["time"], reading)
    earliest = np.full(len(ticks.times), len(stamps.times), dtype=stamps.codes.dtype)
    np.minimum.at(earliest, ticks.codes, stamps.codes)
    # Rows of a sample that goes on after the next has begun, as when the numbering starts again.
    interleaved = stamps.codes > np.append(earliest[1:], len(stamps.times))[ticks.codes]
    if (np.diff(earliest) < 0).any() or interleaved.any():
        reading.note(f"Column {table['sample'].name!r} was not used: it does not follow the time.")
        return stamps
    return Ticks(stamps.times[earliest], ticks.codes, stamps.clock)


def _distinct(column: Column, reading: Reading) -> Ticks:
    values, clock = parse_times(column, reading)
    if (values[1:] >= values[:-1]).all():  # the usual case, which needs no sorting
        is_new = np.append(True, values[1:] > values[:-1])
        times = values[is_new]
        index = np.cumsum(is_new) - 1
    elif len(values) > MANY_CELLS:  # hashing first leaves only the distinct times to sort
        hashed = from_numpy(values).dictionary_encode()
        times, index = np.unique(to_numpy(hashed.dictionary, np.float64), return_inverse=True)
        index = index.astype(np.int32)[to_numpy(hashed.indices, np.int32)]
    else:
        times, index = np.unique(values, return_inverse=True)
    if clock.origin is None and (unit := unix_unit(times)):
        clock = Clock(EPOCH, SECONDS[unit])
    return Ticks(times, index.astype(np.int32, copy=False)[column.codes], clock)


def cell_index(ticks: Ticks, stations: Labels, classes: Labels) -> tuple[Array, tuple[int, int, int]]:
    """Each row's place in the flattened counts, and their shape."""
    shape = (len(ticks.times), len(stations.names), len(classes.names))
    check_size(shape, len(ticks.codes))
    index = ticks.codes * np.int32(shape[1])
    index += stations.codes
    index *= shape[2]
    index += classes.codes
    return index, shape


def first_repeat(index: Array) -> tuple[int, int] | None:
    """Two rows with the same index, if there are any."""
    seen = np.zeros(index.max() + 1, dtype=bool)
    seen[index] = True
    if np.count_nonzero(seen) == len(index):
        return None
    order = np.argsort(index, kind="stable")
    later = order[1:][np.diff(index[order]) == 0].min()
    return int(np.argmax(index == index[later])), int(later)


def repeated_row(column: Column, rows: tuple[int, int], what: str, fix: str) -> InputError:
    return InputError(f"In {column.place(rows[1])}, the {what} of {column.place(rows[0])} come again. {fix}")


def refuse_repeated_jobs(ids: Column, groups: Array, advice: str) -> None:
    """Refuse an id that comes twice in one of the (rows,) `groups`, as when coarse stamps join ticks."""
    pairs = groups.astype(np.int64) * len(ids.cells) + ids.numbered()
    if repeat := first_repeat(np.unique(pairs, return_inverse=True)[1]):
        problem = "which already has a row at that time. Delete repeated rows, or record finer time stamps."
        raise ids.error(repeat[1], f"{problem} {advice}")


def to_states(
    counts: Array, ticks: Ticks, stations: list[str], classes: list[str], reading: Reading
) -> States:
    """Apply the options to (samples, stations, classes) counts, in which -1 means not observed."""
    if reading.exclude:
        keep = ~excluded(classes, reading)
        counts = counts[:, :, keep]
        classes = [classes[i] for i in np.flatnonzero(keep)]
        reading.note(f"Left out the jobs of {listing(reading.exclude)}.")
    observed = counts.min(axis=2) >= 0 if reading.allow_missing else None
    if reading.merge:
        stations, target = merge_stations(Labels(stations, np.arange(len(stations))), reading)
        groups = [target == k for k in range(len(stations))]
        counts = np.stack([counts[:, group].sum(axis=1) for group in groups], axis=1)
        if observed is not None:
            observed = np.stack([observed[:, group].all(axis=1) for group in groups], axis=1)
    if observed is not None and not observed.all():
        reading.note(
            f"In {plural((~observed).any(axis=1).sum(), 'snapshot')}, a missing count marks a station "
            "as not observed."
        )
    population = None if reading.population is None else given_population(classes, reading)
    states = States(counts, stations, classes, ticks.times, observed=observed, population=population)
    lacks_think = population is not None and THINK not in stations and not _is_complete(states)
    if lacks_think:
        states = restore_ticks(states, ticks.may_list_idle, reading)
    elif reading.interval is not None:
        reading.note(
            "The interval was not used: ticks are restored only with a population and no think rows."
        )
    states = _cut(states, ticks.clock, reading)
    states = add_think(states, reading) if lacks_think else states
    return states._dated(ticks.clock.origin if ticks.clock.unit == 1 else None)


def _is_complete(states: States) -> bool:
    """Whether every snapshot of a network with several stations already holds every job."""
    return len(states.stations) > 1 and bool((states.counts.sum(axis=1) == states.population).all())


def _cut(states: States, clock: Clock, reading: Reading) -> States:
    if reading.start is None and reading.end is None:
        return states
    start, end = time_range(clock, states.times[0], states.times[-1], reading)
    inside = (states.times >= start) & (states.times <= end)
    if not inside.any():
        raise outside_range(states.times[0], states.times[-1], clock)
    reading.note(f"Kept {inside.sum():,} of {plural(len(states), 'snapshot')}, between start and end.")
    return states[inside]
