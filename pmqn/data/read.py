"""Reading snapshots from a file or a DataFrame."""

from typing import Any

import numpy as np

from pmqn.data.states import States
from pmqn.errors import InputError


def read_states(
    source: Any, *, start: float | None = None, end: float | None = None, **options: Any
) -> States:
    """Read a long table with the columns time, station, class and count."""
    import pyarrow as pa
    from pyarrow import csv

    if any(value is not None for value in options.values()):
        raise InputError(f"These options are not supported: {', '.join(options)}.")
    try:
        table = pa.table(source) if hasattr(source, "columns") else csv.read_csv(source)
        clock = "time" if "time" in table.column_names else "sample"
        times, stations, classes = (
            np.unique(table[name].to_pylist(), return_inverse=True) for name in (clock, "station", "class")
        )
        counts = np.zeros((len(times[0]), len(stations[0]), len(classes[0])))
        np.add.at(counts, (times[1], stations[1], classes[1]), table["count"].to_pylist())
    except (OSError, KeyError, pa.ArrowException) as error:
        raise InputError(f"Cannot read the table: {error}") from None
    return States(counts, stations[0].tolist(), classes[0].tolist(), times[0]).between(start, end)
