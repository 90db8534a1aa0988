"""Several files as one test: timelines that overlap add up, and everything else becomes further levels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import combinations
from typing import Any, TypeVar

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.load_test import BY_CLASS, MAX_LEVELS, LoadTest, where_absent
from pmqn.core.names import listing, name_key, plural
from pmqn.core.types import Array
from pmqn.core.wording.figures import figure, in_full, percent
from pmqn.readers.cells.clock import Clock, time_range
from pmqn.readers.cells.labels import excluded
from pmqn.readers.load_tests.levels import measure_levels
from pmqn.readers.load_tests.timeline import Timeline
from pmqn.readers.options import Reading
from pmqn.readers.timelines.runs import list_runs, runs_of_users
from pmqn.readers.timelines.spans import Spans

Key = TypeVar("Key")


def join(parts: Sequence[Timeline | LoadTest], reading: Reading) -> LoadTest:
    """One test, within the start and end options, on a clock that starts with the earliest part."""
    origin = min(filter(None, map(_origin, parts)), default=None)
    timelines = [_shifted(part, origin) for part in parts if isinstance(part, Timeline)]
    tests = [_shifted_test(part, origin) for part in parts if isinstance(part, LoadTest)]
    times = np.concatenate([*(one.extent for one in timelines), *(np.append(t.start, t.end) for t in tests)])
    start, end = -np.inf, np.inf
    if reading.start is not None or reading.end is not None:
        if np.isnan(times).any():
            raise InputError(
                "The start and end options need times, but a table of levels has no start and end columns. "
                "Leave the options out, and delete the rows that you do not want."
            )
        start, end = time_range(Clock(origin), times.min(), times.max(), reading)
        tests = [_select(test, (test.start >= start) & (test.end <= end), slice(None)) for test in tests]
    measured = [measure_levels(one, start, end, reading) for one in _added_up(timelines, reading)]
    tests = [test for test in (*measured, *tests) if test is not None and len(test)]
    if not tests:
        runs = [run for one in timelines for run in runs_of_users(one.users, one.requests)]
        raise InputError(
            f"No users ran between the start and end options: times run from {in_full(times.min().round(6))} "
            f"to {in_full(times.max().round(6))}{f', where 0 is {origin}' if origin else ''}."
            + (f" Choose a run with {list_runs(np.array(runs))}." if len(runs) > 1 else "")
        )
    _warn_of_overlap(tests, reading)
    test = _without_idle_classes(_stack(tests), reading)
    _check(test, reading)
    notes = dict.fromkeys([*test.notes, *reading.notes])
    warnings = dict.fromkeys([*test.warnings, *reading.warnings])
    return replace(test, notes=tuple(notes), warnings=tuple(warnings), _origin=origin)


def _origin(part: Timeline | LoadTest) -> datetime | None:
    return part.origin if isinstance(part, Timeline) else part._origin


def _shifted(timeline: Timeline, origin: datetime | None) -> Timeline:
    if origin is None or timeline.origin in (None, origin):
        return timeline
    assert timeline.origin is not None
    offset = (timeline.origin - origin).total_seconds()

    def shift(spans: Spans) -> Spans:
        return spans._replace(start=spans.start + offset, end=spans.end + offset)

    return replace(
        timeline,
        users=shift(timeline.users),
        requests=shift(timeline.requests),
        percentiles={rank: shift(spans) for rank, spans in timeline.percentiles.items()},
        origin=origin,
    )


def _shifted_test(test: LoadTest, origin: datetime | None) -> LoadTest:
    if origin is None or test._origin is None:
        return test
    offset = (test._origin - origin).total_seconds()
    return replace(test, start=test.start + offset, end=test.end + offset, _origin=origin)


def _match_classes(lists: Iterable[Sequence[str]]) -> tuple[list[str], list[Array]]:
    """All the names, and the positions of each list's among them."""
    found: dict[str, tuple[int, str]] = {}
    positions = [
        np.array([found.setdefault(name_key(name), (len(found), name))[0] for name in names])
        for names in lists
    ]
    return [name for _, name in found.values()], positions


def _added_up(timelines: list[Timeline], reading: Reading) -> list[Timeline]:
    undated = [one for one in timelines if one.origin is None]
    if undated and len(timelines) > 1:
        reading.note("A log whose times are plain numbers, and not dates, was taken as a run of its own.")
    groups: list[list[Timeline]] = []
    for timeline in sorted((one for one in timelines if one.origin), key=lambda one: one.extent):
        if groups and timeline.extent[0] < max(one.extent[1] for one in groups[-1]):
            groups[-1].append(timeline)
        else:
            groups.append([timeline])
    return [group[0] if len(group) == 1 else _add(group, reading) for group in groups] + undated


def _add(group: list[Timeline], reading: Reading) -> Timeline:
    for one, other in combinations(group, 2):
        if one.classes == other.classes and np.array_equal(one.requests.end, other.requests.end):
            raise InputError("Two of the sources hold the same requests, which would count twice. Give one.")
    reading.note(f"Added up {len(group)} files that overlap in time, as those of several injectors do.")
    names, positions = _match_classes(one.classes for one in group)

    def gather(all_spans: list[Spans]) -> Spans:
        renamed = [
            s._replace(classes=codes[s.classes]) for s, codes in zip(all_spans, positions, strict=True)
        ]
        spans = Spans(*map(np.concatenate, zip(*renamed, strict=True)))
        return spans.take(np.argsort(spans.end, kind="stable"))

    users, requests = gather([one.users for one in group]), gather([one.requests for one in group])
    tick = max(one.tick for one in group)
    itemised = all(one.itemised for one in group)
    return Timeline(names, users, requests, group[0].origin, tick, itemised)


def _warn_of_overlap(tests: list[LoadTest], reading: Reading) -> None:
    for one, other in combinations([test for test in tests if test._origin], 2):
        if ((one.start[:, None] < other.end) & (other.start < one.end[:, None])).any():
            reading.warn(
                "Some levels overlap in time, and were kept apart. If they come from injectors that loaded "
                "one system together, pass the files themselves to read_load_test, which adds them up."
            )


def _stack(tests: list[LoadTest]) -> LoadTest:
    names, positions = _match_classes(test.classes for test in tests)
    stops = np.cumsum([len(test) for test in tests])

    def by_class(arrays: Sequence[Array | None], absent: float) -> Array:
        stacked = np.full((stops[-1], len(names)), absent)
        for values, stop, columns in zip(arrays, stops, positions, strict=True):
            if values is not None:
                stacked[stop - len(values) : stop, columns] = values
        return stacked

    def keys(mappings: Iterable[Mapping[Key, Array]]) -> list[Key]:
        return list(dict.fromkeys(key for mapping in mappings for key in mapping))

    def by_level(mappings: list[Mapping[str, Array]]) -> dict[str, Array]:
        pairs = list(zip(mappings, tests, strict=True))
        return {
            key: np.concatenate([own.get(key, np.full(len(test), np.nan)) for own, test in pairs])
            for key in keys(mappings)
        }

    in_cores = tuple(dict.fromkeys(name for test in tests for name in test.in_cores))
    for name in in_cores:
        if any(name in test.utilization and name not in test.in_cores for test in tests):
            raise InputError(f"The utilization of {name!r} is in cores in only some sources. Use one unit.")
    arrays: dict[str, Any] = {
        name: by_class([getattr(test, name) for test in tests], where_absent(name)) for name in BY_CLASS
    }
    windows = [test._window_warnings for test in tests if test._window_warnings is not None]
    return LoadTest(
        tuple(names),
        **arrays,
        start=np.concatenate([test.start for test in tests]),
        end=np.concatenate([test.end for test in tests]),
        percentiles={
            rank: values
            for rank in sorted(keys(test.percentiles for test in tests))
            if not np.isnan(values := by_class([t.percentiles.get(rank) for t in tests], np.nan)).all()
        },
        utilization=by_level([test.utilization for test in tests]),
        in_cores=in_cores,
        servers=by_level([test.servers for test in tests]),
        think_time_assumed=any(test.think_time_assumed for test in tests),
        notes=tuple(note for test in tests for note in test.notes),
        warnings=tuple(warning for test in tests for warning in test.warnings),
        _window_warnings=sum(windows, ()) if windows else None,
    )


def _select(test: LoadTest, levels: Array, classes: Array | slice) -> LoadTest:
    return replace(
        test,
        classes=tuple(np.array(test.classes, dtype=object)[classes]),
        **{name: getattr(test, name)[levels][:, classes] for name in BY_CLASS},
        start=test.start[levels],
        end=test.end[levels],
        percentiles={rank: values[levels][:, classes] for rank, values in test.percentiles.items()},
        utilization={name: values[levels] for name, values in test.utilization.items()},
        servers={name: values[levels] for name, values in test.servers.items()},
    )


def _without_idle_classes(test: LoadTest, reading: Reading) -> LoadTest:
    ran = np.asarray(test.users.any(axis=0))
    if not ran.all():
        idle = listing(name for name, has_run in zip(test.classes, ran, strict=True) if not has_run)
        reading.note(f"Left out {idle}, which did not run at any level.")
    if reading.exclude:
        ran &= ~excluded(test.classes, reading)
        reading.note(f"Left out {listing(reading.exclude)}, whose requests still loaded the system.")
    return _select(test, np.asarray(test.users[:, ran].any(axis=1)), ran)


def _check(test: LoadTest, reading: Reading) -> None:
    if len(test) > MAX_LEVELS:
        raise InputError(
            f"The test has {len(test):,} levels, more than the limit of {MAX_LEVELS:,}. "
            "Give one row for each load, with the means over its steady part."
        )
    if not test.throughput.any():
        raise InputError(
            "Every request failed (100%), so the test shows no throughput: only successful requests count. "
            "Fix the cause of the failures, and run the test again."
        )
    if (failing := test.failed_share.any(axis=1)).any():
        worst = test.failed_share.max(axis=1).argmax()
        reading.note(
            f"Requests failed at {plural(failing.sum(), 'level')}: up to "
            f"{percent(test.failed_share.max(), 1)} of a class's, at {figure(test.users[worst].sum())} "
            "users. They do not count as throughput."
        )
