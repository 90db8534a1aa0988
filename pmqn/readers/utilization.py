"""Reading a monitor's record of utilization."""

import os
import re
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import THINK, name_key, quoted
from pmqn.core.types import FilePath
from pmqn.readers.cells.column import Source
from pmqn.readers.containers.decoding import bare_json, read_bytes, to_utf8
from pmqn.readers.containers.delimited import open_delimited
from pmqn.readers.containers.frames import open_arrow, open_pandas
from pmqn.readers.formats.jmeter import is_jmeter
from pmqn.readers.load_tests.formats.k6 import is_k6
from pmqn.readers.load_tests.formats.locust import is_locust
from pmqn.readers.monitors import prometheus
from pmqn.readers.monitors.resources import check_count, read_series, read_table
from pmqn.readers.monitors.series import UtilizationSeries, UtilizationSource
from pmqn.readers.monitors.stretches import mean_utilization, seconds_between
from pmqn.readers.monitors.units import Readings, to_shares
from pmqn.readers.options import READ_OPTIONS, Reading
from pmqn.readers.sources import open_bytes

__all__ = ["UtilizationSource", "mean_utilization", "read_utilization"]

MAX_UTILIZATION_BYTES = 256 * 2**20  # parsed JSON takes over ten times its size
# A fit's reading options describe its data, and do not reach this file.
_INSTEAD_OF_OPTIONS = {
    r"Say which .*decimal.*": "Write the numbers with a decimal point, and without thousands separators.",
    r"Say which .*day.first.*": "Write the dates with the year first, as in 2026-03-31.",
    r"Choose with .*--sheet.*": "Save the sheet that holds the utilization as a file of its own.",
    r"Save the file as UTF-8, or .*": "Save the file as UTF-8.",
}
_GRAFANA = re.compile(rb"\Asep=.(\r?\n)([^\n]*\n)")
_JSON = re.compile(rb'\s*(\[\s*)?\{\s*"')


def read_utilization(
    source: UtilizationSource,
    *,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> UtilizationSeries:
    """Read the utilization of some resources over time.

    Parameters
    ----------
    source : path, DataFrame, dict, or a list of them
        A CSV, xlsx or Parquet table with a time column and one column per resource, or the JSON of
        Prometheus's ``query_range``, as a file or parsed. Values are shares, percentages or cores.
    encoding, decimal, day_first, sheet : optional
        As in `read_states`.

    Returns
    -------
    UtilizationSeries
        By resource, (samples,) times in seconds from ``origin``, and busy shares. Those in ``in_cores``
        count busy cores instead. ``notes`` says what was inferred or left out.

    Raises
    ------
    InputError
        If the data are invalid or ambiguous. The message names the cause and the fix.
    """
    options: dict[str, Any] = dict.fromkeys(READ_OPTIONS) | {"allow_missing": False, "trim": True}
    options |= {"encoding": encoding, "decimal": decimal, "day_first": day_first, "sheet": sheet}
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("The list of utilization files is empty. Give a file, or leave the option out.")
    if all(isinstance(item, Mapping) and "metric" in item for item in sources):  # a query's result list
        sources = [{"result": sources}]
    return _join([_read_one(item, Reading(**options)) for item in sources])


def _read_one(source: object, reading: Reading) -> UtilizationSeries:
    if isinstance(source, UtilizationSeries):
        return source
    if not isinstance(source, str | os.PathLike):
        return _to_series(_open_object(source, reading), "cpu", reading)
    try:
        return _to_series(_open_file(source, reading), Path(source).name.split(".")[0] or "cpu", reading)
    except InputError as error:
        message = str(error)
        for advice, instead in _INSTEAD_OF_OPTIONS.items():
            message = re.sub(advice, instead, message)
        raise InputError(f"{os.fsdecode(source)}: {message}") from None


def _open_object(source: object, reading: Reading) -> Source | list[prometheus.Series]:
    if isinstance(source, Mapping):
        return prometheus.read_matrix(source)
    if hasattr(source, "iloc"):
        frame = source if hasattr(source, "columns") else source.to_frame(source.name or "cpu")  # type: ignore[attr-defined]
        return open_pandas(frame, reading)
    if hasattr(source, "__arrow_c_stream__"):
        return open_arrow(source, reading)
    raise InputError(
        f"Utilization must be a path, a DataFrame or Prometheus's JSON, but got {type(source).__name__}."
    )


def _open_file(path: FilePath, reading: Reading) -> Source | list[prometheus.Series]:
    data = bare_json(read_bytes(path, MAX_UTILIZATION_BYTES))
    if not data.startswith((b"PK\x03\x04", b"PAR1")):  # text, which a workbook and Parquet are not
        if not _JSON.match(data):
            data = to_utf8(data, reading.encoding, reading.note)
        if _JSON.match(data):
            return prometheus.read_matrix(prometheus.parse_json(data))
        # A header such as Time,10.0.0.1 is known only on the first line. Rows keep their numbers.
        return open_delimited(_GRAFANA.sub(rb"\2\1", data), reading)
    return open_bytes(data, reading)


def _to_series(
    opened: Source | list[prometheus.Series], fallback: str, reading: Reading
) -> UtilizationSeries:
    if isinstance(opened, Source):
        if any(is_log(opened.names, reading) for is_log in (is_jmeter, is_k6, is_locust)):
            raise InputError(
                "These are the results of a load test, and no record of utilization. Give them as the data, "
                "and give a monitor's file, such as the CPU's, as the utilization."
            )
        resources, origin = read_table(opened, fallback, reading)
    else:
        resources, origin = read_series(opened, fallback, reading)
    return _series(to_shares(resources, reading), origin, reading.notes)


def _series(resources: list[Readings], origin: datetime | None, notes: list[str]) -> UtilizationSeries:
    if any(name_key(resource.name) == THINK for resource in resources):
        raise InputError(
            f"A resource cannot be named {THINK!r}, which stands for the users' pauses. Rename it."
        )
    times = {resource.name: resource.times for resource in resources}
    values = {resource.name: resource.values for resource in resources}
    in_cores = tuple(resource.name for resource in resources if resource.per_core)
    return UtilizationSeries(times, values, origin, in_cores, tuple(dict.fromkeys(notes)))


def _join(parts: list[UtilizationSeries]) -> UtilizationSeries:
    """Put sources on one clock. A resource may go on in a later source."""
    if len(parts) == 1:
        return parts[0]
    origins = [part.origin for part in parts if part.origin]
    if 0 < len(origins) < len(parts):
        raise InputError(
            "Some utilization files have dates, and others plain numbers. Write their times alike."
        )
    origin = min(origins, default=None)
    pieces = [
        Readings(
            name, times + seconds_between(origin, part.origin), part.values[name], None, name in part.in_cores
        )
        for part in parts
        for name, times in part.times.items()
    ]
    joined: dict[str, Readings] = {
        name_key(piece.name): piece._replace(times=np.empty(0)) for piece in pieces
    }
    for piece in sorted(pieces, key=lambda piece: piece.times[0]):
        earlier = joined[name_key(piece.name)]
        if earlier.times.size:
            if piece.times[0] < earlier.times[-1]:
                raise InputError(
                    f"Two utilization files hold {quoted(piece.name)} at the same time. Rename one."
                )
            if piece.per_core != earlier.per_core:
                raise InputError(
                    f"{quoted(piece.name)} is in cores in only some files. Put (cores) in each header."
                )
            new = piece.times > earlier.times[-1]
            piece = earlier._replace(
                times=np.append(earlier.times, piece.times[new]),
                values=np.append(earlier.values, piece.values[new]),
            )
        joined[name_key(piece.name)] = piece
    check_count(len(joined))
    return _series(list(joined.values()), origin, [note for part in parts for note in part.notes])
