"""Records as Markdown tables, with the paper's figure in brackets after ours."""

import math
from collections.abc import Iterable

import pandas as pd

from benchmarks.paper.published import Figures


def figure(value: float) -> str:
    if math.isnan(value):
        return "none"
    if abs(value) >= 1e4:
        return f"{value:.0e}".replace("e+0", "e").replace("e+", "e")
    return f"{value:.{3 if abs(value) < 0.1 else 2 if abs(value) < 10 else 1}f}"


def beside(ours: str, published: float | str | None) -> str:
    return ours if published is None else f"{ours} ({published})"


def markdown(title: str, header: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    names = [str(name) for name in header]
    lines = [names, ["---"] + ["--:"] * (len(names) - 1), *([str(cell) for cell in row] for row in rows)]
    return f"{title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def table(
    title: str,
    records: pd.DataFrame,
    value: str,
    published: Figures | None = None,
    *,
    by: str = "jobs",
    statistic: str = "mean",
) -> str:
    """A statistic of `value` for each method and each level of `by`. Failures, as NaN, are left out."""
    cells = records.groupby(["method", by])[value].agg(statistic)
    levels = sorted(records[by].unique())
    rows = [
        [label]
        + [
            beside(figure(cells.get((label, level), math.nan)), (published or {}).get(label, {}).get(level))
            for level in levels
        ]
        for label in records["method"].unique()
    ]
    return markdown(title, ["Method", *(f"{level:g}" for level in levels)], rows)


def failures(title: str, records: pd.DataFrame, value: str, *, by: str = "jobs") -> str:
    """The percentage of NaN in `value`, for the methods that have any."""
    marked = records.assign(failed=100.0 * records[value].isna())
    failing = marked[marked.groupby("method")["failed"].transform("max") > 0]
    return table(title, failing, "failed", by=by) if len(failing) else f"{title}: none.\n"
