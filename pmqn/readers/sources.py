"""From a path or a DataFrame to a table, whose container is recognised from its content."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from pmqn.core.errors import InputError
from pmqn.readers.cells.column import Source
from pmqn.readers.cells.header import header_key
from pmqn.readers.cells.numbers import counts_up
from pmqn.readers.containers.decoding import bare_json, read_bytes, to_utf8
from pmqn.readers.containers.delimited import open_delimited
from pmqn.readers.containers.frames import open_arrow, open_pandas, open_parquet
from pmqn.readers.jmeter.columns import without_unwritten_column
from pmqn.readers.load_tests.formats.k6_json import is_k6_json, open_k6_json
from pmqn.readers.load_tests.formats.summaries import advice_on_summary
from pmqn.readers.load_tests.formats.table_header import is_levels
from pmqn.readers.options import Reading

_SNIFFED_BYTES = 2**15


@contextmanager
def opened(source: object, reading: Reading, caller: str) -> Iterator[Source]:
    """Open a table. An error in reading a file, also within the block, names the file."""
    if isinstance(source, str | os.PathLike):
        ends = b""
        try:
            data = read_bytes(source)
            ends = data[:_SNIFFED_BYTES] + data[-_SNIFFED_BYTES:]
            table = open_bytes(data, reading)
            del data
            yield _without_row_numbers(table, reading)
        except InputError as error:
            raise InputError(f"{os.fsdecode(source)}: {advice_on_summary(ends) or error}") from None
    elif hasattr(source, "iloc") and hasattr(source, "columns"):
        yield _without_row_numbers(open_pandas(source, reading), reading)
    elif hasattr(source, "__arrow_c_stream__"):
        yield _without_row_numbers(open_arrow(source, reading), reading)
    else:
        raise InputError(
            f"{caller} needs a path or a DataFrame, but got {type(source).__name__}. "
            "For an array of counts, use pmqn.States."
        )


def _without_row_numbers(table: Source, reading: Reading) -> Source:
    """Blank the name of a column ``n`` that numbers the rows. In a table of levels, such an n is the load."""
    names = list(table.names)
    named = {header_key(name) for name in reading.columns.values() if name}
    for i, name in enumerate(names):
        is_suspect = header_key(name) in {"n", "no", "nr"} - named
        if is_suspect and not is_levels(table.names, reading) and counts_up(table.load([i])[0]):
            reading.note(f"Column {name!r} only numbers the rows, so it was not used.")
            names[i] = ""
    return table._replace(names=names)


def open_bytes(data: bytes, reading: Reading) -> Source:
    """The slow imports are made only for files that need them."""
    if data.startswith(b"PK\x03\x04"):
        from pmqn.readers.containers.workbook import open_workbook

        return open_workbook(data, reading)
    reading.refuse("a file that is not a workbook", "sheet")
    if data.startswith(b"PAR1"):
        return open_parquet(data, reading)
    data = bare_json(data)
    if not is_k6_json(data):
        data = to_utf8(data, reading.encoding, reading.note)
    if is_k6_json(data):
        return open_k6_json(data, reading)
    if re.match(rb"\s*<[?!\w]", data):
        from pmqn.readers.formats.jmeter_xml import open_jmeter_xml

        return open_jmeter_xml(data, reading)
    return open_delimited(without_unwritten_column(data, reading), reading)
