import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import pmqn


@pytest.fixture(autouse=True)
def _ctrl_c():
    """A shell's background job ignores it, and so would the processes that a test starts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def states():
    counts = pmqn.sample_states([[1.0], [4.0]], [3], [1, np.inf], size=200, rng=0)
    return pmqn.States(counts, ["cpu", "think"])


@pytest.fixture
def fit_command(states, tmp_path, monkeypatch):
    """In a folder with the data and an old fit.nc."""
    monkeypatch.chdir(tmp_path)
    np.savetxt("states.csv", states.counts[..., 0], "%d", ",", header="cpu,think", comments="")
    Path("fit.nc").write_text("old")
    return ["fit", "states.csv", "--think-time", "4"]


@pytest.fixture
def start():
    """Runs a script in a group of its own. `communicate` returns only once its children have ended too."""
    started = []

    def run(script, *arguments):
        started.append(
            subprocess.Popen(
                [sys.executable, "-c", script, *arguments],
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                start_new_session=True,
                env=os.environ | {"PYTHONPATH": str(Path(pmqn.__file__).parents[1])},
            )
        )
        return started[-1]

    yield run
    for process in started:
        if not process.stdout.closed:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.communicate()
