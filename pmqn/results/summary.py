"""A fit's demands with intervals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import TypedDict

from pmqn.core.names import plural
from pmqn.core.tables import Layout, Printable, Table, estimate_cells, labelled
from pmqn.core.types import Array, DataFrame
from pmqn.core.wording.audience import worded
from pmqn.results.info import FitInfo, provenance
from pmqn.results.load_test_info import answer, level_table

DemandRow = TypedDict(
    "DemandRow", {"station": str, "class": str, "estimate": float, "lower": float, "upper": float}
)


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Printable):
    """The result of `summary`. Printing it shows the demands, and what the checks found.

    For a load test it begins with the capacity, the knee, the bottleneck, and each level beside the fit.

    Attributes
    ----------
    info : FitInfo
    estimate, lower, upper : ndarray, (stations, classes)
        The posterior median or the MAP estimate, and its interval, in the time unit of your inputs.
    probability : float
    servers : dict of str to (float, float, float)
        For each station whose number of servers was inferred, its estimate and interval.
    """

    info: FitInfo
    estimate: Array
    lower: Array
    upper: Array
    probability: float
    servers: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)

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

    def _layout(self, verbose: bool = False) -> Layout:
        rows = []
        for row in self.rows():
            estimate, interval = estimate_cells(row["estimate"], row["lower"], row["upper"])
            rows.append([row["station"], row["class"], estimate, interval or "given"])
        header = ["station", "class", "demand", f"{100 * self.probability:.4g}% interval"]
        info = self.info
        found = self.info.load_test
        warnings = labelled("Warning", self.info.warnings)
        if found is None:
            tables = [Table("Service demands, in the time unit of your inputs", header, rows, 2)]
            counts = [[name, *estimate_cells(*figures)] for name, figures in self.servers.items()]
            tables += [
                Table("Inferred numbers of servers", ["station", "servers", header[-1]], counts)
            ] * bool(counts)
            return Layout(tables, provenance(info) + labelled("Note", info.notes), warnings)
        tables = [level_table(found), Table("Service demands, in seconds", header, rows, 2)]
        paragraphs = provenance(info) * verbose + labelled("Note", info.notes if verbose else found.remarks)
        if not verbose and (n_hidden := len(info.notes) - len(found.remarks)):
            paragraphs.append(
                worded(f"For {plural(n_hidden, 'note')} on how the data were read, see fit_info(fit).notes.")
            )
        return Layout(tables, paragraphs, warnings, answer(found))
