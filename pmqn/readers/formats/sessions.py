"""What samples of a database's sessions share: null markers, and rows that are not clients."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pmqn.core.names import name_key, plural
from pmqn.core.types import Array
from pmqn.readers.cells.column import Column, Table, from_texts
from pmqn.readers.cells.numbers import MISSING
from pmqn.readers.options import Reading


def is_null(text: str) -> bool:
    """psql and SQL*Plus print any marker that the user chooses, such as (null), <NULL> or ¤."""
    word = text.casefold().strip("()[]{}<>«»*~-_ ")
    is_symbol = len(word) == 1 and not (word.isascii() and word.isalnum())
    return word in MISSING or word == "nil" or is_symbol


def with_named_classes(table: Table) -> Table:
    """Sessions that give no name form the class ``unnamed``. A user may be called Nan or None."""
    if "class" not in table:
        return table
    names = [
        "unnamed" if is_null(text) and (text.casefold() == "null" or not text.isalpha()) else text
        for text in table["class"].texts
    ]
    return table | {"class": replace(table["class"], cells=from_texts(names))}


def ids_of(column: Column) -> Array:
    """(rows,) texts. pandas writes the ids of a column that has nulls as 12.0."""
    return np.array([text.removesuffix(".0") for text in column.texts])[column.codes]


def client_rows(others: Mapping[str, Array], n_rows: int, reading: Reading) -> Array:
    """(rows,) those that no mask of `others` marks. Its keys complete "Left out 3 rows"."""
    keep = np.ones(n_rows, dtype=bool)
    for reason, marked in others.items():
        if (gone := keep & marked).any():
            reading.note(f"Left out {plural(gone.sum(), 'row')} {reason}.")
            keep &= ~gone
    return keep


def is_merged(station: str, reading: Reading) -> bool:
    return any(name_key(name) == name_key(station) for old in reading.merge.values() for name in old)
