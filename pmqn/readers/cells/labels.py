"""Names of stations and classes: one spelling each, in an order that the rows do not affect."""

import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pmqn.core.errors import InputError, UnknownName
from pmqn.core.names import THINK, find_name, listing, name_key, plural
from pmqn.core.numbers import check_population
from pmqn.core.types import Array
from pmqn.readers.cells.column import Table, keep_rows
from pmqn.readers.options import Reading

MAX_NAMES = 5_000
ONE_CLASS = "all"
_ONE_NAME = {"class": ONE_CLASS, "station": "system"}


class Labels(NamedTuple):
    """Distinct names, and each row's index into them."""

    names: list[str]
    codes: Array


def _natural(name: str) -> tuple[list[int | str], str]:
    parts = re.split(r"([0-9]{1,30})", name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name


def one_label(table: Table, kind: str) -> Labels:
    n_rows = len(next(iter(table.values())))
    return Labels([_ONE_NAME[kind]], np.zeros(n_rows, dtype=np.int32))


def label_column(table: Table, kind: str, reading: Reading, blank: str = "") -> Labels:
    """Each row's station or class. `blank` is the name for empty cells, which are otherwise refused."""
    if kind not in table:
        return one_label(table, kind)
    column = table[kind]
    texts = [text or blank for text in column.texts]
    column.refuse([not text for text in texts], f"but every row needs a {kind}. Fill it in.")
    n_names = len(set(texts))
    if n_names > MAX_NAMES or n_names > max(500, len(column) / 2):
        raise InputError(
            f"Column {column.name!r} has {n_names:,} different values in {len(column):,} rows, too many "
            f"for a {kind}: it looks like an id. Choose another with --columns {kind}=NAME."
        )
    return label(texts, column.codes, kind, reading)


def label(texts: Sequence[str], codes: Array, kind: str, reading: Reading) -> Labels:
    """Label the rows `texts[codes]`. Where a name has several spellings, the commonest stands."""
    texts = [" ".join(unicodedata.normalize("NFC", text).split()) for text in texts]
    keys = [name_key(text) for text in texts]
    spelling = dict(zip(keys, texts, strict=True))
    if len(spelling) < len(set(texts)):
        uses: Counter[str] = Counter()
        for text, count in zip(texts, np.bincount(codes, minlength=len(texts)), strict=True):
            uses[text] += int(count)
        spelling = {name_key(text): text for text in sorted(uses, key=lambda text: (uses[text], text))}
        others = sorted(uses.keys() - spelling.values())
        reading.note(
            f"Took the {kind} spellings {listing(others)} "
            f"for {listing(dict.fromkeys(spelling[name_key(text)] for text in others))}."
        )
    if kind == "station":
        spelling[THINK] = THINK
    return _sorted_names([spelling[key] for key in keys], codes)


def _sorted_names(texts: list[str], codes: Array) -> Labels:
    names = sorted(set(texts), key=_natural)
    position = {name: i for i, name in enumerate(names)}
    return Labels(names, np.array([position[text] for text in texts], dtype=np.int32)[codes])


def position_of(name: str, names: Sequence[str], kind: str, option: str) -> int:
    if (found := find_name(name, names)) in names:
        return names.index(found)
    raise UnknownName(
        f"The {option} option names the {kind} {name!r}, but the data have only {listing(names)}.",
        option,
        name,
    )


def merge_stations(stations: Labels, reading: Reading) -> Labels:
    """The same rows, labelled with their stations after merging."""
    renamed: dict[int, str] = {}
    for new, old in reading.merge.items():
        if not new.strip() or not old:
            raise InputError(
                "The merge option needs a new name and old ones, as in --merge lock=Lock,Timeout."
            )
        for name in old:
            if renamed.setdefault(position_of(name, stations.names, "station", "merge"), new) != new:
                raise InputError(f"The merge option puts {name!r} into two stations. Choose one.")
    spelling = {name_key(new): new.strip() for new in reading.merge} | {THINK: THINK}
    names = [renamed.get(i, name) for i, name in enumerate(stations.names)]
    return _sorted_names([spelling.get(name_key(name), name) for name in names], stations.codes)


def with_think(stations: list[str]) -> tuple[list[str], int]:
    """The stations including `think`, and its position."""
    names = sorted({*stations, THINK}, key=_natural)
    return names, names.index(THINK)


def excluded(classes: Sequence[str], reading: Reading) -> Array:
    """Which entries of `classes` the exclude option names."""
    distinct = sorted(set(classes))
    named = {distinct[position_of(name, distinct, "class", "exclude")] for name in reading.exclude}
    marks = np.array([name in named for name in classes])
    if marks.all():
        raise InputError("The exclude option leaves no class. Keep at least one.")
    return marks


def exclude_rows(table: Table, classes: Labels, reading: Reading) -> tuple[Table, Labels]:
    if not reading.exclude:
        return table, classes
    gone = excluded(classes.names, reading)
    keep = ~gone[classes.codes]
    reading.note(f"Left out {plural((~keep).sum(), 'row')} of {listing(reading.exclude)}.")
    names = [name for name, is_gone in zip(classes.names, gone, strict=True) if not is_gone]
    return keep_rows(table, keep), Labels(names, (np.cumsum(~gone) - 1)[classes.codes[keep]])


def given_population(classes: list[str], reading: Reading) -> Array:
    """The population option as a (classes,) array."""
    given = reading.population
    if isinstance(given, Mapping) or hasattr(given, "to_dict"):
        by_class = {position_of(str(name), classes, "class", "population"): n for name, n in given.items()}
        if lacking := [name for i, name in enumerate(classes) if i not in by_class]:
            raise InputError(
                f"The population option gives no number for {listing(lacking)}. "
                "Add it, or leave the class out with the exclude option."
            )
        given = [
            check_population(by_class[i], f"population of class {one!r}") for i, one in enumerate(classes)
        ]
    jobs = np.atleast_1d(check_population(given))
    if jobs.shape != (len(classes),):
        example = ",".join(f"{name}=10" for name in classes[:12])
        raise InputError(
            f"The population option has {plural(jobs.size, 'number')}, but the classes are "
            f"{listing(classes)}. Give one for each, such as --population {shlex.quote(example)}."
        )
    if len(classes) > 1 and given is reading.population:
        reading.note(f"Took the population in the order {listing(classes)}.")
    return jobs
