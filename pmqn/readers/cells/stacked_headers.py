"""Headers of several rows, as pandas writes a MultiIndex and as spreadsheets merge cells."""

import re
from collections.abc import Sequence

from pmqn.core.names import THINK, listing, name_key
from pmqn.readers.cells.header import LOOSE_ROLES, ROLES, UNITS, header_key, is_number_or_date, split_unit
from pmqn.readers.cells.numbers import MISSING
from pmqn.readers.options import Reading

_CLOCKS = f"{ROLES['time']} {ROLES['sample']}".split()
_LEVELS = {alias: role for role in ("station", "class") for alias in LOOSE_ROLES[role].split()}
_VALUES = [*ROLES["count"].split(), "value", "values", "size", "sum", "station", "stations"]
_FIGURES = ("latency", "responsetime", "throughput", "tps", "qps", "rps")
_UNIT_WORDS = "|".join(word for words in UNITS.values() for word in words.split())
_UNIT = re.compile(
    rf"[(\[]?({_UNIT_WORDS}|%|percent|cores|jobs|users|count|utc|.*/(s|sec|min|h))"
    r"[)\]]?|[-–—#]|",
    re.IGNORECASE,
)
_PLACEHOLDER = re.compile(r"Unnamed: \d+(_level_\d+)?")
Row = Sequence[str]


def is_row_of_units(cells: Row) -> bool:
    return any(cells) and all(_UNIT.fullmatch(cell[:50]) for cell in cells)


def stacked_header(rows: list[list[str]], best: int, reading: Reading) -> tuple[list[str], int] | None:
    """The names, and the number of rows above the data, if the row `best` is one of several in a header."""
    width = len(rows[best])
    rows = [(row + [""] * width)[:width] for row in rows]
    start = next((i for i in range(best + 1, min(best + 5, len(rows))) if _holds_data(rows, i)), None)
    if start is None or any(_is_filler(row, rows[best]) for row in rows[best + 1 : start]):
        return None
    block = [row for row in rows[max(best - 2, 0) : start] if any(row)]
    index_names = _index_names(*block[-3:]) if len(block) > 2 else []
    if len(block) < 2:
        return None
    upper, lower = block[-3:-1] if index_names else block[-2:]
    figures = [is_number_or_date(cell) or cell.casefold() in MISSING for cell in rows[start]]
    if not index_names:
        is_best = lower is rows[best]
        if not (all(figures[1:]) and _needs_upper_row(upper, lower) if is_best else _labels(lower, figures)):
            return None
        if _names_levels(upper, lower):
            index_names = [""]
    n_index = len(index_names)
    levels = (upper[0], lower[0]) if n_index else ("", "")
    if _level_role(upper[0]) and _is_clock(lower[0]):  # as in a pivot table
        index_names, n_index, levels = [lower[0]], 1, (upper[0], "")
    upper, lower = upper[n_index:], lower[n_index:]
    names = [*index_names, *join_levels(_unmerged(upper, lower), lower, levels, reading)]
    reading.note(f"Read a header of two rows, as the columns {listing(filter(None, names))}.")
    return names, start


def join_levels(upper: Row, lower: Row, level_names: Sequence[object], reading: Reading) -> list[str]:
    """One name for each column: station:class where the two rows are those, in either order."""
    upper, lower = ([_PLACEHOLDER.sub("", cell) for cell in row] for row in (upper, lower))
    both = [(above, below) for above, below in zip(upper, lower, strict=True) if above and below]
    tops, bottoms = ({header_key(pair[i]) for pair in both if not any(map(_is_clock, pair))} for i in (0, 1))
    roles = [_level_role(str(name)) for name in level_names]
    # pandas puts the name of the values above a pivoted table, as in ("count", "cpu").
    is_title = len(tops) == 1 and tops <= set(_VALUES) and roles[0] is None
    has_figures = not any(roles) and any(header_key(name).startswith(_FIGURES) for name in upper)
    is_swapped = roles[0] == "class" or roles[1] == "station"
    if tops and not (any(roles) or is_title or has_figures):
        is_swapped = THINK in bottoms - tops
        if THINK not in tops ^ bottoms:
            reading.note(
                "Took the header's upper row for the stations, and its lower for the classes. If it is the "
                "other way round, name the rows 'class' and 'station' in the first column."
            )

    def join(above: str, below: str) -> str:
        if not below or _is_clock(above):
            return above
        if not above or _is_clock(below) or is_title:
            return below
        if has_figures:
            return above if above == below else f"{above} {below}"
        return f"{below}:{above}" if is_swapped else f"{above}:{below}"

    return list(map(join, upper, lower))


def _is_clock(name: str) -> bool:
    return split_unit(name)[0] in _CLOCKS


def _level_role(name: str) -> str | None:
    return _LEVELS.get(header_key(name))


def _is_filler(row: Row, header: Row) -> bool:
    """A repeat of the header, a ruled line, or a row of units, which the formats that take one read."""
    is_ruler = any(cell.lstrip(":").startswith("---") for cell in row)
    return row == header or is_ruler or is_row_of_units(row)


def _holds_data(rows: list[list[str]], i: int) -> bool:
    """A row of pandas' header may hold numbers too, as the names of classes."""
    is_level = [header_key(row[0]) for row in rows[i - 1 : i + 1]] in (
        ["station", "class"],
        ["class", "station"],
    )
    is_above_index = any(_is_clock(row[0]) and not any(row[1:]) for row in rows[i + 1 : i + 2])
    is_header = is_above_index or (is_level and not any(map(_is_clock, rows[i - 1])))
    return any(map(is_number_or_date, rows[i])) and not is_header


def _index_names(upper: Row, lower: Row, last: Row) -> list[str]:
    """pandas writes the names of the index in a row of their own, which is otherwise empty."""
    n_index = max(i for i, cell in enumerate(last) if cell) + 1
    has_corner = all(not cell or _level_role(cell) for cell in (*upper[:n_index], *lower[:n_index]))
    is_index_row = has_corner and n_index < len(last) and upper[n_index] and all(lower[n_index:])
    return list(last[:n_index]) if is_index_row else []


def _names_levels(upper: Row, lower: Row) -> bool:
    """Whether the first column says what each row of the header holds, as "station" above "class" does."""
    roles = {_level_role(upper[0]), _level_role(lower[0])}
    return roles == {"station", "class"} and sum(map(bool, upper)) > 2 and not any(map(_is_clock, lower))


def _needs_upper_row(upper: Row, lower: Row) -> bool:
    """A title, or a row of groups above names that stand alone, is not part of the names."""
    pairs = [pair for pair in zip(_unmerged(upper, lower), lower, strict=True) if pair[1]]
    tells_apart = len(set(pairs)) == len(pairs) > len({below for _, below in pairs})
    has_only_clock = _is_clock(upper[0]) and not lower[0] and not any(map(_is_clock, lower))
    has_think = THINK in map(name_key, upper[1:]) and THINK not in map(name_key, lower)
    return tells_apart or has_think or _names_levels(upper, lower) or (has_only_clock and bool(upper[1]))


def _labels(lower: Row, figures: Sequence[bool]) -> bool:
    """Whether words stand above the first row's numbers. A row of data with every number missing does not."""
    words = [cell for cell, is_figure in zip(lower, figures, strict=True) if is_figure and cell]
    return len(words) > 1 and not any(cell.casefold() in MISSING for cell in words)


def _unmerged(upper: Row, lower: Row) -> list[str]:
    """A merged cell is saved as its text, followed by blanks."""
    filled, last = [], ""
    for above, below in zip(upper, lower, strict=True):
        filled.append(above or (last if below else ""))
        last = filled[-1] if below and not _is_clock(below) else ""
    return filled
