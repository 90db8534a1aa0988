"""Numbers, with decimal points or decimal commas."""

import contextlib
import math
import re
import unicodedata

import numpy as np
import pyarrow as pa

from pmqn.core.numbers import MAX_POPULATION
from pmqn.core.types import Array
from pmqn.readers.cells.column import MANY_CELLS, Column, to_numpy
from pmqn.readers.options import Reading

# Far beyond any clock, and small enough that sums and squares cannot overflow.
LARGEST = 1e30
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "(null)", "[null]", "<na>"}
_FORMS = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?")
    for mark, group in (".,", ",.")
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def parse_numbers(column: Column, reading: Reading) -> Array:
    """The value of each of the column's cells, or NaN where it is not a number."""
    mark = "." if column.decimal == "." else reading.decimal
    if mark == "." or (mark is None and column.decimal is None):
        with contextlib.suppress(ValueError):
            if len(column.cells) > MANY_CELLS:
                return to_numpy(column.cells.cast(pa.float64()), np.float64)
            if not any("_" in text for text in column.texts):
                return np.array([float(text) for text in column.texts])
    texts = [unicodedata.normalize("NFKC", text).replace("−", "-") for text in column.texts]
    mark = mark or _decimal_mark(column, texts)
    return np.array([_number(text, mark) for text in texts])


def looks_numeric(text: str) -> bool:
    text = unicodedata.normalize("NFKC", text)
    return not (math.isnan(_number(text, ".")) and math.isnan(_number(text, ",")))


def _number(text: str, mark: str) -> float:
    if _FORMS[mark].fullmatch(text):
        with contextlib.suppress(ValueError):
            return float(re.sub(rf"[^\deE{mark}+-]", "", text).replace(",", "."))
    return math.nan


def _decimal_mark(column: Column, texts: list[str]) -> str:
    for text in texts:
        if ("." in text or "," in text) and not _EITHER.fullmatch(text):
            for mark, form in _FORMS.items():
                if form.fullmatch(text):
                    return mark
    column.refuse(
        [bool(_EITHER.fullmatch(text)) and ("," in text or column.decimal == "?") for text in texts],
        "which could have a decimal mark or a thousands separator. "
        "Say which with the decimal option: --decimal , or --decimal .",
    )
    return "."


def finite_numbers(column: Column, reading: Reading) -> Array:
    """The value of each of the column's cells, all of which must be numbers."""
    values = parse_numbers(column, reading)
    column.refuse(~(np.abs(values) < LARGEST), "but must be a finite number. Fix or delete the row.")
    return values


def parse_counts(column: Column, reading: Reading) -> Array:
    """(rows,) whole numbers of jobs, and -1 where a count is missing and may be."""
    values = parse_numbers(column, reading)
    missing = np.zeros(len(values), dtype=bool)
    if np.isnan(values).any():
        missing = np.array([text.casefold() in MISSING for text in column.texts])
    if not reading.allow_missing:
        column.refuse(
            missing,
            "but a count is needed. Write 0 for no jobs. If the station was not observed, "
            "set the allow_missing option (--allow-missing).",
        )
    column.refuse(np.isnan(values) & ~missing, "but a count must be a number. Fix or delete the row.")
    column.refuse(values < 0, "but a count cannot be negative. Fix or delete the row.")
    column.refuse(values > MAX_POPULATION, f"but a count can be {MAX_POPULATION:,} at most. Fix the row.")
    column.refuse(
        ~missing & (values != np.floor(values)),
        "but a count must be a whole number. Give the jobs present at one instant, not an average.",
    )
    return np.where(missing, -1, values).astype(np.int32)[column.codes]


def counts_up(column: Column) -> bool:
    """Whether a column numbers the rows: nearly all are one up on the last, or no number comes twice."""
    texts = [text.removesuffix(".0") for text in column.texts]
    values = np.array([int(text) if text.isdecimal() and len(text) < 10 else -1 for text in texts])[
        column.codes
    ]
    values = values[values >= 0]
    if len(values) < 5:
        return False
    is_shuffled = len(values) >= 10 and len(np.unique(values)) == len(values) == np.ptp(values) + 1
    return bool(is_shuffled or np.mean(np.diff(values) == 1) > 0.9)
