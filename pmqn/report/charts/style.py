"""The look that the plots share. It is set on each artist, never in Matplotlib's global settings."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Literal

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from pmqn.core.errors import InputError
from pmqn.core.tables import printable

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
"""From Okabe and Ito's palette for colour-blind readers, less the yellow that is faint on white."""
MARKERS = "os^DvP"
SIZE = (6.4, 3.8)
LONGEST_NAME = 22
LEGEND = {"frameon": False, "fontsize": "small", "borderaxespad": 0.2, "columnspacing": 1.2}


def axes(ax: Axes | None, height: float = SIZE[1]) -> Axes:
    """The user's axes, or those of a new pyplot figure, which a notebook shows by itself."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=(SIZE[0], height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax must be one Matplotlib Axes, but is a {type(ax).__name__}. Pick one, as in axes[0]."
        )
    return ax


def ink() -> ColorType:
    """The colour of text, which stays visible on a dark theme."""
    return mpl.rcParams["text.color"]


def literal(text: str) -> str:
    """`text` in a form that Matplotlib draws as it is."""
    text = printable(text)
    if mpl.rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # legends skip labels with a leading underscore


def short(name: str) -> str:
    """Cut the middle out of a long name, since names in a family tend to differ at an end."""
    name = printable(name)
    half = (LONGEST_NAME - 1) // 2
    return name if len(name) <= LONGEST_NAME else f"{name[:half]}…{name[-half:]}"


def short_names(names: Sequence[str]) -> list[str]:
    """Shortened names, numbered from 1 where shortening has made two alike."""
    cut = [short(name) for name in names]
    return [f"{name} ({i + 1})" if cut.count(name) > 1 else name for i, name in enumerate(cut)]


def time_unit(unit: str | None) -> str:
    return "input time unit" if unit is None else literal(str(unit))


def finish(ax: Axes, x_label: str, y_label: str, grid: Literal["y", "both"] = "y") -> Axes:
    ax.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(visible=True, axis=grid, color="0.5", alpha=0.2, linewidth=0.6)
    return ax


def legend_above(ax: Axes) -> None:
    """A legend that covers no data, in as many columns as suit the axes' width."""
    if labels := ax.get_legend_handles_labels()[1]:
        # The n longest entries bound the width of n columns. A key is about as wide as 7 characters.
        widths = accumulate(sorted((len(label) + 7 for label in labels), reverse=True))
        columns = max(sum(width <= 15 * ax.bbox.width / ax.figure.dpi for width in widths), 1)
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **LEGEND)
