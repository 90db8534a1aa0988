"""CSV, with any usual separator and with anything above the header."""

import bisect
import csv
import io
import re
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from pmqn.core.errors import InputError
from pmqn.core.names import plural, quoted
from pmqn.core.types import Array
from pmqn.readers.cells.column import Column, Source, clean, to_numpy
from pmqn.readers.cells.header import header_score
from pmqn.readers.cells.stacked_headers import stacked_header
from pmqn.readers.containers.aligned import open_aligned
from pmqn.readers.containers.console import is_remark, note_remarks, without_commands
from pmqn.readers.options import Reading

HEADER_LINES = 100
MAX_COLUMNS = 100_000
_HEAD_BYTES = 2**18
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_ROW_NAME = re.compile(rb'"\d+"[,;\t|]')
_DECIMAL_COMMA = re.compile(r"-?\d+,(\d\d?|\d{4,})|-?0,\d+")
# Comments, code fences and ruled lines.
_NOT_DATA = re.compile(r"[\s,;|+=\x00\x1a-]*|\s*(#|```).*")


class Layout(NamedTuple):
    score: tuple[bool, int, int]
    separator: str
    names: list[str]
    lines_above: int
    """The number of lines above the data, header included."""


def open_delimited(data: bytes, reading: Reading) -> Source:
    """Find the header of UTF-8 text."""
    data = without_commands(data, first_lines(data))
    lines = first_lines(data)
    layout = find_layout(lines, reading)
    # A line of a long message may look like a header.
    if not _is_jmeter(layout) and (headerless := _headerless_jmeter(data, reading)):
        layout = headerless
    elif aligned := open_aligned(data, lines, layout.score[1] * layout.score[0], reading):
        return aligned
    elif not layout.score[0]:
        layout = _doubtful(layout, lines)
    rows = [_split(line, layout.separator) for line in lines[: layout.lines_above + 5]]
    if layout.lines_above and (stacked := stacked_header(rows, layout.lines_above - 1, reading)):
        layout = layout._replace(names=stacked[0], lines_above=stacked[1])
    elif any(line.strip(b" \t\r\n,;") for line in lines[: max(layout.lines_above - 1, 0)]):
        reading.note(f"Skipped {plural(layout.lines_above - 1, 'line')} above the header.")
    offset = sum(map(len, lines[: layout.lines_above]))
    below = [_split(line, layout.separator) for line in lines[layout.lines_above :]]
    first = next((cells for cells in below if len(cells) > 1 and any(cells)), None)
    if not layout.lines_above:
        first = first_rows(data, layout.separator, 1)[0]
    above = {line.decode().strip() for line in lines[: max(layout.lines_above - 1, 0)]}
    if first and len(first) == len(layout.names) + 1 and first[-1] and _ROW_NAME.match(data, offset):
        layout = layout._replace(names=["", *layout.names])  # R gives its row names no header
    width = len(layout.names)
    # A separator at the end of only the header, or of only the rows, adds no column.
    if first and not any(first[width:]) and not any(layout.names[len(first) :]):
        width = len(first)
    has_commas = any(_DECIMAL_COMMA.fullmatch(cell) for cells in below for cell in cells)
    decimal = "?" if layout.separator == ";" or has_commas else None

    def load(positions: Sequence[int]) -> list[Column]:
        has_quotes = b'"' in data
        stop = len(data)
        if has_quotes and data.count(b'"', offset) % 2:
            stop = _before_open_quote(data, offset, layout.separator, width, reading)
        if stop == offset:
            raise InputError("The table has a header but no rows of data. Check the export that wrote it.")
        body = pa.py_buffer(data).slice(offset, stop - offset)
        table, skipped = _parse(body, layout, width, positions, has_quotes, above, reading)
        shifts = [number - i for i, number in enumerate(skipped)]

        def place(row: int) -> str:
            return f"row {layout.lines_above + row + 1 + bisect.bisect_right(shifts, row + 1)}"

        return [Column(layout.names[i], *_join(table[str(i)]), place, decimal) for i in positions]

    return Source(layout.names[:width], load)


def first_lines(data: bytes) -> list[bytes]:
    return [match[0] for match in islice(_LINE.finditer(data), HEADER_LINES)]


def find_layout(lines: list[bytes], reading: Reading) -> Layout:
    """The line and the separator that make the likeliest header. The first of equals wins."""
    layouts = [Layout((False, 0, 0), ",", [], 0)]
    for number, line in enumerate(lines, 1):
        for separator in ",;\t|":
            if line.count(separator.encode()) >= MAX_COLUMNS:
                raise InputError(f"Line {number} has more than {MAX_COLUMNS:,} columns. Use a long table.")
            if separator.encode() in line:
                cells = _split(line, separator)
                layouts.append(Layout(header_score(cells, reading), separator, cells, number))
    return max(layouts, key=lambda layout: layout.score)


def _split(line: bytes, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line.decode()], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [clean(cell) for cell in cells]


def _doubtful(layout: Layout, lines: list[bytes]) -> Layout:
    """Accept a header with numbers in it only at the top, as in "time,1,2"."""
    if layout.score[1] and layout.lines_above == 1 and not layout.names[0][:1].isdigit():
        return layout
    first = next((line for line in lines if line.strip()), b"").decode().strip()
    if re.search(rb"[,|] *(active|idle) *[,|]", b"".join(lines)):
        raise InputError("No header was found, as when psql runs with -t. Record with psql -X --csv.")
    raise InputError(
        f"No header was found: the file starts with {quoted(first)}. Start the table with column names, "
        "such as time,station,class,count, separated by commas, semicolons or tabs."
    )


def first_rows(data: bytes, separator: str, n_rows: int) -> list[list[str]]:
    """The cells of the first rows, which may span lines. There is always one, if only an empty one."""
    head = io.StringIO(data[:_HEAD_BYTES].decode(errors="replace"), newline=None)
    try:
        rows = list(islice(csv.reader(head, delimiter=separator), n_rows))
    except csv.Error:
        rows = []
    return [[clean(cell) for cell in row] for row in rows or [[]]]


def _is_jmeter(layout: Layout) -> bool:
    return {"timeStamp", "elapsed"} <= set(layout.names)


def _headerless_jmeter(data: bytes, reading: Reading) -> Layout | None:
    """JMeter's first columns have a fixed order, and a thread's name has a fixed form."""
    for separator in ",;\t|":
        cells = first_rows(data, separator, 1)[0]
        threads = [i for i, cell in enumerate(cells[:6]) if i > 1 and re.search(r" \d+-\d+$", cell)]
        if threads and cells[0][:1].isdigit() and cells[1].lstrip("-").isdigit():
            names = ["timeStamp", "elapsed", "label", "responseCode", "responseMessage"][: threads[-1]]
            names += ["threadName", "dataType", "success"] if threads[-1] == 5 else ["threadName"]
            if threads[-1] == 5 and len(cells) == 17:  # JMeter 5's default columns
                names += [""] * 7 + ["IdleTime"]
            reading.note("The file has no header. Its columns were taken to be in JMeter's default order.")
            return Layout((True, 0, 0), separator, (names + [""] * len(cells))[: len(cells)], 0)
    return None


def _before_open_quote(data: bytes, offset: int, separator: str, width: int, reading: Reading) -> int:
    """Where the whole rows end. Arrow would take all that follows an open quote for one value.

    A quote inside a value is harmless.
    """
    field = re.compile(rb'(?<![^\r\n%b])"(?:[^"]++|"")*+("[^\r\n%b]?)?' % ((separator.encode(),) * 2))
    row = after = offset
    for match in field.finditer(data, offset):
        row = max(row, *(data.rfind(mark, after, match.start()) + 1 for mark in (b"\n", b"\r")))
        after = match.end()
        if match[1] is None and not _holds_rows(match[0], separator, width):
            line = data.count(b"\n", 0, row) + 1
            reading.note(
                f"Left out 1 unfinished row, which starts in line {line} and is cut off inside quotes: "
                f"{quoted(data[row : row + 200].decode(errors='replace').splitlines()[0])}."
            )
            return row
        if match[1] != b'"' and re.search(rb"[\r\n].", match[0]):
            line = data.count(b"\n", 0, match.start()) + 1
            raise InputError(f"In line {line}, a double quote is opened and never closed. Fix the line.")
    return len(data)


def _holds_rows(text: bytes, separator: str, width: int) -> bool:
    """Whether the further lines look like rows that a stray quote took in, and not like a message."""
    further = [line[0] for line in islice(_LINE.finditer(text), 1, HEADER_LINES) if line[0].strip()]
    return 2 * sum(line.count(separator.encode()) >= width - 1 for line in further) >= max(len(further), 1)


def _parse(
    body: pa.Buffer,
    layout: Layout,
    width: int,
    positions: Sequence[int],
    has_quotes: bool,
    above: set[str],
    reading: Reading,
) -> tuple[pa.Table, list[int]]:
    """Parse the rows, and list those that were skipped, counting from 1.

    The lines `above` the header may come again, as they do when a command's output is appended.
    """
    wanted = [str(i) for i in positions]

    def parse(handler: Callable[[arrow_csv.InvalidRow], str] | None) -> pa.Table:
        return arrow_csv.read_csv(
            pa.BufferReader(body),
            arrow_csv.ReadOptions(
                column_names=[str(i) for i in range(width)],
                use_threads=handler is None and body.size > 2**20,
                block_size=2**20 * (1 + width // 200) if handler is None else 2**26,
            ),
            arrow_csv.ParseOptions(
                delimiter=layout.separator,
                newlines_in_values=has_quotes,
                ignore_empty_lines=False,
                invalid_row_handler=handler,
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, pa.dictionary(pa.int32(), pa.string())),
                include_columns=wanted,
                check_utf8=False,
            ),
        )

    try:
        return parse(None), []
    except pa.ArrowInvalid:
        pass  # Arrow numbers the irregular rows only when it runs on one thread.
    skipped: list[arrow_csv.InvalidRow] = []
    refused: list[arrow_csv.InvalidRow] = []

    def judge(row: arrow_csv.InvalidRow) -> str:
        text = row.text.encode()
        tail = body[max(body.size - len(text) - 8, 0) :].to_pybytes()
        # In a table that someone typed, a short last line that was ended is a slip, and not a cut.
        is_last = (tail.rstrip(b"\r\n") if _is_jmeter(layout) else tail).endswith(
            (b"\n" + text, b"\r" + text)
        )
        is_cut = row.actual_columns < width and is_last and not _holds_rows(text, layout.separator, width)
        if is_cut or _NOT_DATA.fullmatch(row.text) or is_remark(row.text) or row.text.strip() in above:
            skipped.append(row)
            return "skip"
        refused.append(row)
        return "error"

    try:
        table = parse(judge)
    except pa.ArrowInvalid as error:
        if not refused:
            raise InputError(f"The file is not valid CSV ({error}). Look for an unclosed quote.") from None
        is_unaligned = layout.separator == "|" and "query" in layout.names
        raise InputError(
            f"In row {layout.lines_above + refused[0].number}, {quoted(refused[0].text)} has "
            f"{plural(refused[0].actual_columns, 'field')}, but the header has {width}. Fix or delete "
            f"the row. A value that contains {layout.separator!r} needs double quotes."
            + " psql -A does not quote a query's bars and line breaks, so record with --csv."
            * is_unaligned
        ) from None
    note_remarks(
        [(layout.lines_above + row.number, row.text) for row in skipped if is_remark(row.text)], reading
    )
    if texts := [row for row in skipped if re.search(r"\w", row.text) and not is_remark(row.text)]:
        reading.note(
            f"Left out {plural(len(texts), 'comment or unfinished line')}, starting with row "
            f"{layout.lines_above + texts[0].number}: {quoted(texts[0].text)}."
        )
    return table, [row.number for row in skipped]


def _join(column: pa.ChunkedArray) -> tuple[pa.Array, Array]:
    """Join the blocks of a column, each of which has a dictionary of its own."""
    chunks = column.chunks
    if sum(len(chunk.dictionary) for chunk in chunks) < len(column) / 20 or not chunks:
        whole = column.combine_chunks()
        return whole.dictionary, to_numpy(whole.indices, np.int32)
    # Where few cells repeat, finding the repeats costs more than parsing them again.
    codes = np.empty(len(column), dtype=np.int32)
    row = 0
    cell = 0
    for chunk in chunks:
        np.add(to_numpy(chunk.indices, np.int32), cell, out=codes[row : row + len(chunk)])
        row, cell = row + len(chunk), cell + len(chunk.dictionary)
    return pa.concat_arrays([chunk.dictionary for chunk in chunks]), codes
