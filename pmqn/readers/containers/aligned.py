"""Tables that psql and SQL*Plus lay out for the eye: in ruled columns, or as a record for each row."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from io import StringIO
from itertools import chain, pairwise

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import quoted
from pmqn.readers.cells.column import Column, Source, clean, from_texts
from pmqn.readers.cells.header import header_score
from pmqn.readers.containers.console import is_remark, note_remarks
from pmqn.readers.options import Reading

_BOX = re.compile("[─-╿]")
_STROKES = {"─": "-", "═": "-", "│": "|", "║": "|"}
_RULER = re.compile(r"\+?-+(\+-+)+\+?|-+( +-+)+")
_RECORD = re.compile(r"\+?-\[ RECORD \d+ \][-+]*|\* Record \d+")
_FIELD = re.compile(r"(?:\| )?(\w+) *(?:\| ?| |$)(.*?)(?: \|)?")
_GOES_ON = ("+", "↵")  # psql's marks for a line break within a cell
_ADVICE = "Record with psql --csv, or in SQL*Plus with SET MARKUP CSV ON."

Rows = Iterator[tuple[int, list[str]]]
"""The number of each row's line, and its cells. A further line of a cell repeats its row's number."""


def open_aligned(data: bytes, head: list[bytes], to_beat: int, reading: Reading) -> Source | None:
    """None unless the text is such a table, whose header has `to_beat` known names or more."""
    lines = [_plain(line.decode()) for line in head]
    if any(map(_RECORD.fullmatch, lines)):
        names = _record_names(lines)
        return _source(names, partial(_records, data, names, reading))
    _refuse_unmarked_records(lines)
    for i, (header, ruler) in enumerate(pairwise(lines)):
        if _RULER.fullmatch(ruler) and ("|" in header) == ("+" in ruler):
            names = _names(header, ruler)
            is_text, n_known, _ = header_score(names, reading)
            if is_text and n_known >= max(to_beat, 1):
                is_plain = b"|" in head[i] and ruler.startswith("-") and "query" not in names
                if is_plain:  # with no bars or line breaks in its cells, it is read faster as CSV
                    return None
                _refuse_wrapped(lines[i + 2 : i + 4])
                return _source(names, partial(_ruled_rows, data, i, names, reading))
    return None


def _plain(line: str) -> str:
    if not line.isascii():
        line = _BOX.sub(lambda match: _STROKES.get(match[0], "+"), line)
    return line.rstrip().lstrip("\f").expandtabs()  # SQL*Plus pads with tabs


def _lines(data: bytes) -> Iterator[tuple[int, str]]:
    return enumerate(map(_plain, StringIO(data.decode(), newline=None)), 1)


def _split(line: str, ruler: str) -> list[str] | None:
    """The cells of a line, or None where it does not follow the ruler."""
    is_boxed = ruler.startswith("+")
    if "+" in ruler and line.count("|") == ruler.count("+"):
        return line.split("|")[is_boxed : -1 if is_boxed else None]
    # A cell may hold bars or spaces itself. A wide character takes two places.
    if not line.isascii():
        line = "".join(char + "\0" * (unicodedata.east_asian_width(char) in "WF") for char in line)
    edges = [match.end() - 1 for match in re.finditer(r"\+| +", ruler)]
    marks = ("|",) if "+" in ruler else ("", " ", "+")
    if any(line[edge : edge + 1] not in marks for edge in edges):
        return None
    bounds = edges if is_boxed else [-1, *edges, len(line)]
    return [line[left + 1 : right].replace("\0", "") for left, right in pairwise(bounds)]


def _names(header: str, ruler: str) -> list[str]:
    return [clean(cell) for cell in _split(header, ruler) or []]


def _ruled_rows(data: bytes, n_above: int, names: list[str], reading: Reading) -> Rows:
    """psql sizes the columns anew for each result, so the latest ruler holds."""
    above: set[str] = set()
    remarks: list[tuple[int, str]] = []
    ruler = ""
    start = 0
    goes_on = [False] * len(names)
    for (number, line), (_, following) in pairwise(chain(_lines(data), [(0, "")])):
        if number <= n_above:
            above.add(line)
            continue
        if _RULER.fullmatch(line):
            ruler = line
        if not line.strip("-+ ") or (_RULER.fullmatch(following) and _names(line, following) == names):
            continue
        cells = _split(line, ruler) or []
        fits = len(cells) == len(names)
        is_further = (
            fits
            and any(goes_on)
            and all(more or not cell.strip() for more, cell in zip(goes_on, cells, strict=True))
        )
        if not (is_further or (fits and "+" in ruler)) and (line in above or is_remark(line)):
            remarks.append((number, line))
        elif fits:
            start = start if is_further else number
            goes_on = [cell.endswith(_GOES_ON) for cell in cells]
            yield start, cells
        elif number > data.count(b"\n") > 0:
            reading.note(f"Left out the last line, which is cut short: {quoted(line)}.")
        else:
            raise InputError(
                f"In row {number}, {quoted(line.strip())} does not fit the ruled columns. "
                f"Fix or delete the row. {_ADVICE}"
            )
    note_remarks(remarks, reading)


def _refuse_wrapped(lines: list[str]) -> None:
    if len(lines) == 2 and lines[0].isupper() and re.fullmatch(r"-+( +-+)*", lines[1]):
        raise InputError(
            "SQL*Plus wrapped each row over several lines. Record with SET MARKUP CSV ON, "
            "or with SET LINESIZE 32767."
        )


def _record_names(lines: list[str]) -> list[str]:
    first = next(i for i, line in enumerate(lines) if _RECORD.fullmatch(line))
    names = []
    for line in lines[first + 1 :]:
        if not line or _RECORD.fullmatch(line) or _RULER.fullmatch(line) or is_remark(line):
            break
        if field := _FIELD.fullmatch(line):
            names.append(field[1])
    return names


def _records(data: bytes, names: list[str], reading: Reading) -> Rows:
    """What psql prints after \\x. A line without a name goes on with the value above it."""
    remarks: list[tuple[int, str]] = []
    cells: list[str] = []
    start = 0
    for number, line in _lines(data):
        if _RECORD.fullmatch(line):
            if start and len(cells) < len(names):
                raise InputError(f"The record in row {start} has no {names[len(cells)]!r}. Fix or delete it.")
            if start:
                yield start, cells
            start, cells = number, []
        elif not start or not line.strip("-+ "):
            continue
        elif len(cells) < len(names) and (field := _FIELD.fullmatch(line)) and field[1] == names[len(cells)]:
            cells.append(field[2])
        elif cells and cells[-1].endswith(_GOES_ON) and line.startswith((" ", "|")):
            cells[-1] += line
        else:
            remarks.append((number, line))
    if len(cells) == len(names):
        yield start, cells
    else:
        reading.note(f"Left out the last record, in row {start}, which is cut short.")
    note_remarks(remarks, reading)


def _refuse_unmarked_records(lines: list[str]) -> None:
    names = {re.split(r" *[,|]", line)[0] for line in lines}
    if "state" in names and names & {"wait_event_type", "wait_event"}:
        raise InputError(
            "psql wrote each field on a line of its own, as it does after \\x or with -x. "
            "Record with psql -X --csv, and without those."
        )


def _source(names: list[str], read_rows: Callable[[], Rows]) -> Source:
    def load(positions: Sequence[int]) -> list[Column]:
        numbers: list[int] = []
        columns: list[list[str]] = [[] for _ in positions]
        for number, cells in read_rows():
            if numbers and number == numbers[-1]:
                for column, i in zip(columns, positions, strict=True):
                    column[-1] += cells[i].rstrip()
                continue
            numbers.append(number)
            for column, i in zip(columns, positions, strict=True):
                column.append(cells[i])
        if not numbers:
            raise InputError("The table has a header but no rows of data. Check the export that wrote it.")
        return [_column(names[i], texts, numbers) for i, texts in zip(positions, columns, strict=True)]

    return Source(names, load)


def _column(name: str, texts: list[str], numbers: list[int]) -> Column:
    seen: dict[str, int] = {}
    codes = np.array([seen.setdefault(text.strip(), len(seen)) for text in texts], dtype=np.int32)
    return Column(name, from_texts(seen), codes, lambda row: f"row {numbers[row]}")
