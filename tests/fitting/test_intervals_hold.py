"""Quick versions of the calibration study, with bounds wide enough for so few runs."""

import re

import numpy as np
import pandas as pd
import pytest

import pmqn
from benchmarks.calibration import coverage, ranks, traces


@pytest.mark.parametrize("path", ["exact", "calibrated LE"])
def test_ranks_are_uniform(path):
    methods, all_ranks = zip(*(ranks.ranks(*ranks.CASES[path], seed) for seed in range(30)), strict=True)
    assert set(methods) == {"ca" if path == "exact" else "calibrated-le"}
    assert ranks.uniformity(all_ranks) > 0.01
    assert ranks.central_share(all_ranks) == pytest.approx(0.9, abs=0.06)


def test_intervals_cover_on_correlated_traces_and_checks_stay_quiet():
    results = []
    for seed in range(60):
        demands, duration = (traces.HEAVY, 3000) if seed % 2 else (traces.LIGHT, 6000)
        visits = traces.simulate(demands, duration, seed, variability=1 if seed % 3 else 8)
        results.append(coverage.measure(demands, traces.snapshots(visits, duration, 1.0)))
    default, naive, by_throughput, alarms, _ = zip(*results, strict=True)
    assert 0.84 < np.mean(default) < 0.96
    assert 0.84 < np.mean(by_throughput) < 0.96
    assert np.mean(naive) < 0.7
    assert np.sum(alarms, axis=0)[0] <= 5


def test_independent_snapshots_lose_no_precision():
    ratios = []
    for seed in range(20):
        states = pmqn.sample_states(traces.HEAVY, traces.POPULATION, [1, 1, np.inf], size=1000, rng=seed)
        fits = (
            pmqn.fit_map(states, servers=[1, 1, np.inf], total_demand=1, independent=flag, checks=False)
            for flag in (False, True)
        )
        ratios.append(np.divide(*(np.subtract(*fit.interval()) for fit in fits)).max())
    assert np.median(ratios) == 1
    assert np.mean(ratios) < 1.03


def test_each_demand_gets_its_own_correlation_time():
    # Delay stations make the classes independent. One class's snapshots are each repeated 8 times.
    fast, slow = (
        pmqn.sample_states([[1.0], [2.0]], [5], [np.inf] * 2, size=size, rng=size) for size in (16_000, 2000)
    )
    states, arguments = (
        np.concatenate([fast, np.repeat(slow, 8, axis=0)], axis=2),
        {"servers": [np.inf] * 2, "total_demand": 3},
    )
    fit, naive = pmqn.fit_map(states, **arguments), pmqn.fit_map(states, independent=True, **arguments)
    np.testing.assert_allclose(
        (np.subtract(*fit.interval()) / np.subtract(*naive.interval()))[0], [1, np.sqrt(8)], rtol=0.1
    )
    assert fit.info.effective_samples == pytest.approx(2000, rel=0.15)


def fit_with_fault(index):
    demands, fault = list(coverage.FAULTS.values())[index]
    states = traces.snapshots(traces.simulate(demands, 12_000, 0, **fault), 12_000, 1.0)
    return states, coverage.quiet_fit(states, think_time=demands[2])


def test_a_drift_is_reported():
    assert re.search("not in a steady state.*drifts", fit_with_fault(1)[1].warnings[0])


def test_cutting_the_named_warm_up_restores_the_fit():
    states, fit = fit_with_fault(2)
    start = float(re.search(r"warm-up.*start=([\d.]+\d)", fit.warnings[0])[1])
    assert start == pytest.approx(1500, abs=300)
    np.testing.assert_allclose(
        pmqn.fit_map(states.between(start), think_time=traces.LIGHT[2]).demands, traces.LIGHT, rtol=0.12
    )


def test_unequal_service_in_a_fcfs_queue_is_reported():
    assert fit_with_fault(3)[1].warnings[0].startswith("Poor fit. Station 'cpu'")


def test_a_saturated_bottleneck_says_that_its_estimate_reflects_the_prior():
    states = pmqn.sample_states([[1.0], [0.002]], [20], [1, np.inf], size=500, rng=0)
    with pytest.warns(
        pmqn.PmqnWarning, match="cannot determine the demand of 'class0' at 'station0'.*reflects the prior"
    ):
        pmqn.fit_map(states, servers=[1, np.inf], think_time=0.002)
    assert pmqn.fit_map(states, servers=[1, np.inf], throughput=1.0).demands[0, 0] == pytest.approx(
        1, rel=1e-3
    )


@pytest.mark.parametrize(("duration", "step"), [(20, 1.0), (60, 0.05)])
def test_a_short_trace_says_so(duration, step):
    states = traces.snapshots(traces.simulate(traces.HEAVY, duration, 0), duration, step)
    assert coverage.fired(coverage.quiet_fit(states, think_time=traces.HEAVY[2]), "length", "drift")


def test_a_four_server_station_is_recovered_from_a_request_log(tmp_path):
    demands = np.array([[2.0, 2.0], [0.2, 0.4], [3.0, 5.0]])
    visits = traces.simulate(demands, 6000, 0, cpu_servers=4)
    log = pd.DataFrame(
        {
            "class": np.take(traces.CLASSES, visits.job_class),
            "station": np.take(traces.STATIONS, visits.station),
        }
    )
    log = log.assign(client=visits.client, start=visits.start, end=visits.end).query(
        "station != 'think' and start > 0 and end < 6000"
    )
    log.sample(frac=1, random_state=0).to_csv(tmp_path / "log.csv", index=False)
    fit = pmqn.fit_map(pmqn.read_states(tmp_path / "log.csv", time_unit="s"), servers={"cpu": 4})
    lower, upper = fit.interval(0.99)
    assert ((lower < demands) & (demands < upper)).all()
    np.testing.assert_allclose(fit.demands, demands, rtol=0.05)
