"""Reading load tests from files or DataFrames, whose format is recognised from their content."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from pmqn.core.errors import InputError, warn
from pmqn.core.load_test import LoadTest
from pmqn.core.names import listing
from pmqn.core.states import States
from pmqn.core.types import FilePath, Names, Numbers, SupportsColumns
from pmqn.readers.api import read_states
from pmqn.readers.cells.column import Source
from pmqn.readers.formats.registry import read_table
from pmqn.readers.load_tests.formats.registry import find_format, has_stations, read_part
from pmqn.readers.load_tests.joining import join
from pmqn.readers.load_tests.timeline import Misleading, Timeline
from pmqn.readers.monitors.series import UtilizationSource
from pmqn.readers.options import Bound, Reading, TimeUnit
from pmqn.readers.sources import opened

Data = FilePath | SupportsColumns
LoadTestData = Data | LoadTest | Sequence[Data | LoadTest]

_DEFAULTS = dict(read_states.__kwdefaults__ or {})
_FOR_SNAPSHOTS = ("merge", "interval", "allow_missing", "cycle")


def read_load_test(
    source: LoadTestData,
    utilization: UtilizationSource | None = None,
    *,
    columns: Mapping[str, str | None] | None = None,
    exclude: Names | None = None,
    start: Bound = None,
    end: Bound = None,
    population: Numbers | None = None,
    stamp: Literal["start", "end"] | None = None,
    trim: bool = True,
    time_unit: TimeUnit | None = None,
    duration_unit: TimeUnit | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> LoadTest:
    """Read the load levels of JMeter, k6 or Locust results, of a request log, or of a table of levels.

    Parameters
    ----------
    source : path, DataFrame, LoadTest, or a list of them
        Several are read as one test, with classes matched by name. Separate runs become further levels,
        and files that overlap in time add up.
    utilization : path, DataFrame, or a list of them, optional
        Utilization over time, as a table or as Prometheus JSON. It is averaged over each level.
    columns : dict, optional
        The column for each role whose name is not recognised. A table of levels has the roles users,
        throughput, response_time, think_time, class and level, and a log has those of `read_states`.
    exclude : str or sequence of str, optional
        Classes to leave out.
    start, end : float, str or datetime, optional
        The range to keep: seconds from the first stamp of the earliest file, or dates.
    population : dict, sequence or int, optional
        The number of users in each class, for a log that does not show it.
    stamp : {"start", "end"}, optional
        What the time stamp of a request marks. By default it is detected from each client's requests.
    trim : bool
        Whether to leave out the time that each step takes to settle.
    time_unit, duration_unit : {"ns", "us", "ms", "s", "min", "h", "d"}, optional
        The units of a log's numeric stamps, and of its durations or a table's response times.
    encoding, decimal, day_first, sheet : optional
        As for `read_states`.

    Returns
    -------
    LoadTest
        Its figures are (levels, classes), in seconds and per second, for at most 1,000 levels.
        ``notes`` says what was inferred or left out.

    Raises
    ------
    InputError
        If the data are invalid or ambiguous, if the test was an open one, or if every request failed.

    Examples
    --------
    >>> import pandas as pd, pmqn
    >>> levels = pd.DataFrame({"users": [10, 40], "throughput": [8, 25], "response_time_ms": [250, 600]})
    >>> pmqn.read_load_test(levels).think_time.ravel()
    array([1., 1.])
    """
    options = dict(locals())
    del options["source"], options["utilization"]
    reading = Reading(**_DEFAULTS | options)
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("The list of sources is empty. Give at least one path or DataFrame.")
    if len(sources) == 1 and not isinstance(sources[0], LoadTest):
        with opened(sources[0], reading, "read_load_test") as table:
            test = _read_alone(table, reading)
        return with_utilization(test, utilization)
    parts: list[Timeline | LoadTest] = []
    for one in sources:
        if isinstance(one, LoadTest):
            parts.append(one)
            continue
        with opened(one, reading, "read_load_test") as table:
            # A class to leave out need not be in every file. The copy shares its notes.
            parts.append(read_part(table, replace(reading, exclude=[])))
    return with_utilization(join(parts, reading), utilization)


def _read_alone(table: Source, reading: Reading) -> LoadTest:
    """A log's own reader leaves classes out before it checks their rows, so that is not done again."""
    found = find_format(table, reading)
    part = read_part(table, reading)
    return join([part], replace(reading, exclude=[]) if found and found.has_snapshots else reading)


def read_data(
    source: LoadTestData, utilization: UtilizationSource | None = None, **options: Any
) -> States | LoadTest:
    """Read a load test or snapshots, whichever the content shows. A file is opened once.

    Parameters
    ----------
    source, utilization
        As for `read_load_test`. `utilization` is not used where the result is snapshots.
    **options
        Those of `read_states`. One that only snapshots have, such as `interval`, asks for snapshots.

    Returns
    -------
    States or LoadTest
        A log that gives no load levels but does give snapshots is read as those, with a warning.
    """
    if unknown := options.keys() - _DEFAULTS.keys():
        raise InputError(
            f"There is no option {listing(sorted(unknown))}. The options are {listing(_DEFAULTS, 20)}."
        )
    reading = Reading(**_DEFAULTS | options)
    if isinstance(source, list | tuple) and len(source) == 1:
        source = source[0]
    if isinstance(source, list | tuple | LoadTest):
        reading.refuse("a load test", *_FOR_SNAPSHOTS)
        return read_load_test(
            source, utilization, **{k: v for k, v in options.items() if k not in _FOR_SNAPSHOTS}
        )
    with opened(source, reading, "fit") as table:
        found = find_format(table, reading)
        wants_snapshots = any(getattr(reading, option) for option in _FOR_SNAPSHOTS)
        if found is None or (found.has_snapshots and (wants_snapshots or has_stations(table, reading))):
            return replace(read_table(table, reading), notes=tuple(reading.notes))
        n_notes = len(reading.notes)
        try:
            reading.refuse(found.name, *_FOR_SNAPSHOTS)
            test = _read_alone(table, reading)
        except Misleading:
            raise
        except InputError as refusal:
            del reading.notes[n_notes:]
            try:
                states = read_table(table, reading)
            except InputError:
                raise refusal from None
            message = f"The data were read as snapshots, because they give no load levels. {refusal}"
            warn(message)
            return replace(states, notes=(*reading.notes, message))
    return with_utilization(test, utilization)


def with_utilization(test: LoadTest, utilization: UtilizationSource | None) -> LoadTest:
    """The test with the (levels,) mean utilization of each resource in a path, a DataFrame or a list."""
    if utilization is None:
        return test
    from pmqn.readers.utilization import mean_utilization, read_utilization

    timed = ~np.isnan(test.start + test.end)
    if not timed.any():
        raise InputError(
            "The table of levels does not say when each level ran, so utilization over time cannot be "
            "matched to it. Add start and end columns, or each level's mean in a column utilization_NAME."
        )
    series = read_utilization(utilization)
    means, notes = mean_utilization(series, test._origin, test.start[timed], test.end[timed])
    if replaced := [name for name in means if name in test.utilization]:
        notes = [*notes, f"The utilization of {listing(replaced)} replaces the test's own."]
    by_level = {name: np.full(len(test), np.nan) for name in means}
    for name, values in means.items():
        by_level[name][timed] = values
    in_cores = [name for name in test.in_cores if name not in means]
    return replace(
        test,
        utilization={**test.utilization, **by_level},
        in_cores=(*in_cores, *(name for name in series.in_cores if name in means)),
        notes=tuple(dict.fromkeys([*test.notes, *series.notes, *notes])),
    )
