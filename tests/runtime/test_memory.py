import multiprocessing
import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pytest

import pmqn
from pmqn.cli import main
from pmqn.fitting import api
from pmqn.readers import sources

LIMIT = r"The limit here is [\d.]+ [MGT]B\."


def numpy_asks(*_):
    np.empty(5 * 10**14, np.uint8)


def arrow_asks(*_):
    pa.allocate_buffer(5 * 10**14, pa.system_memory_pool())


@pytest.mark.parametrize(
    ("module", "name", "asks", "advice"),
    [
        (sources, "read_bytes", arrow_asks, "810 bytes on disk.*cut it into parts"),
        (api, "find_map", numpy_asks, "Use less data"),
    ],
)
def test_it_is_one_line_with_the_size(fit_command, monkeypatch, capsys, module, name, asks, advice):
    monkeypatch.setattr(module, name, asks)
    assert main([*fit_command, "--map"]) == 2
    line = capsys.readouterr().err.splitlines()[-1]
    assert re.match(rf"pmqn: error: Out of memory: another 500 TB was needed\. {LIMIT} .*{advice}", line)


def test_too_many_draws_are_refused_at_once_with_advice_that_works(fit_command, capsys):
    command = [*fit_command, "--draws", str(10**13)]
    assert main(command) == 2
    line = capsys.readouterr().err.splitlines()[-1]
    assert re.match(
        rf"pmqn: error: Out of memory: another [\d,]+ TB was needed\. {LIMIT} Add --map, or", line
    )
    assert main([*command, "--map"]) == 0


def test_one_of_many_fits_says_the_same(states, monkeypatch):
    monkeypatch.setattr(api, "find_map", numpy_asks)
    with ThreadPoolExecutor(1) as executor, pytest.warns(pmqn.PmqnWarning, match="1 of 1 fits failed"):
        outcomes = pmqn.fit_many([states], executor=executor, map=True, think_time=4)
    assert re.match(rf"Out of memory: another 500 TB was needed\. {LIMIT} Use less", outcomes["0"].error)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_chain_that_the_system_kills(states):
    def kill(trace, draw):
        if draw.draw_idx == 5:
            for child in multiprocessing.active_children():
                if child.name == f"worker_chain_{draw.chain}":
                    os.kill(child.pid, signal.SIGKILL)

    with pytest.raises(MemoryError, match=rf"a chain died, perhaps for lack of memory\. {LIMIT} Use fit_map"):
        pmqn.fit(states, think_time=4, checks=False, chains=2, cores=2, callback=kill, progressbar=False)
