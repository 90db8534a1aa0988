"""The result of `compare`, as text and as Markdown."""

import math
import re
from dataclasses import dataclass
from typing import Literal, TypedDict

from pmqn.core.names import jobs_word
from pmqn.core.tables import INTERVAL, Layout, Printable, Table, labelled, printable
from pmqn.core.types import DataFrame
from pmqn.core.wording.audience import worded
from pmqn.forecasts.comparisons.figures import Kind
from pmqn.forecasts.prediction import chance_text
from pmqn.results.fit import Fit
from pmqn.results.load_test_info import rounded

Verdict = Literal["regression", "no regression", "cannot tell"]
MARKDOWN_ROWS = 10

ChangeRow = TypedDict(
    "ChangeRow",
    {
        "measure": Kind,
        "station": str | None,
        "class": str | None,
        "load": int | None,
        "before": float,
        "after": float,
        "estimate": float,
        "lower": float,
        "upper": float,
        "probability": float,
        "verdict": Verdict,
        "bound": Literal["before", "after"] | None,
    },
)


def row_name(row: ChangeRow, percent: float | None, unit: str) -> str:
    of_class = "" if row["class"] is None else f" of {row['class']}"
    if row["measure"] == "capacity":
        return "capacity"
    if row["measure"] == "demand":
        return (
            f"total demand{of_class}" if row["station"] is None else f"demand{of_class} at {row['station']}"
        )
    name = "response time" if row["measure"] == "response_time" else f"p{percent:g}"
    return f"{name}{of_class} with {row['load']:,} {unit}"


def change_text(change: float) -> str:
    return f"{round(100 * change):+,}%" if math.isfinite(change) and change < 99 else "over 100 times"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Printable):
    """The result of `compare`. Printing it shows a table.

    Attributes
    ----------
    verdict : {"regression", "no regression", "cannot tell"}
    probability : float
        The highest probability, among the `changes`, of being worse than the tolerance.
    changes : tuple of dict
        For each figure: its ``measure``, and its ``station``, ``class`` and ``load`` or None; its values
        ``before`` and ``after``; the ``estimate``, ``lower`` and ``upper`` of the change, where 0.25 is a
        rise of 25% and the interval is 95%; the ``probability`` that it is worse than the tolerance; and its
        own ``verdict``. For a capacity, ``bound`` names a side that shows only a lower bound.
    reason : str
        The verdict in a sentence.
    advice : str or None
        What to run, where the verdict is "cannot tell".
    tolerance : float
    percent : float or None
        The percentile that was compared.
    run_noise : float
        The standard deviation that was allowed for between runs of one system, as a share of its speed.
    notes, warnings : tuple of str
        The second are the fits' own.
    """

    verdict: Verdict
    probability: float
    changes: tuple[ChangeRow, ...]
    reason: str
    advice: str | None
    tolerance: float
    percent: float | None
    run_noise: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _before: tuple[Fit, ...]
    _after: tuple[Fit, ...]

    def to_frame(self) -> DataFrame:
        """The `changes` as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.changes)

    def to_markdown(self) -> str:
        """The verdict and up to ten of the changes, the worst ones first, for a pull request."""
        ranks = {"regression": 0, "cannot tell": 1, "no regression": 2}
        rows = sorted(self.changes, key=lambda row: (ranks[row["verdict"]], row["class"] is not None))
        table = self._table(rows[:MARKDOWN_ROWS])
        grid = [table.header, ["---", *["---:"] * (len(table.header) - 1)]]
        grid += [[_escaped(cell) for cell in row] for row in table.rows]
        more = [f"{len(rows) - MARKDOWN_ROWS} more figures are not shown."] * (len(rows) > MARKDOWN_ROWS)
        heading, _, rest = self.reason.partition(". ")
        lead = f"**{heading}.** {_escaped(' '.join([rest, self.advice or '']).strip())}"
        remarks = [*more, *map(worded, self.notes), *labelled("Warning", self.warnings)]
        lines = "\n".join(f"| {' | '.join(row)} |" for row in grid)
        return "\n\n".join([lead, lines, *map(_escaped, remarks)]) + "\n"

    def _table(self, rows: list[ChangeRow] | None = None) -> Table:
        is_test, cells = self._before[0].info.load_test is not None, []
        for row in self.changes if rows is None else rows:
            values = [
                f"{'at least ' * (row['bound'] == side)}{rounded(row[side])}" for side in ("before", "after")
            ]  # type: ignore[literal-required]
            change = {"before": "at most ", "after": "at least ", None: ""}[row["bound"]] + change_text(
                row["estimate"]
            )
            interval = f"{change_text(row['lower'])} to {change_text(row['upper'])}"
            name = row_name(row, self.percent, jobs_word(is_test))
            cells.append([name, *values, change, interval, chance_text(row["probability"])])
        header = [
            "figure",
            "before",
            "after",
            "change",
            INTERVAL,
            f"chance over {100 * self.tolerance:g}% worse",
        ]
        return Table(
            "In seconds and per second" if is_test else "In the time unit of your inputs", header, cells
        )

    def _layout(self) -> Layout:
        lead = [self.reason, *filter(None, [self.advice])]
        return Layout([self._table()], labelled("Note", self.notes), labelled("Warning", self.warnings), lead)


def _escaped(text: str) -> str:
    """Text that stays text on GitHub and its like, where it could also mention a user or link to a site."""
    plain = re.sub(r"([\\`*_\[\]<>|~$&#!])", r"\\\1", printable(text))
    return re.sub(r"(@|:(?=\S)|(?<=www)(?=\.))", "\\1\u2060", plain)
