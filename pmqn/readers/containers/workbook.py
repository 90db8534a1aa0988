"""Excel workbooks, which are read as the CSV that a sheet would be saved as."""

import csv
import datetime
import warnings
import zipfile
from io import BytesIO, StringIO
from itertools import islice

import openpyxl
from openpyxl.worksheet.worksheet import Worksheet

from pmqn.core.errors import InputError
from pmqn.core.names import listing
from pmqn.readers.cells.column import Source
from pmqn.readers.containers.delimited import HEADER_LINES, find_layout, first_lines, open_delimited
from pmqn.readers.options import Reading

MAX_UNPACKED_BYTES = 2**30
MAX_SHEET_CELLS = 50_000_000
_EXCEL_ROWS = 2**20


def open_workbook(data: bytes, reading: Reading) -> Source:
    try:
        with zipfile.ZipFile(BytesIO(data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(
                    "The file is a zip archive, not an xlsx workbook. Unpack it, or save it as CSV."
                )
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError("The workbook unpacks to more than the limit of 1 GiB. Save it as CSV.")
        with warnings.catch_warnings():
            # They concern styles and extensions, which would be lost only if the workbook were saved.
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(BytesIO(data), read_only=True, data_only=True)
            text = _as_csv(_choose_sheet(book.worksheets, reading), _EXCEL_ROWS, reading)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part happens to raise
        raise InputError(f"The workbook is damaged ({error}). Save it again, as xlsx or CSV.") from None
    if not text.strip(b",\r\n"):
        raise InputError("The sheet is empty. Check the export that wrote it.")
    return open_delimited(text, reading)


def _choose_sheet(sheets: list[Worksheet], reading: Reading) -> Worksheet:
    titles = [sheet.title for sheet in sheets]
    if reading.sheet is not None:
        for sheet in sheets:
            if sheet.title.casefold() == str(reading.sheet).casefold():
                return sheet
        raise InputError(f"There is no sheet {reading.sheet!r}. The sheets are {listing(titles)}.")
    if len(sheets) == 1:
        return sheets[0]
    heads = (first_lines(_as_csv(sheet, HEADER_LINES, reading)) for sheet in sheets)
    scores = [find_layout(lines, reading).score[:2] for lines in heads]
    best = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(best) > 1:
        raise InputError(
            f"The sheets {listing(sheet.title for sheet in best)} could each hold the data. "
            "Choose with the sheet option, such as --sheet NAME."
        )
    reading.note(f"Read the sheet {best[0].title!r}, out of {listing(titles)}.")
    return best[0]


def _as_csv(sheet: Worksheet, most_rows: int, reading: Reading) -> bytes:
    sheet.reset_dimensions()  # some writers state a wrong size
    rows, width = [], 2
    for values in islice(sheet.iter_rows(values_only=True), most_rows):
        rows.append([_text(value, reading) for value in values])
        width = max(width, len(values))
        if len(rows) * width > MAX_SHEET_CELLS:
            raise InputError(f"The sheet has more than {MAX_SHEET_CELLS:,} cells. Save it as CSV.")
    text = StringIO()
    csv.writer(text).writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue().encode(errors="replace")


def _text(value: object, reading: Reading) -> str:
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return repr(value).replace(".", reading.decimal or ".")
    return "" if value is None else " ".join(str(value).splitlines())
