"""Columns of text, whatever file they came from.

A column holds a short list of cells and one index a row, so each text is cleaned and parsed once
however many rows repeat it.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, DTypeLike

from pmqn.core.errors import InputError
from pmqn.core.names import quoted
from pmqn.core.types import Array

# Above this many cells, Arrow's converters repay the time that importing them takes.
MANY_CELLS = 20_000
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\u200b\ufeff]")


@dataclass(frozen=True)
class Column:
    name: str
    cells: pa.Array
    """Strings without nulls, each used by some row. They need not be distinct."""
    codes: Array
    """(rows,) indices into `cells`."""
    place: Callable[[int], str]
    """Where the user finds a row: "row 12"."""
    decimal: str | None = None
    """"." where the source held numbers, not text. "?" where the file hints at decimal commas."""
    unit: str | None = None

    def __len__(self) -> int:
        return len(self.codes)

    @cached_property
    def texts(self) -> list[str]:
        return [clean(cell) for cell in self.cells.to_pylist()]

    def text(self, row: int | np.integer) -> str:
        return clean(self.cells[int(self.codes[row])].as_py())

    def where(self, test: Callable[[str], object]) -> Array:
        """(rows,) whether each row's text passes `test`."""
        return np.array([bool(test(text)) for text in self.texts], dtype=bool)[self.codes]

    def numbered(self) -> Array:
        """(rows,) a number from 0 for each distinct text, in their order."""
        number = {text: i for i, text in enumerate(sorted(set(self.texts)))}
        return np.array([number[text] for text in self.texts], dtype=np.int64)[self.codes]

    def take(self, rows: Array) -> "Column":
        """The rows at these indices."""
        codes = self.codes[rows]
        used = np.zeros(len(self.cells), dtype=bool)
        used[codes] = True
        cells = self.cells.take(from_numpy(np.flatnonzero(used)))
        codes = (np.cumsum(used, dtype=np.int32) - 1)[codes]
        return replace(self, cells=cells, codes=codes, place=lambda row: self.place(int(rows[row])))

    def refuse(self, bad_cells: ArrayLike, problem: str) -> None:
        """Raise on the first row that holds one of the cells marked in `bad_cells`."""
        if np.any(bad_cells):
            raise self.error(np.argmax(np.asarray(bad_cells)[self.codes]), problem)

    def error(self, row: int | np.integer, problem: str) -> InputError:
        value = quoted(self.text(row)) if self.text(row) else "empty"
        return InputError(f"In {self.place(int(row))}, column {quoted(self.name)} is {value}, {problem}")


Table = dict[str, Column]


class Source(NamedTuple):
    """A table's header, and a way to load only the columns that are needed."""

    names: list[str]
    load: Callable[[Sequence[int]], list[Column]]


def clean(text: str) -> str:
    """Without the padding, stray quotes and invisible characters that exports leave."""
    text = (text if text.isprintable() else _INVISIBLE.sub("", text)).strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == '"' else text


def joined(left: Column, right: Column) -> Column:
    """The two texts of each row, with a space between."""
    size = len(right.cells)
    pairs, codes = np.unique(left.codes.astype(np.int64) * size + right.codes, return_inverse=True)
    cells = [f"{left.texts[pair // size]} {right.texts[pair % size]}" for pair in pairs.tolist()]
    return replace(right, cells=from_texts(cells), codes=codes)


def keep_rows(table: Table, keep: Array) -> Table:
    if keep.all():
        return table
    rows = np.flatnonzero(keep)
    return {role: column.take(rows) for role, column in table.items()}


def from_numpy(array: Array) -> pa.Array:
    """View a contiguous array of numbers. Arrow's own function would import pandas."""
    return pa.Array.from_buffers(pa.from_numpy_dtype(array.dtype), len(array), [None, pa.py_buffer(array)])


def from_texts(texts: Iterable[str]) -> pa.Array:
    """Arrow's own function would import pandas, which takes a third of a short run."""
    encoded = [text.encode() for text in texts]
    ends = np.cumsum([0, *map(len, encoded)]).astype(np.int32)
    return pa.StringArray.from_buffers(len(encoded), pa.py_buffer(ends), pa.py_buffer(b"".join(encoded)))


def to_numpy(array: pa.Array, dtype: DTypeLike) -> Array:
    """View an array that has no nulls. Arrow's own method would import pandas."""
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype)[array.offset : array.offset + len(array)]
