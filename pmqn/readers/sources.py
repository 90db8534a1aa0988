"""From a path or a DataFrame to a table, whose container is recognised from its content."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from pmqn.core.errors import InputError
from pmqn.readers.cells.column import Source
from pmqn.readers.containers.decoding import read_bytes, to_utf8
from pmqn.readers.containers.delimited import open_delimited
from pmqn.readers.containers.frames import open_arrow, open_pandas, open_parquet
from pmqn.readers.load_tests.formats.k6_json import is_k6_json, open_k6_json
from pmqn.readers.load_tests.formats.summaries import advice_on_summary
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
            yield table
        except InputError as error:
            raise InputError(f"{os.fsdecode(source)}: {advice_on_summary(ends) or error}") from None
    elif hasattr(source, "iloc") and hasattr(source, "columns"):
        yield open_pandas(source)
    elif hasattr(source, "__arrow_c_stream__"):
        yield open_arrow(source)
    else:
        raise InputError(
            f"{caller} needs a path or a DataFrame, but got {type(source).__name__}. "
            "For an array of counts, use pmqn.States."
        )


def open_bytes(data: bytes, reading: Reading) -> Source:
    """The slow imports are made only for files that need them."""
    if data.startswith(b"PK\x03\x04"):
        from pmqn.readers.containers.workbook import open_workbook

        return open_workbook(data, reading)
    reading.refuse("a file that is not a workbook", "sheet")
    if data.startswith(b"PAR1"):
        return open_parquet(data)
    if not is_k6_json(data):
        data = to_utf8(data, reading.encoding, reading.note)
    if is_k6_json(data):
        return open_k6_json(data, reading)
    if re.match(rb"\s*<[?!\w]", data):
        from pmqn.readers.formats.jmeter_xml import open_jmeter_xml

        return open_jmeter_xml(data, reading)
    return open_delimited(data, reading)
