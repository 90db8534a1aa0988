import os
import signal
import time

import pytest

import pmqn
from pmqn.fitting.many.workers import run_all

MANY = """
import os, time
from pmqn.fitting.many.workers import run_all

def work(_):
    os.write(1, b"working\\n")
    time.sleep(600)

try:
    list(run_all(work, [(str(i), i) for i in range(9)], None, 9))
except KeyboardInterrupt:
    pass
"""
CHAINS = """
import numpy as np, pmqn
counts = pmqn.sample_states([[1.0], [4.0]], [3], [1, np.inf], size=200, rng=0)

def tell(trace, draw):
    if draw.draw_idx == 5:
        print("working", flush=True)

pmqn.fit(counts, total_demand=5, checks=False, draws=100_000, cores=2, callback=tell, progressbar=False)
"""


@pytest.mark.parametrize(
    ("script", "number"),
    [(MANY, signal.SIGTERM), (MANY, signal.SIGKILL), (CHAINS, signal.SIGKILL)],
    ids=["many-term", "many-kill", "chains-kill"],
)
def test_workers_end_with_their_parent(start, script, number):
    process = start(script)
    assert process.stdout.readline() == "working\n"
    process.send_signal(number)
    process.communicate(timeout=20)
    assert process.returncode == -number


def test_ctrl_c_ends_them_without_a_word(start):
    process = start(MANY)
    assert process.stdout.readline() == "working\n"
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    assert (process.communicate(timeout=20)[1], process.returncode) == ("", 0)


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None, "protocol": "inproc://"}
    with (
        distributed.LocalCluster(processes=False, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_dask_client_that_closes_loses_no_fit(client, states):
    datasets = {str(size): states[:size] for size in (200, 150, 100, 50)}
    options = {"map": True, "think_time": 4, "checks": False}
    with pytest.warns(pmqn.PmqnWarning, match="local processes take over 4 fits|1 of 5 fits failed"):
        outcomes = pmqn.fit_many(
            {"missing": "missing.csv"} | datasets,
            executor=client.get_executor(),
            on_result=lambda _: client.close(),
            **options,
        )
    for name, data in datasets.items():
        assert outcomes[name].demands == pytest.approx(pmqn.fit_map(data, think_time=4, checks=False).demands)


def test_saving_asks_nothing_of_a_cluster(states, tmp_path):
    with pytest.importorskip("dask").config.set(scheduler="dask.distributed"):  # as a lost client leaves it
        pmqn.save_fit(pmqn.fit_map(states, think_time=4), tmp_path / "fit.nc")
        assert pmqn.fit_info(tmp_path / "fit.nc").stations == states.stations


def test_what_was_done_stays_and_what_was_waiting_runs_here(client):
    here = os.getpid()

    def work(value):
        time.sleep(0.3 * (os.getpid() == here))
        return value, os.getpid() == here

    results = {}
    with pytest.warns(pmqn.PmqnWarning, match="local processes take over"):
        for name, result, _ in run_all(work, [(str(i), i) for i in range(6)], client.get_executor(), 6):
            results[name] = result
            client.close()
    assert {name: value for name, (value, _) in results.items()} == {str(i): i for i in range(6)}
    on_dask = [is_here for _, is_here in results.values()]
    assert on_dask[0] and not on_dask[-1]
