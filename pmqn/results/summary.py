"""A fit's demands with intervals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmqn.core.network import Array
from pmqn.core.printing import Printable
from pmqn.results.info import FitInfo, estimates_of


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

    def rows(self) -> list[dict[str, Any]]:
        """One dict a demand, with ``station``, ``class``, ``estimate``, ``lower`` and ``upper``."""
        figures = {"estimate": self.estimate, "lower": self.lower, "upper": self.upper}
        return [
            {"station": self.info.stations[k], "class": self.info.classes[r]}
            | {name: float(values[k, r]) for name, values in figures.items()}
            for k, r in np.ndindex(self.estimate.shape)
        ]

    def to_frame(self) -> Any:
        """`rows` as a pandas DataFrame, indexed by station and class."""
        import pandas as pd

        return pd.DataFrame(self.rows()).set_index(["station", "class"])


def summary(fit: Any, probability: float = 0.95) -> Summary:
    """A fit's demands with central intervals, and what its checks found.

    Parameters
    ----------
    fit : ArviZ object, MapFit or path
    probability : float
        The probability inside each interval.

    Returns
    -------
    Summary
    """
    return Summary(*estimates_of(fit, probability), probability)
