"""A fit's demands with intervals."""

from dataclasses import dataclass
from itertools import product
from typing import TypedDict

from pmqn.core.tables import Layout, Printable, Table, estimate_cells, labelled
from pmqn.core.types import Array, DataFrame
from pmqn.results.info import FitInfo, provenance

DemandRow = TypedDict(
    "DemandRow", {"station": str, "class": str, "estimate": float, "lower": float, "upper": float}
)


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Printable):
    """The result of `summary`. Printing it shows the demands, and what the checks found.

    Attributes
    ----------
    info : FitInfo
    estimate, lower, upper : ndarray, (stations, classes)
        The posterior median or the MAP estimate, and its interval, in the anchors' unit of time.
    probability : float
    """

    info: FitInfo
    estimate: Array
    lower: Array
    upper: Array
    probability: float

    def rows(self) -> list[DemandRow]:
        """One dict per demand, with ``station``, ``class``, ``estimate``, ``lower`` and ``upper``."""
        figures = (values.ravel().tolist() for values in (self.estimate, self.lower, self.upper))
        cells = zip(product(self.info.stations, self.info.classes), *figures, strict=True)
        return [
            {"station": station, "class": name, "estimate": estimate, "lower": lower, "upper": upper}
            for (station, name), estimate, lower, upper in cells
        ]

    def to_frame(self) -> DataFrame:
        """`rows` as a pandas DataFrame, indexed by station and class."""
        import pandas as pd

        return pd.DataFrame(self.rows()).set_index(["station", "class"])

    def _layout(self) -> Layout:
        rows = []
        for row in self.rows():
            estimate, interval = estimate_cells(row["estimate"], row["lower"], row["upper"])
            rows.append([row["station"], row["class"], estimate, interval or "given"])
        header = ["station", "class", "demand", f"{100 * self.probability:.4g}% interval"]
        table = Table("Service demands, in the anchors' unit of time", header, rows, 2)
        paragraphs = provenance(self.info) + labelled("Note", self.info.notes)
        return Layout([table], paragraphs, labelled("Warning", self.info.warnings))
