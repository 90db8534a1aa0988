"""Tables and paragraphs, as plain text or HTML. Every cell is text, and stays text in both."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

WIDTH = 100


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

    def text(self) -> str:
        rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width for width in widths])
        aligns = [str.ljust] * self.n_labels + [str.rjust] * (len(widths) - self.n_labels)
        lines = (
            "  ".join(align(cell, width) for align, cell, width in zip(aligns, row, widths, strict=True))
            for row in rows
        )
        return "\n".join([printable(self.title), *(line.rstrip() for line in lines)])

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            sides = ["left"] * self.n_labels + ["right"] * (len(cells) - self.n_labels)
            parts = (
                f'<{tag} style="text-align:{side}">{_markup(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )
            return f"<tr>{''.join(parts)}</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        caption = f'<caption style="caption-side:top;text-align:left">{_markup(self.title)}</caption>'
        return f"<table>{caption}<thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"


@dataclass(frozen=True)
class Layout:
    """Tables, then paragraphs."""

    tables: Sequence[Table]
    paragraphs: Sequence[str] = ()

    def text(self) -> str:
        prose = "\n".join(wrap(paragraph) for paragraph in self.paragraphs)
        return "\n\n".join([*(table.text() for table in self.tables), prose]).strip()

    def html(self) -> str:
        parts = [
            *(table.html() for table in self.tables),
            *(f"<p>{_markup(text)}</p>" for text in self.paragraphs),
        ]
        # The classes keep Jupyter from reading a name with dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def wrap(paragraph: str) -> str:
    return textwrap.fill(
        printable(paragraph), WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )


def _markup(text: str) -> str:
    return escape(printable(text))
