"""Tables and paragraphs, as plain text or HTML. Every cell is text, and stays text in both."""

import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pmqn.core.wording.audience import worded

if TYPE_CHECKING:
    from jinja2 import Environment

WIDTH = 100
INTERVAL = "95% interval"
UNBOUNDED = "unbounded"


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def number(value: float, digits: int = 4) -> str:
    """`value` to this many significant digits, with an exponent only where it is very large or small."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    magnitude = math.floor(math.log10(abs(value)))
    return f"{value:.{max(digits - 1 - magnitude, 0)}f}" if -5 <= magnitude < 9 else f"{value:.{digits - 2}e}"


def estimate_cells(estimate: float, lower: float, upper: float) -> list[str]:
    """An estimate and its interval, all with the decimals that the interval's width can support."""
    if upper == math.inf:
        interval = "" if lower == upper else f"{number(lower, 3)} to {UNBOUNDED}"
        return [UNBOUNDED if estimate == upper else number(estimate, 3), interval]
    if lower == upper:
        return [f"{estimate:.6g}", ""]
    size = math.floor(math.log10(max(upper - lower, 1e-5 * upper)))
    if not -9 <= size < 9:
        return [f"{estimate:.3e}", f"{lower:.3e} to {upper:.3e}"]
    decimals = max((2 if upper - lower < upper / 2 else 1) - size, 0)
    if lower > 0:  # so that a wide interval does not round what is known to be positive to zero
        decimals = max(decimals, min(-math.floor(math.log10(lower)), 9))
    return [f"{estimate:.{decimals}f}", f"{lower:.{decimals}f} to {upper:.{decimals}f}"]


@dataclass(frozen=True)
class Table:
    """The first `n_labels` columns are names, set to the left."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_labels: int = 1

    @property
    def sides(self) -> list[Literal["left", "right"]]:
        return ["left" if i < self.n_labels else "right" for i in range(len(self.header))]

    def text(self) -> str:
        from rich import console, rule, table

        grid = table.Table.grid(padding=(0, 2))
        for side in self.sides:
            grid.add_column(justify=side, no_wrap=True)
        grid.add_row(*map(printable, self.header))
        grid.add_row(*(rule.Rule(characters="-") for _ in self.header))
        for row in self.rows:
            grid.add_row(*map(printable, row))
        plain = console.Console(width=10**6, markup=False, emoji=False, highlight=False, force_jupyter=False)
        lines = ("".join(part.text for part in line).rstrip() for line in plain.render_lines(grid, pad=False))
        return "\n".join([printable(self.title), *lines])


@dataclass(frozen=True)
class Layout:
    """Any `lead`, then tables, then paragraphs, then warnings."""

    tables: Sequence[Table]
    paragraphs: Sequence[str] = ()
    warnings: Sequence[str] = ()
    lead: Sequence[str] = ()

    def text(self, warnings: bool = True) -> str:
        """The command line leaves out the `warnings`, which it has written to standard error."""
        prose = "\n".join(map(wrap, [*self.paragraphs, *(self.warnings if warnings else ())]))
        return "\n\n".join(
            ["\n".join(map(wrap, self.lead)), *(table.text() for table in self.tables), prose]
        ).strip()


def wrap(paragraph: str) -> str:
    return textwrap.fill(
        printable(paragraph), WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )


def labelled(label: str, messages: Sequence[str]) -> list[str]:
    return [f"{label}: {worded(message)}" for message in messages]


def render(template: str, **values: object) -> str:
    """Fill in one of the package's HTML templates, which escape every value."""
    return _templates().get_template(template).render(values)


@cache
def _templates() -> "Environment":
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    return Environment(
        loader=FileSystemLoader(Path(__file__).parents[1]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )


class Printable(ABC):
    """A result that prints as its tables, in a terminal and in Jupyter."""

    @abstractmethod
    def _layout(self) -> Layout: ...

    def __repr__(self) -> str:
        return self._layout().text()

    def _repr_html_(self) -> str:
        return render("core/tables.html", layout=self._layout())
