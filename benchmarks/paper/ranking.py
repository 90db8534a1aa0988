"""The optimisation study's ranks, and their chart."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

TIE = 1e-3  # errors this close, relatively, come from the same demands
EXACT = 1e-5  # and so do errors below this, in percent


def with_ranks(records: pd.DataFrame) -> pd.DataFrame:
    """Rank the methods on each program by their error. Ties share the better rank, and a failure is last."""

    def rank(errors: pd.Series) -> np.ndarray:
        values = errors.fillna(np.inf).to_numpy()
        beaten_by = (values * (1 + TIE) + EXACT < values[:, None]).sum(axis=1)
        return np.where(errors.isna(), len(values), 1 + beaten_by)

    return records.assign(rank=records.groupby("program")["error"].transform(rank))


def _draw_panel(axes: Axes, ranked: pd.DataFrame, n_ranks: int) -> None:
    shares = 100 * pd.crosstab(ranked["method"], ranked["rank"], normalize="index")
    shares = shares.reindex(index=ranked["method"].unique(), columns=range(1, n_ranks + 1), fill_value=0)
    left = shares.cumsum(axis=1) - shares
    for rank in shares:
        colour = "#d95f02" if rank == 1 else colormaps["Blues"](0.95 - 0.85 * (rank - 2) / (n_ranks - 2))
        axes.barh(shares.index, shares[rank], left=left[rank], color=colour, label=str(rank))
    axes.set(xlim=(0, 100), ylim=(len(shares) - 0.5, -0.5))
    axes.spines[["top", "right"]].set_visible(False)


def draw_ranking(papers: pd.DataFrame, everything: pd.DataFrame, path: Path) -> None:
    """How often each method took each rank: over all programs, and at each population."""
    populations, n_ranks = sorted(papers["jobs"].unique()), everything["method"].nunique()
    figure = Figure(figsize=(11, 5.2), layout="constrained")
    panels = figure.subplots(2, 1 + len(populations), sharex=True, sharey="row")
    for row, ranked, name in zip(
        panels, (papers, everything), ("The paper's methods", "With auto"), strict=True
    ):
        for axes, jobs in zip(row, [None, *populations], strict=True):
            _draw_panel(axes, ranked if jobs is None else ranked[ranked["jobs"] == jobs], n_ranks)
        row[0].set_ylabel(name)
    titles = [
        f"All {papers['program'].nunique()} programs",
        *(f"{jobs} jobs per class" for jobs in populations),
    ]
    for axes, title in zip(panels[0], titles, strict=True):
        axes.set_title(title)
    figure.supxlabel("Share of programs (%)", fontsize="medium")
    figure.legend(*panels[1, 0].get_legend_handles_labels(), title="Rank", loc="outside right center")
    figure.savefig(path, dpi=100)
