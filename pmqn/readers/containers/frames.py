"""Tables with typed columns: DataFrames, Arrow tables and Parquet files."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa

from pmqn.core.errors import InputError
from pmqn.core.types import DataFrame
from pmqn.readers.cells.column import Column, Source, clean, to_numpy
from pmqn.readers.cells.header import ROLES, header_key, is_index
from pmqn.readers.cells.stacked_headers import join_levels
from pmqn.readers.options import SECONDS, Reading

MAX_PARQUET_VALUES = 500_000_000
_GAPS = ("nan", "NaT", "<NA>")


def open_pandas(frame: DataFrame, reading: Reading) -> Source:
    names = _flat_names(list(frame.columns), frame.columns.names, reading)
    values = [frame.iloc[:, i] for i in range(len(names))]
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is not None and str(name) not in names:
            names, values = [*names, str(name)], [*values, index]
        elif index.dtype.kind in "mM" and not _has_clock(names):
            names, values = [*names, "time"], [*values, index]

    def place(row: int) -> str:
        return f"the row with index {frame.index[row]}"

    def convert(series: Iterable[object]) -> pa.Array:
        try:
            return pa.array(series, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError, ValueError):  # a mix of types
            texts = ["" if cell is None else str(cell) for cell in series]
            return pa.array([b"" if text in _GAPS else text.encode(errors="replace") for text in texts])

    names = [clean(name) for name in names]
    return Source(names, lambda wanted: [to_column(names[i], convert(values[i]), place) for i in wanted])


def _flat_names(names: Sequence[object], level_names: Sequence[object], reading: Reading) -> list[str]:
    """One name for each column of a MultiIndex. A level with one value above the last two tells nothing."""
    tuples = [name for name in names if isinstance(name, tuple)]
    depth = len(tuples[0]) if tuples else 0
    if depth < 2 or any(len(name) != depth for name in tuples):
        return [":".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in names]
    rows = [[str(name[level]) for name in tuples] for level in range(depth)]
    while len(rows) > 2:
        above = rows.pop(0)
        is_title = len({cell for cell, below in zip(above, rows[0], strict=True) if below}) == 1
        rows[0] = [
            below or cell if is_title or not below else f"{cell}:{below}"
            for cell, below in zip(above, rows[0], strict=True)
        ]
    joined = iter(join_levels(rows[0], rows[1], [None, None, *level_names][-2:], reading))
    return [next(joined) if isinstance(name, tuple) else str(name) for name in names]


def open_arrow(frame: object, reading: Reading) -> Source:
    """Open anything that offers an Arrow stream, such as a Polars DataFrame."""
    try:
        table = pa.table(frame)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"The data are not a table ({error}). Pass a DataFrame or a path.") from None
    return _source(table.schema, table.column, reading)


def open_parquet(data: bytes, reading: Reading) -> Source:
    from pyarrow import parquet

    def damaged(error: Exception) -> InputError:
        return InputError(f"The Parquet file is damaged or cut short ({error}). Write it again.")

    def read(position: int) -> pa.ChunkedArray:
        try:
            column = file.read([schema.names[position]]).column(0)
            column.validate(full=True)
        except (pa.ArrowException, OSError, ValueError, IndexError) as error:
            raise damaged(error) from None
        return column

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        schema = file.schema_arrow
        source = _source(schema, read, reading)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise damaged(error) from None

    def load(positions: Sequence[int]) -> list[Column]:
        if file.metadata.num_rows * len(positions) > MAX_PARQUET_VALUES:
            raise InputError(f"The file holds more than {MAX_PARQUET_VALUES:,} values. Split it.")
        return source.load(positions)

    return Source(source.names, load)


def _has_clock(names: list[str]) -> bool:
    clocks = f"{ROLES['time']} {ROLES['start']} {ROLES['end']}".split()
    return any(header_key(name) in clocks for name in names)


def _level_names(schema: pa.Schema) -> list[object]:
    """The names of the rows of a pandas header, where pandas wrote the table."""
    try:
        return [level["name"] for level in schema.pandas_metadata["column_indexes"]]
    except (KeyError, TypeError, ValueError):
        return []


def _source(schema: pa.Schema, read: Callable[[int], pa.Array], reading: Reading) -> Source:
    # pandas writes a pivoted table's column as the text of a tuple.
    labels = [
        tuple(re.findall(r"'([^']*)'", name)) if re.fullmatch(r"\('[^']*'(, '[^']*')+\)", name) else name
        for name in schema.names
    ]
    names = [clean(name) for name in _flat_names(labels, _level_names(schema), reading)]
    for i, kind in enumerate(schema.types):
        if is_index(names[i]) and pa.types.is_temporal(kind) and not _has_clock(names):
            names[i] = "time"
    return Source(
        names, lambda wanted: [to_column(names[i], read(i), lambda row: f"row {row + 1}") for i in wanted]
    )


def to_column(name: str, values: pa.Array, place: Callable[[int], str]) -> Column:
    """Write the distinct values as text, which loses nothing and leaves one parser for every source."""
    unit = None
    try:
        if pa.types.is_dictionary(values.type):
            kind = values.type.value_type
            if pa.types.is_string_view(kind):  # Polars' categories, which Arrow cannot decode directly
                kind = pa.large_string()
            values = values.cast(pa.dictionary(pa.int32(), kind)).cast(kind)
        if pa.types.is_null(values.type):
            values = values.cast(pa.string())
        encoded = values.dictionary_encode(null_encoding="encode")
        if isinstance(encoded, pa.ChunkedArray):
            encoded = encoded.combine_chunks()
        cells = encoded.dictionary
        if pa.types.is_duration(cells.type):
            ticks = cells.cast(pa.int64()).to_numpy(zero_copy_only=False)
            cells = pa.array(ticks / round(1 / SECONDS[cells.type.unit]))
            unit = "s"
        texts = cells.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        raise InputError(
            f"Column {name!r} holds values of type {values.type}. Convert it to numbers, text or dates."
        ) from None
    decimal = "." if pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type) else None
    return Column(name, texts, to_numpy(encoded.indices, np.int32), place, decimal, unit)
