"""A plot as an HTML picture that needs no file, no font and no pyplot."""

import base64
import io
import unicodedata
from collections.abc import Callable
from html import escape
from typing import NamedTuple

import matplotlib as mpl
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.layout_engine import ConstrainedLayoutEngine

from pmqn.report.charts.style import legend_above

WIDE, NARROW = 7.4, 4.0
"""Inches. A wide picture shrunk to a phone's screen would have unreadable text, so there are two."""
SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "pmqn"}


class Picture(NamedTuple):
    """SVG images as data addresses."""

    wide: str
    narrow: str | None


def picture(draw: Callable[..., object], height: float, width: float = WIDE) -> Picture:
    """What ``draw(ax=...)`` draws. The user's own Matplotlib style does not reach it."""
    with mpl.style.context(["default", SETTINGS]):
        figure = Figure((width, height), dpi=72)  # as in an SVG file
        FigureCanvasSVG(figure)
        ax = figure.add_subplot()
        draw(ax=ax)
        originals = _stand_in(ax)
        wide = _address(figure, ax, originals)
        narrow = None
        # Long row labels would leave a narrow figure no room, so that one is shrunk instead.
        labels = ax.yaxis.get_tightbbox()
        needed = max(NARROW, 2.6 + (labels.width / figure.dpi if labels else 0))
        if needed < width:
            figure.set_figwidth(needed)
            narrow = _address(figure, ax, originals)
    return Picture(wide, narrow)


def _address(figure: Figure, ax: Axes, originals: dict[str, str]) -> str:
    # Laid out here, since a figure with a layout engine of its own is drawn twice to save it.
    layout = ConstrainedLayoutEngine()
    if legend := ax.get_legend():
        # The legend's columns follow the axes' width, which is known only once they are laid out.
        legend.remove()
        layout.execute(figure)
        legend_above(ax)
    layout.execute(figure)
    stream = io.StringIO()
    figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    svg = stream.getvalue()
    for stand_in, original in originals.items():
        svg = svg.replace(f">{stand_in}<", f">{escape(original)}<")
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _stand_in(ax: Axes) -> dict[str, str]:
    """Swap each label that Matplotlib's font cannot measure for one as wide, and return the way back.

    The browser draws the text, and has fonts for far more scripts.
    """
    glyphs = get_font(findfont(FontProperties())).get_charmap()
    originals: dict[str, str] = {}

    def swap(text: str) -> str:
        if all(ord(char) in glyphs for char in text):
            return text
        width = sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in text)
        stand_in = f"⣿{len(originals)}".ljust(width, "n")
        originals[stand_in] = text.replace(r"\$", "$")
        return stand_in

    for line in ax.lines:
        if not (label := str(line.get_label())).startswith("_"):
            line.set_label(swap(label))
    ax.set(xlabel=swap(ax.get_xlabel()), ylabel=swap(ax.get_ylabel()))
    n_swapped = len(originals)
    rows = [swap(label.get_text()) for label in ax.get_yticklabels()]
    if len(originals) > n_swapped:
        ax.set_yticks(ax.get_yticks(), rows)
    return originals
