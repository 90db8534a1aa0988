"""Which visits complete a cycle: one round of thinking and being served. Demands are per cycle."""

import numpy as np

from pmqn.core.names import THINK, listing
from pmqn.core.types import Array
from pmqn.readers.cells.column import Column
from pmqn.readers.cells.labels import position_of
from pmqn.readers.options import Reading
from pmqn.readers.timelines.clients import identify, successive
from pmqn.readers.timelines.visits import Visits


def find_cycles(visits: Visits, requests: Column | None, reading: Reading) -> Array | None:
    """(rows,) whether each visit completes a cycle, or None if the log does not tell."""
    stations, classes = visits.stations, visits.classes
    if marks := reading.cycle or [THINK] * (THINK in stations.names):
        reading.note(f"A cycle is one visit to {listing(marks)}.")
        positions = [position_of(name, stations.names, "station", "cycle") for name in marks]
        return np.isin(stations.codes, positions)
    completes = np.ones(len(visits.start), dtype=bool)
    tally = np.zeros((len(stations.names), len(classes.names)), dtype=np.int64)
    np.add.at(tally, (stations.codes, classes.codes), 1)
    # "request" may also head a column of URLs, whose few values each come very often.
    if requests is not None and len(set(requests.texts)) > len(requests) / 100:
        owners = classes.codes if visits.clients is None else visits.clients
        before, after = successive(identify(requests, owners), visits.end, visits.start)
        pauses = visits.start[after] - visits.end[before]
        if not before.size or np.median(pauses) <= np.mean(visits.end - visits.start):
            completes[before] = False
            reading.note(f"A cycle is all the visits with one value of {requests.name!r}.")
            return completes
    if ((tally > 0).sum(axis=0) == 1).all():  # each class visits one station
        reading.note("A cycle is one row of the log.")
        return completes
    if visits.clients is not None:
        before, after = successive(visits.clients, visits.start, visits.end)
        unbroken = visits.start[after] - visits.end[before] < 1e-6
        if 0.05 < unbroken.sum() / max(len(before), 1) < 0.999:
            completes[before[unbroken]] = False
            reading.note("A cycle is a run of one client's visits with no pause between them.")
            return completes
    if ((tally == 0) | (tally >= 0.95 * tally.max(axis=0) - 1)).all():
        reading.note(
            "A class visits its stations equally often, so a cycle was taken as one visit to each. "
            "If they are alternatives, list them in the cycle option."
        )
        return stations.codes == tally.argmax(axis=0)[classes.codes]
    reading.note(
        "The log gives no throughput, because it does not show where a cycle ends. "
        "Name a station that each cycle visits once with the cycle option."
    )
    return None
