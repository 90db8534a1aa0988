"""Columns of JMeter's CSV that its header, or the lack of one, does not name rightly."""

import re

from pmqn.readers.cells.column import Source
from pmqn.readers.cells.header import header_key
from pmqn.readers.containers.delimited import first_rows
from pmqn.readers.options import Reading

_IDLE_TIME = re.compile(rb"timeStamp([,;\t|])[^\r\n]*?(\1IdleTime)\b")
_HEAD_BYTES = 2**16


def without_unwritten_column(data: bytes, reading: Reading) -> bytes:
    """Some versions 2.x name IdleTime in the header, and leave it out of every row."""
    match = _IDLE_TIME.match(data[:_HEAD_BYTES])
    if not match or b"Connect" in data[:_HEAD_BYTES].splitlines()[0]:  # which came later
        return data
    header, *rows = first_rows(data, match[1].decode(), 20)
    if {len(row) for row in rows[:-1] or rows} != {len(header) - 1}:  # the last may be cut
        return data
    reading.note("The header names IdleTime, but the rows lack it, as in some old versions of JMeter.")
    return data[: match.start(2)] + data[match.end(2) :]


def own_columns(source: Source, reading: Reading) -> Source:
    """Name the column of outcomes, and blank the sample variables that are named like JMeter's columns."""
    names, keys = list(source.names), list(map(header_key, source.names))
    for i, key in enumerate(keys):
        if key in keys[:i] and names[i] not in reading.columns.values():
            names[i] = ""
    # Without a header, success is the first or second after the thread, as dataType may not be saved.
    if "threadname" in keys and not keys[-1]:
        after = keys.index("threadname") + 1
        for i in range(after, min(after + 2, len(keys))):
            if keys[i] in ("", "datatype") and _holds_outcomes(source, i):
                names = ["" if key == "success" else name for key, name in zip(keys, names, strict=True)]
                names[i] = "success"
                break
    return source._replace(names=names)


def _holds_outcomes(source: Source, position: int) -> bool:
    texts = {text.lower() for text in source.load([position])[0].texts} - {""}
    return bool(texts) and texts <= {"true", "false"}
