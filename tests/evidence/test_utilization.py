"""A monitor's utilization beside snapshots."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import pmqn
from pmqn.algorithms.method import Method
from pmqn.evidence.observations import gather
from pmqn.evidence.utilization import BIAS, UtilizationTerm
from pmqn.fitting.map import find_map
from pmqn.fitting.peak import FitOptions
from pmqn.readers.monitors.series import UtilizationSeries
from tests import oracles

STATIONS = ["cpu", "disk", "think"]
DEMANDS, SERVERS, USERS = np.array([0.16, 0.05, 1.0]), np.array([2, 1, np.inf]), 10
TWO_CLASSES, JOBS = np.array([[0.3, 0.1], [0.05, 0.2], [1.0, 2.0]]), [3, 4]
START = datetime(2026, 3, 31, 14, 5, tzinfo=UTC)


def fit_map(data, utilization, servers=SERVERS, n_samples=None, method="auto", **anchors):
    observations = gather(
        data, servers, n_samples=n_samples, utilization=utilization, **anchors or {"think_time": 1}
    )
    return find_map(observations, FitOptions(Method(method)))


def busy_shares(demands, population):
    """Of the two queues, by enumeration."""
    states = oracles.all_states(3, population)
    weights = oracles.state_weights(states, demands, SERVERS)
    return (weights @ np.minimum(states.sum(axis=2), SERVERS) / weights.sum() / SERVERS)[:2]


def draws(size, seed=0, population=JOBS):
    return pmqn.sample_states(TWO_CLASSES, population, SERVERS, size=size, rng=seed)


def run(rng, seconds, n_snapshots):
    """The cyclic network in continuous time: snapshots, and a monitor that reads the CPU every second."""
    jobs = pmqn.sample_states(DEMANDS[:, None], [USERS], SERVERS, size=1, rng=rng)[0, :, 0].tolist()
    times, path, servers, demands = [0.0], [], SERVERS.tolist(), DEMANDS.tolist()
    for wait, choice in zip(rng.exponential(size=40 * seconds), rng.random(40 * seconds), strict=True):
        cpu, disk, think = (min(n, m) / demand for n, m, demand in zip(jobs, servers, demands, strict=True))
        path.append(tuple(jobs))
        times.append(times[-1] + wait / (cpu + disk + think))
        k = int(choice * (cpu + disk + think) > cpu) + int(choice * (cpu + disk + think) > cpu + disk)
        jobs[k] -= 1
        jobs[(k + 1) % 3] += 1
    path, stamps = np.array(path), (np.arange(n_snapshots) + 0.5) * seconds / n_snapshots
    states = pmqn.States(path[np.searchsorted(times, stamps) - 1, :, None], STATIONS, times=stamps)
    work = np.append(0, np.cumsum(np.minimum(path[:, 0], 2) / 2 * np.diff(times)))
    readings = np.diff(np.interp(np.arange(seconds + 1), times, work)) * np.exp(BIAS * rng.normal())
    return states, UtilizationSeries({"cpu": np.arange(1.0, seconds + 1)}, {"cpu": readings})


def width(fit, station=0):
    low, high = fit.interval()
    return np.log(high / low)[station].mean()


@pytest.mark.parametrize(("seconds", "n_snapshots", "most"), [(300, 30, 0.7), (100, 2000, 1.01)])
def test_intervals_cover_whether_snapshots_are_few_or_dense(seconds, n_snapshots, most):
    rng, covered, ratios = np.random.default_rng(1), [], []
    for i in range(25):
        states, series = run(rng, seconds, n_snapshots)
        fit = fit_map(states, series)
        low, high = fit.interval()
        covered.append(low[0, 0] < DEMANDS[0] < high[0, 0])
        assert "utilization" in fit.info.checked and "utilization" not in fit.info.failed
        if i < 5:
            ratios.append(width(fit) / width(fit_map(states, None)))
    assert np.mean(covered) >= 0.84
    assert most - 0.4 < np.mean(ratios) < most if n_snapshots < 100 else min(ratios) > 0.95


def test_it_splits_two_stations_that_were_never_seen():
    counts = pmqn.sample_states(DEMANDS[:, None], [USERS], SERVERS, size=500, rng=0)
    states = pmqn.States(counts, STATIONS, observed=np.tile([False, False, True], (500, 1)), population=USERS)
    fit = fit_map(states, dict(zip(STATIONS, busy_shares(DEMANDS[:, None], [USERS]), strict=False)))
    np.testing.assert_allclose(fit.demands[:, 0], DEMANDS, rtol=0.08)
    assert width(fit, 1) < 0.6 * width(fit_map(states, None), 1)


def test_a_station_that_the_snapshots_miss_raises_no_false_alarm():
    rng, seen = np.random.default_rng(7), np.tile([False, False, True], (300, 1))
    for _ in range(6):
        whole, series = run(rng, 300, 300)
        states = pmqn.States(whole.counts, STATIONS, times=whole.times, observed=seen, population=USERS)
        assert "utilization" not in fit_map(states, series).info.failed


@pytest.mark.parametrize("method", ["auto", "spa"])
@pytest.mark.parametrize(
    "anchors", [{"think_time": [1, 2]}, {"total_demand": [1.35, 2.3]}, {"throughput": [2, 1.5]}]
)
def test_the_term_is_the_utilization_law_under_a_varying_population(anchors, method):
    states = pmqn.States(np.concatenate([draws(30), draws(10, population=[5, 1])]), STATIONS)
    peak = fit_map(states, {"CPU": 0.4, "disk": 0.3}, method=method, **anchors)._fit.peak
    (term,) = (term for term in peak.posterior.terms if isinstance(term, UtilizationTerm))
    expected = 0.75 * busy_shares(peak.point.demands, JOBS) + 0.25 * busy_shares(peak.point.demands, [5, 1])
    np.testing.assert_allclose(term.expected(peak.point), expected, rtol=1e-8 if method == "auto" else 0.05)
    assert peak.converged
    assert_gradient(peak, term)


def assert_gradient(peak, term):
    def density(vector):
        return term.pointwise(peak.posterior.at(vector)).sum()

    vector = peak.vector + 0.1
    steps = [(density(vector + h) - density(vector - h)) / 2e-5 for h in 1e-5 * np.eye(len(vector))]
    np.testing.assert_allclose(term.gradient(peak.posterior.at(vector)), steps, rtol=1e-4, atol=1e-5)


def test_sampling_agrees_with_the_peak():
    from pmqn.fitting.sampling import sample

    states, shares = (
        pmqn.States(draws(60), STATIONS),
        dict(zip(STATIONS, busy_shares(TWO_CLASSES, JOBS), strict=False)),
    )
    observations = gather(states, SERVERS, [1, 2], utilization=shares)
    settings = {"draws": 300, "tune": 200, "chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}
    sampled = sample(observations, FitOptions(Method("auto")), settings)["posterior"]["demands"].values
    logs, fit = np.log(sampled.reshape(-1, 3, 2)), fit_map(states, shares, think_time=[1, 2])
    np.testing.assert_allclose(np.exp(np.median(logs, axis=0)), fit.demands, rtol=0.1)
    assert 3.92 * logs[:, 0].std(axis=0).mean() == pytest.approx(width(fit), rel=0.2)


@pytest.mark.parametrize("n_snapshots", [100, 4000])
def test_a_wrong_number_of_servers_is_caught(n_snapshots):
    states, series = run(np.random.default_rng(2), 200, n_snapshots)
    info = fit_map(states, series, servers=[4, 1, np.inf]).info
    warning = info.warnings[info.failed.index("utilization")]
    assert "'cpu' at 6" in warning and "with 4 servers" in warning


def test_it_works_with_an_inferred_number_of_servers():
    states, series = run(np.random.default_rng(9), 300, 100)
    alone, both = (fit_map(states, given, servers={"cpu": "infer"}) for given in (None, series))
    assert both.info.servers[0] == pytest.approx(2, rel=0.2) and width(both) < width(alone)
    assert "utilization" not in both.info.failed


def test_cores_are_not_divided_by_the_servers():
    states, series = run(np.random.default_rng(3), 100, 20)
    cores = UtilizationSeries(series.times, {"cpu": 2 * series.values["cpu"]}, in_cores=("cpu",))
    np.testing.assert_allclose(fit_map(states, cores).demands, fit_map(states, series).demands, rtol=0.01)


def monitor(first, shares, **others):
    stamps = [first + timedelta(seconds=i) for i in range(len(shares))]
    return pd.DataFrame({"time": stamps, "cpu": shares, **others})


def snapshot_table(stamps):
    counts = pmqn.sample_states(DEMANDS[:, None], [USERS], SERVERS, size=len(stamps), rng=0)[:, :, 0]
    return pd.DataFrame({"time": stamps} | {f"{name}:web": counts[:, k] for k, name in enumerate(STATIONS)})


def request_log():
    starts = [(START + timedelta(seconds=i + user / 7), user) for i in range(60) for user in range(3)]
    rows = [(start, start + timedelta(seconds=0.3), user, "cpu") for start, user in starts]
    return pd.DataFrame(rows, columns=["start", "end", "client", "station"])


@pytest.mark.parametrize(
    "table",
    [
        snapshot_table([START + timedelta(seconds=i) for i in range(60)]),
        snapshot_table(START.timestamp() + np.arange(60)),
        snapshot_table(1000 * (START.timestamp() + np.arange(60))),
        request_log(),
    ],
)
def test_only_the_time_of_the_snapshots_counts(table):
    series = monitor(START - timedelta(seconds=100), [0.1] * 95 + [0.6] * 70 + [0.9] * 100, gpu=0.5)
    states = pmqn.read_states(table)[2:]
    observations = gather(states, think_time=1, utilization=series)
    assert observations.others[-1].values == pytest.approx([0.6])
    assert any("'gpu': no station" in note for note in observations.notes)
    with pytest.raises(pmqn.InputError, match=r"2026-03-31 16:05.*2026-03-31 14:05.*time zones"):
        gather(states, think_time=1, utilization=monitor(START + timedelta(hours=2), [0.6] * 60))


def test_steps_of_load_are_not_taken_for_noise_and_must_all_be_covered():
    states = pmqn.States(np.concatenate([draws(50), draws(50, population=[9, 9])]), STATIONS)
    series = pd.DataFrame({"time": np.arange(100) + 0.5, "cpu": [0.4] * 50 + [0.8] * 50})
    measured = gather(states, SERVERS, 1, utilization=series).others[-1]
    assert measured.values == pytest.approx([0.6]) and measured.variance < 1e-6
    with pytest.raises(pmqn.InputError, match="covers 50% of the snapshots"):
        gather(states, SERVERS, 1, utilization=series[:50])


def test_data_without_times_take_the_whole_series():
    means = pd.DataFrame(draws(200).mean(axis=0), index=STATIONS)
    fit = fit_map(means, monitor(START, [0.35, 0.45] * 20), n_samples=200)
    assert any("whole series" in note for note in fit.info.notes)
    assert any("'cpu' 40.0%" in note for note in fit.info.notes)


@pytest.mark.parametrize(
    ("utilization", "message"),
    [
        ({"app": 0.5}, "'app', but the stations of the snapshots are 'cpu', 'disk', 'think'"),
        ({}, "nothing, but the stations"),
        ({"cpu": 43}, "Write 43% as 0.43"),
        ({"cpu": np.nan}, "from 0 to 1"),
        ({"cpu": [0.1, 0.2]}, "DataFrame with a time column"),
        ({"cpu": 0.4, "CPU": 0.5}, "twice"),
        ({"think": 0.5}, "delay station"),
        (0.5, "must be a path"),
    ],
)
def test_bad_utilization_is_refused(utilization, message):
    with pytest.raises(pmqn.InputError, match=message):
        gather(pmqn.States(draws(20), STATIONS), SERVERS, 1, utilization=utilization)


def test_a_fit_without_it_has_no_such_check():
    assert "utilization" not in fit_map(pmqn.States(draws(50), STATIONS), None).info.checked
