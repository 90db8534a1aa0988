import heapq

import numpy as np
import pandas as pd
import pytest

from pmqn import read_states


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file whose name says nothing, and read it."""

    def read(content, **options):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_states(path, **options)

    return read


@pytest.fixture(scope="session")
def simulate():
    """Requests of clients that think and then queue at one server. Times are whole milliseconds."""

    def simulate(lifetimes, think=400, service=60, seed=0):
        rng = np.random.default_rng(seed)
        waiting = [(first, client) for client, (first, _) in enumerate(lifetimes)]
        heapq.heapify(waiting)
        rows, free = [], 0
        while waiting:
            start, client = heapq.heappop(waiting)
            free = max(free, start) + 1 + int(rng.exponential(service))
            rows.append((client, start, free))
            if (again := free + int(rng.exponential(think))) < lifetimes[client][1]:
                heapq.heappush(waiting, (again, client))
        return pd.DataFrame(rows, columns=["client", "start", "end"])

    return simulate


@pytest.fixture(scope="session")
def busy_at():
    """Count the requests under way at each time, the slow and obvious way."""

    def busy_at(requests, seconds):
        instants = np.round(seconds * 1000, 3)[:, None]
        return ((requests["start"].to_numpy() <= instants) & (instants < requests["end"].to_numpy())).sum(1)

    return busy_at
