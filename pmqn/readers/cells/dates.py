"""Dates and times of day, however they are spelled."""

import contextlib
import re
import unicodedata
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pyarrow as pa

from pmqn.core.types import Array
from pmqn.readers.cells.column import MANY_CELLS, Column, to_numpy
from pmqn.readers.options import Reading

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[日.]?(?!\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")
# Digits that spell a date, as in 20260331140509. No Unix time has their size.
COMPACT = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)([0-2]\d[0-5]\d[0-5]\d)(?:(\d{3})|\.(\d+))?")
TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?")
_ZONE_NAME = re.compile(r"(?<= )(?![AP]M\b)[A-Z]{3,5}(?=$| \d{4}$)")


def parse_dates(column: Column, reading: Reading) -> tuple[Array, datetime]:
    """Each cell's microseconds since 1970, and the earliest date in its own zone. No zone counts as UTC."""
    if len(column.cells) > MANY_CELLS:
        for zone in (None, "UTC"):
            with contextlib.suppress(ValueError):
                ticks = to_numpy(column.cells.cast(pa.timestamp("us", zone)), np.int64)
                if first := parse_date(column.cells[int(ticks.argmin())].as_py(), False):
                    return ticks, first.replace(tzinfo=first.tzinfo or UTC)
    day_first = _day_first(column, reading)
    parsed = [parse_date(text, day_first) for text in column.texts]
    column.refuse(
        [date is None for date in parsed],
        "but must be a number or a date such as 2026-03-31 14:05:09.25. Fix or delete the row.",
    )
    dates = [date for date in parsed if date is not None]
    # A zone's name does not fix its offset, which is harmless only while it stays the same.
    zones = [date.tzname() if "?" in (date.tzname() or "") else date.tzinfo is None for date in dates]
    column.refuse(
        [zone != zones[column.codes[0]] for zone in zones],
        "but the first row gives its time zone in another way. Give every time an offset, as in +01:00.",
    )
    dates = [date if date.tzinfo else date.replace(tzinfo=UTC) for date in dates]
    ticks = np.array([(date - EPOCH) // timedelta(microseconds=1) for date in dates])
    if TIME_OF_DAY.fullmatch(column.texts[0]) and np.diff(np.sort(ticks)).max(initial=0) > 12 * 3600e6:
        column.refuse(ticks == ticks.min(), "and the times seem to pass midnight. Add the date to each.")
    return ticks, dates[ticks.argmin()]


def parse_date(text: str, day_first: bool) -> datetime | None:
    """Parse one date. A time of day alone falls on 1 January 1970."""
    text = unicodedata.normalize("NFKC", text).strip()
    if TIME_OF_DAY.fullmatch(text):
        text = f"1970-01-01 {text}"
    elif match := COMPACT.fullmatch(text):
        text = f"{match[1]}T{match[2]}.{match[3] or match[4] or 0}"
    elif match := _YEAR_FIRST.match(text):
        text = f"{match[1]}-{match[2]:0>2}-{match[3]:0>2}{text[match.end() :]}"
    elif match := _YEAR_LAST.match(text):
        day, month = (match[1], match[3]) if day_first else (match[3], match[1])
        year = match[4] if len(match[4]) == 4 else f"20{match[4]}"
        text = f"{year}-{month:0>2}-{day:0>2}{text[match.end() :]}"
    elif not re.match(r"\d{8}T\d", text) and not (re.search(r"[A-Za-z]{3}", text) and re.search(r"\d", text)):
        return None
    with contextlib.suppress(ValueError):
        return datetime.fromisoformat(text)
    return _parse_loosely(text) if len(text) < 80 else None


def _parse_loosely(text: str) -> datetime | None:
    from dateutil import parser

    # Oracle writes 14.05.09, and web servers write [31/Mar/2026:14:05:09 +0000].
    text = re.sub(r" (\d\d?)\.(\d\d)\.(\d\d)", r" \1:\2:\3", text.strip("[]"))
    text = re.sub(r"(?<=/\d{4}):", " ", text)
    text = re.sub(r"(?<=\d) ?(?:GMT|UTC)(?=[-+]\d)", " ", text)
    named = _ZONE_NAME.search(text)
    text = _ZONE_NAME.sub("", text)
    if re.match(r"\d{4}-(1[3-9]|[2-9]\d)-", text):  # dateutil would swap the month and the day
        return None
    try:
        date = parser.parse(text, default=datetime(1972, 1, 1), tzinfos=lambda name, offset: offset)
        offset = date.utcoffset()
    except (ValueError, ArithmeticError, TypeError):
        return None
    if date == datetime(1972, date.month, date.day):  # a word and a number, as in "may 5"
        return None
    if offset is not None:
        return date.replace(tzinfo=timezone(offset))
    if named:  # "?" marks an offset that is not known
        zone = UTC if named[0] in ("UTC", "GMT") else timezone(timedelta(), f"?{named[0]}")
        return date.replace(tzinfo=zone)
    return date


def _day_first(column: Column, reading: Reading) -> bool:
    if reading.day_first is not None:
        return reading.day_first
    matches = [_YEAR_LAST.match(text) for text in column.texts]
    days = {(int(match[1]), int(match[3]), match[2]) for match in matches if match}
    if any(first > 12 or separator == "." for first, _, separator in days):
        return True
    # Within one day the order makes no difference to the time between rows.
    if len(days) > 1 and all(second <= 12 for _, second, _ in days):
        column.refuse(
            [bool(match) for match in matches],
            "in which the day or the month could come first. "
            "Say which with the day_first option (--day-first or --no-day-first).",
        )
    return False
