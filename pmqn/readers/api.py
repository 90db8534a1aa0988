"""Reading snapshots from a file or a DataFrame, whose format is recognised from its content."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from pmqn.core.errors import InputError
from pmqn.core.states import States
from pmqn.core.types import FilePath, Names, Numbers, SupportsColumns
from pmqn.readers.formats.registry import read_table
from pmqn.readers.load_tests.formats.registry import find_format
from pmqn.readers.options import Bound, Reading, TimeUnit
from pmqn.readers.sources import opened


def read_states(
    source: FilePath | SupportsColumns,
    *,
    columns: Mapping[str, str | None] | None = None,
    merge: Mapping[str, Names] | None = None,
    exclude: Names | None = None,
    start: Bound = None,
    end: Bound = None,
    population: Numbers | None = None,
    interval: float | None = None,
    allow_missing: bool = False,
    cycle: Names | None = None,
    stamp: Literal["start", "end"] | None = None,
    trim: bool = True,
    time_unit: TimeUnit | None = None,
    duration_unit: TimeUnit | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> States:
    """Read a table of states, a ``pg_stat_activity`` dump, a request log or JMeter results.

    Parameters
    ----------
    source : path or DataFrame
        CSV, Parquet, xlsx or JMeter XML, compressed or not, or a pandas, Polars or Arrow table.
    columns : dict, optional
        The column for each role whose name is not recognised, as in ``{"time": "ts"}``. The roles are
        time, sample, station, class, count, start, end, duration, client and request. An empty name or
        None says that no column has the role.
    merge : dict, optional
        Stations to add up or rename, as in ``{"lock": ["Lock", "Timeout"]}``.
    exclude : str or sequence of str, optional
        Classes to leave out, such as a monitor's own connection.
    start, end : float, str or datetime, optional
        The range to keep, ends included: values of ``States.times``, or dates.
    population : dict, sequence or int, optional
        The number of jobs in each class. Where thinking jobs are not listed, this adds the station
        ``think`` and restores the ticks at which nobody was busy.
    interval : float, optional
        The step between snapshots, in the units of ``States.times``. By default it is inferred.
    allow_missing : bool
        Whether a blank or NaN count marks its station as not observed in that snapshot.
    cycle : str or sequence of str, optional
        In a request log, the stations at which each visit counts as one cycle.
    stamp : {"start", "end"}, optional
        What the time stamp of a request marks. By default it is detected from each client's requests.
    trim : bool
        Whether to leave out the ramp-up and ramp-down of a request log or a JMeter run. Pauses between runs
        are left out either way.
    time_unit, duration_unit : {"ns", "us", "ms", "s", "min", "h", "d"}, optional
        The units of a request log's numeric stamps and of its durations.
    encoding : str, optional
        The encoding of text that has no byte-order mark and is not UTF-8.
    decimal : {".", ","}, optional
        The decimal mark, where numbers such as 1,234 leave it open.
    day_first : bool, optional
        Whether 01/02/2026 is in February, where the dates leave it open.
    sheet : str, optional
        The sheet of a workbook, where several could hold the data.

    Returns
    -------
    States
        ``counts`` is (samples, stations, classes), with names in natural order. In a table of states,
        numeric ``times`` stay as they are and dates become seconds since the first snapshot. Logs have
        ``times`` in seconds and a ``completion_rate`` in cycles per second. ``notes`` says what was
        inferred or left out.

    Raises
    ------
    InputError
        If the data are invalid, ambiguous or too large. The message names the cause and the fix.

    Examples
    --------
    >>> import pmqn
    >>> states = pmqn.read_states(pmqn.demo_path(), merge={"lock": ["Lock", "Timeout"]})
    >>> states.stations, states.counts.shape
    (('cpu', 'lock', 'think'), (4000, 3, 3))
    """
    options = dict(locals())
    del options["source"]
    reading = Reading(**options)
    with opened(source, reading, "read_states") as table:
        found = find_format(table, reading)
        if found is not None and not found.has_snapshots:
            raise InputError(
                f"This is {found.name}, with no snapshots. Read it with pmqn.read_load_test, "
                "or pass it to pmqn.fit."
            )
        return replace(read_table(table, reading), notes=tuple(reading.notes))
