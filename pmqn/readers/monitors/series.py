"""Utilization over time, as a monitor recorded it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeAlias

from pmqn.core.types import Array, FilePath, SupportsColumns

NOISE = 0.05
"""A monitor's clock jitters, so a share can lie this far outside 0 to 1."""


@dataclass(frozen=True, eq=False)
class UtilizationSeries:
    """By resource, (samples,) times in seconds and the busy share of all its servers at those times."""

    times: Mapping[str, Array]
    values: Mapping[str, Array]
    origin: datetime | None = None  # the date at time 0, or None where times are plain numbers
    in_cores: tuple[str, ...] = ()  # the resources whose values count busy servers, and so may pass 1
    notes: tuple[str, ...] = ()


_OneSource: TypeAlias = FilePath | SupportsColumns | Mapping[str, Any] | UtilizationSeries
UtilizationSource: TypeAlias = _OneSource | Sequence[_OneSource]
"""What `read_utilization` takes."""
