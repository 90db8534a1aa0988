"""What spares a first run its compilation must not change its answers."""

import subprocess
import sys
from typing import get_args

import numpy as np
import pytest

import pmqn
from pmqn.evidence.observations import gather
from pmqn.evidence.snapshots import likelihood
from pmqn.fitting import compiling_ahead
from pmqn.solving import throughput

DEMANDS, JOBS, SERVERS = np.array([[1.0, 0.4], [0.9, 1e-6], [4.0, 3.0]]), [12, 7], [2, 1, np.inf]
STATES = pmqn.sample_states(DEMANDS, JOBS, SERVERS, size=500, rng=0)


def test_differences_give_the_curvature_of_the_complex_step(monkeypatch):
    statistics = gather(STATES, servers=SERVERS, think_time=[4, 3]).snapshots.statistics
    exact = likelihood.Likelihood(statistics, pmqn.Method("ca"))
    shares, changes = DEMANDS / DEMANDS.sum(axis=0), np.eye(6).reshape(6, 3, 2)
    with monkeypatch.context() as patch:
        patch.delattr(likelihood, "complex_step")
        by_differences = [exact.score_slopes(shares, change) for change in changes]
    monkeypatch.setattr(likelihood, "MAX_ROUNDING", 0)
    by_complex_step = [exact.score_slopes(shares, change) for change in changes]
    np.testing.assert_allclose(by_differences, by_complex_step, rtol=1e-7, atol=1e-10)


def test_one_job_fewer_gives_the_elasticities_of_the_complex_step():
    workload = gather(STATES, servers=[1, 1, np.inf], think_time=[4, 3]).snapshots.statistics
    by_tables, by_rule = (throughput.MeanThroughput(pmqn.Method(name), workload) for name in ("ca", "gj"))
    np.testing.assert_allclose(by_tables.elasticities(DEMANDS), by_rule.elasticities(DEMANDS), atol=1e-11)


@pytest.mark.parametrize("servers", [[1, 1, np.inf], [8, 1, np.inf], [[1e-2, 1, 1e2], 1, np.inf]])
@pytest.mark.parametrize("think_time", [1e-9, 1.0, 1e9])
def test_tables_hold_on_both_sides_of_the_size_that_needs_a_saddle_point(servers, think_time):
    demands = np.array([[1.0], [0.7], [think_time]])
    for jobs in range(20, 100, 3):
        n = np.arange(jobs + 1)
        speeds = [
            np.minimum(n, servers[0]) if np.isscalar(servers[0]) else np.take(servers[0], n - 1, mode="clip")
        ]
        speeds += [np.ones(jobs + 1), n]
        first, second, third = (
            n * np.log(demand) - np.append(0, np.log(speed[1:]).cumsum())
            for demand, speed in zip(demands[:, 0], speeds, strict=True)
        )
        left = jobs - n - n[:, None]
        terms = (first + second[:, None] + third[np.maximum(left, 0)])[left >= 0]
        assert pmqn.log_g(demands, [jobs], servers, method="ca") == pytest.approx(np.logaddexp.reduce(terms))


@pytest.mark.filterwarnings("ignore::pmqn.PmqnWarning")
def test_the_helper_compiles_what_real_runs_call():
    sampling = {"draws": 20, "tune": 20, "chains": 1, "progressbar": False, "random_seed": 0}
    pmqn.fit(STATES, servers=SERVERS, think_time=[4, 3], **sampling)
    curve = pmqn.fit_map(pmqn.demo_load_test(), random_seed=0)
    pmqn.predict(curve, 50, percentile=95)
    pmqn.predict(curve, arrival_rate=20)
    tasks = get_args(compiling_ahead.Task)
    for task in tasks:
        for kernel, arguments in compiling_ahead.kernels_of(task):
            assert arguments in kernel.signatures, kernel
    with subprocess.Popen(
        [sys.executable, "-m", compiling_ahead.__name__, *tasks], stdin=subprocess.PIPE
    ) as helper:
        assert helper.wait() == 0


QUICK_FIT = """
import sys, pmqn
from pmqn.cli import main
main(["fit", str(pmqn.demo_path()), "--merge", "lock=Lock,Timeout", "--total-demand", "1", "--map"])
print({"pandas", "pymc", "scipy.optimize", "scipy.interpolate"} & set(sys.modules))
"""


def test_a_quick_fit_to_snapshots_imports_no_slow_library():
    printed = subprocess.check_output([sys.executable, "-c", QUICK_FIT], text=True)
    assert "checkout" in printed and printed.endswith("set()\n")
