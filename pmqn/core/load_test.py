"""What a load test measured at each level of load."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from pmqn.core.tables import Layout, Printable, Table, labelled, number
from pmqn.core.types import Array, DataFrame

SYSTEM = "system"
MAX_LEVELS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class LoadTest(Printable):
    """The result of `read_load_test`. Printing it shows a table. Times are in seconds.

    A level is a stretch of the test with a steady number of users, a part of a ramp, or a row of a table.
    A figure that was not measured is NaN.

    Attributes
    ----------
    classes : tuple of str
    users : ndarray, (levels, classes)
        The mean number of users, which is 0 where a class did not run.
    throughput : ndarray, (levels, classes)
        Successful requests per second.
    response_time : ndarray, (levels, classes)
        The mean over the successful requests.
    think_time : ndarray, (levels, classes)
        The mean pause after a request, whether it failed or not.
    failed_share : ndarray, (levels, classes)
        The share of the requests that failed, or 0 where the data do not say.
    requests : ndarray, (levels, classes)
        How many requests there were, failed ones included.
    response_time_error, throughput_error : ndarray, (levels, classes)
        Their standard errors, as shares of the figures themselves.
    start, end : ndarray, (levels,)
        The stretch that was measured, counted as the `start` and `end` options are.
    percentiles : dict of float to ndarray, (levels, classes)
        Percentiles of the response time, such as the 95th.
    utilization : dict of str to ndarray, (levels,)
        By resource, the busy share of all its servers together.
    in_cores : tuple of str
        The resources whose `utilization` counts busy servers instead, and so may pass 1.
    servers : dict of str to ndarray, (levels,)
        The number of servers of a resource or of ``system``, where the data give it.
    think_time_assumed : bool
        Whether the data gave neither response times nor think times, so that think times were taken as 0.
    notes : tuple of str
        What the reader inferred or left out.
    warnings : tuple of str
        What the reader found that may make the figures misleading.
    """

    classes: tuple[str, ...]
    users: Array
    throughput: Array
    response_time: Array
    think_time: Array
    failed_share: Array
    requests: Array
    response_time_error: Array
    throughput_error: Array
    start: Array
    end: Array
    percentiles: Mapping[float, Array] = field(default_factory=dict)
    utilization: Mapping[str, Array] = field(default_factory=dict)
    in_cores: tuple[str, ...] = ()
    servers: Mapping[str, Array] = field(default_factory=dict)
    think_time_assumed: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _origin: datetime | None = None  # the date from which `start` and `end` count, where it is known
    _window_warnings: tuple[str, ...] | None = None  # those of `warnings` on the time kept, if any was chosen

    def __len__(self) -> int:
        return len(self.users)

    def to_frame(self) -> DataFrame:
        """A pandas DataFrame with a row for each level and class that ran, which `fit` also reads."""
        import pandas as pd

        level, job_class = np.nonzero(self.users)
        by_class = {name: getattr(self, name) for name in BY_CLASS}
        by_class |= {f"p{percent:g}": values for percent, values in self.percentiles.items()}
        by_level = {"start": self.start, "end": self.end}
        for name, values in self.utilization.items():
            by_level[f"utilization_{name}{' (cores)' if name in self.in_cores else ''}"] = values
        by_level |= {f"servers_{name}": values for name, values in self.servers.items()}
        columns = {"level": level, "class": np.array(self.classes, dtype=object)[job_class]}
        columns |= {name: values[level, job_class] for name, values in by_class.items()}
        columns |= {name: values[level] for name, values in by_level.items()}
        return pd.DataFrame(columns).dropna(axis="columns", how="all")

    def _layout(self) -> Layout:
        rows = []
        for level, r in zip(*np.nonzero(self.users), strict=True):
            figures = (values[level, r] for values in (self.throughput, self.response_time, self.think_time))
            shares = (self.failed_share[level, r], *(values[level] for values in self.utilization.values()))
            cells = ["" if np.isnan(value) else number(value) for value in figures]
            cells += ["" if np.isnan(share) else f"{share:.1%}" for share in shares]
            rows.append([self.classes[r], f"{self.users[level, r]:.6g}", *cells])
        header = ["class", "users", "throughput", "response time", "think time", "failed", *self.utilization]
        table = Table("Load levels, in seconds and per second", header, rows)
        return Layout([table], labelled("Note", self.notes), labelled("Warning", self.warnings))


BY_CLASS = (
    "users",
    "throughput",
    "response_time",
    "think_time",
    "failed_share",
    "requests",
    "response_time_error",
    "throughput_error",
)
"""The attributes of shape (levels, classes)."""


def where_absent(attribute: str) -> float:
    """What one of `BY_CLASS` holds where a class has no users."""
    return np.nan if attribute.endswith("_error") else 0.0
