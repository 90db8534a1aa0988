"""k6's JSON lines, as the table that its CSV would hold."""

import codecs
import re
from collections.abc import Callable

import pyarrow as pa

from pmqn.core.errors import InputError
from pmqn.readers.cells.column import Column, Source
from pmqn.readers.containers.frames import to_column
from pmqn.readers.options import Reading

DURATIONS = ("http_req_duration", "grpc_req_duration")
METRICS = (*DURATIONS, "vus", "vus_max", "iteration_duration", "dropped_iterations")
TAGS = ("scenario", "expected_response", "status", "group")


def is_k6_json(data: bytes) -> bool:
    head = data[:4096].removeprefix(codecs.BOM_UTF8).lstrip()
    return (
        head[:1] in (b"{", b"[")
        and bool(re.search(rb'"type": ?"(Metric|Point)"', head))
        and b'"data"' in head
    )


def open_k6_json(data: bytes, reading: Reading) -> Source:
    from pyarrow import compute, json

    if re.match(rb"(\xef\xbb\xbf)?\s*\[", data):
        raise InputError(
            "This is k6's output as one JSON array. Give the file that k6 run --out json=FILE writes, "
            "which has one object on each line, or make it again with jq -c '.[]'."
        )
    size = len(data)
    last = data[data.rfind(b"\n") + 1 :]
    if last.count(b"{") != last.count(b"}"):
        size -= len(last)
        reading.note("Left out the last line, which is cut short.")
    tags = pa.struct(dict.fromkeys(TAGS, pa.string()))
    point = pa.struct({"time": pa.string(), "value": pa.float64(), "tags": tags})
    schema = pa.schema({"type": pa.string(), "metric": pa.string(), "data": point})
    try:
        table = json.read_json(
            pa.BufferReader(pa.py_buffer(data).slice(0, size)),
            parse_options=json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
    except pa.ArrowException as error:
        raise InputError(
            f"A line is not as k6 writes it ({error}). Give the file as k6 run --out json=FILE wrote it."
        ) from None
    is_point = compute.match_substring_regex(table["type"], "^Point$")
    wanted = compute.and_(
        is_point, compute.match_substring_regex(table["metric"], f"^({'|'.join(METRICS)})$")
    )
    rows = compute.indices_nonzero(wanted.combine_chunks())
    if not len(rows):
        raise InputError("The k6 output has no points of http_req_duration or vus. Check that the test ran.")
    table = table.take(rows).flatten().flatten()
    columns: dict[str, Callable[[], pa.ChunkedArray]] = {
        "metric_name": lambda: table["metric"],
        # Dates are parsed to the microsecond.
        "timestamp": lambda: compute.replace_substring_regex(table["data.time"], r"(\.\d{6})\d+", r"\1"),
        "metric_value": lambda: table["data.value"],
    }
    names = [*columns, *TAGS]

    def column(name: str) -> Column:
        values = columns[name]() if name in columns else table[f"data.tags.{name}"]
        return to_column(name, values, lambda row: f"line {rows[row].as_py() + 1}")

    return Source(names, lambda positions: [column(names[i]) for i in positions])
