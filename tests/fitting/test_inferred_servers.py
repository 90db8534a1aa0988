import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special

import pmqn
from benchmarks.calibration.servers import markov_trace
from pmqn.cli import main, values
from pmqn.results.api import as_fit
from tests.oracles import all_states, state_weights

INFER = {"cpu": "infer"}
STATIONS = ["cpu", "disk", "think"]
DEMANDS = np.array([[0.3, 0.5], [0.05, 0.1], [1.0, 1.0]])
SERVERS = [2.5, 1, np.inf]
LEVELS = [0.025, 0.5, 0.975]
SAMPLING = {"draws": 1000, "tune": 200, "chains": 1, "progressbar": False, "random_seed": 0}


def draws(fit, name="servers"):
    return as_fit(fit).groups()["posterior"][name].values[0]


def simple(demand, count, size, jobs=8):
    counts = pmqn.sample_states([[demand], [1.0]], [jobs], [count, np.inf], size=size, rng=1)
    return pmqn.States(counts, ["cpu", "think"])


def by_brute_force(states):
    """Quantiles of the count and the demand, from the enumerated likelihood on a fine grid."""
    jobs = int(states.counts[0].sum())
    every = all_states(2, [jobs])
    seen = np.bincount(states.counts[:, 0, 0], minlength=jobs + 1)
    counts = np.maximum(np.exp(np.linspace(-0.5, np.log(100 * jobs), 1000)), 1)
    demands = np.geomspace(0.02, 30, 600)
    powers, density = demands[:, None] ** every[:, 0, 0], []
    for count in counts:
        weights = powers * state_weights(every, [[1], [1]], [count, np.inf])
        prior = 0.5 * np.log(demands) - np.log1p(demands) - np.log1p(count / jobs)
        density.append(np.log(weights / weights.sum(axis=1, keepdims=True)) @ seen + prior)
    mass = special.softmax(density)
    pairs = (counts, mass.sum(axis=1)), (demands, mass.sum(axis=0))
    return [np.interp(LEVELS, np.cumsum(share) - share / 2, grid) for grid, share in pairs]


@pytest.mark.filterwarnings("ignore::pmqn.PmqnWarning")
@pytest.mark.parametrize(
    ("demand", "count", "warning"),
    [(0.4, 3, None), (0.1, 1, None), (0.05, 6, "at least"), (4.0, 2, "between")],
)
def test_map_matches_the_posterior_by_brute_force(demand, count, warning):
    states = simple(demand, count, 300)
    fit = pmqn.fit_map(states, servers=INFER, think_time=1, independent=True)
    counts, demands = by_brute_force(states)
    np.testing.assert_allclose(np.quantile(draws(fit), LEVELS), counts, rtol=0.015)
    np.testing.assert_allclose(np.quantile(draws(fit, "demands")[:, 0], LEVELS), demands, rtol=0.02)
    assert (fit.info.inferred, fit.info.servers[0]) == (("cpu",), pytest.approx(counts[1], rel=0.015))
    assert fit.info.failed == ("determined",) * bool(warning)
    assert all(warning in text for text in fit.warnings)


def test_fit_matches_it_too_where_the_station_never_filled(tmp_path):
    states = simple(0.05, 6, 300)
    with pytest.warns(pmqn.PmqnWarning, match="at least"):
        fit = pmqn.fit(states, servers=INFER, think_time=1, independent=True, **SAMPLING)
    assert fit["posterior"]["servers"].dims == ("chain", "draw", "inferred_station")
    counts, demands = by_brute_force(states)
    shares = (draws(fit) <= counts).mean(axis=0), (draws(fit, "demands")[:, 0] <= demands).mean(axis=0)
    assert (np.abs(np.array(shares) - LEVELS) < [0.02, 0.07, 0.02]).all()

    pointwise = pmqn.log_likelihood(fit, states)["log_likelihood"]["states"].values[0]
    every = all_states(2, [8])
    for i in (0, 500):
        weights = state_weights(every, draws(fit, "demands")[i], [draws(fit)[i, 0], np.inf])
        np.testing.assert_allclose(pointwise[i], np.log(weights / weights.sum())[states.counts[:, 0, 0]])
    pmqn.save_fit(fit, tmp_path / "fit.nc")
    np.testing.assert_array_equal(draws(tmp_path / "fit.nc"), draws(fit))


def test_fit_and_map_agree_with_everything_at_once():
    """Two unknown counts, correlation, two populations, missed stations and a throughput anchor."""
    rng, loads = np.random.default_rng(0), np.array([[5, 3], [3, 2]])
    counts = np.vstack([markov_trace(DEMANDS, jobs, np.array(SERVERS), 4000, 0.1, rng) for jobs in loads])
    observed = np.ones(counts.shape[:2], bool)
    observed[::7, :2] = False
    states = pmqn.States(
        counts * observed[..., None], STATIONS, observed=observed, population=loads.repeat(4000, 0)
    )
    throughput = np.mean([pmqn.solve(DEMANDS, jobs, SERVERS).throughput for jobs in loads], axis=0)
    arguments = {"servers": {"cpu": "infer", "disk": "infer"}, "throughput": throughput, "checks": False}
    mapped, sampled = pmqn.fit_map(states, **arguments), pmqn.fit(states, **arguments, **SAMPLING)
    assert mapped.info.effective_samples < 4000
    for name, truth in ("servers", SERVERS[:2]), ("demands", DEMANDS):
        own, theirs = draws(mapped, name), draws(sampled, name)
        assert (np.abs(own.mean(axis=0) - truth) < 3 * own.std(axis=0)).all()
        assert (np.abs(own.mean(axis=0) - theirs.mean(axis=0)) < 0.25 * own.std(axis=0)).all()
        np.testing.assert_allclose(own.std(axis=0), theirs.std(axis=0), rtol=0.25)
    assert np.isfinite(pmqn.log_likelihood(sampled, states)["log_likelihood"]["states"]).all()


def test_correlation_widens_the_count_to_its_true_spread():
    demands, rng = np.array([[0.3], [0.05], [1.0]]), np.random.default_rng(0)
    traces = [markov_trace(demands, np.array([10]), np.array(SERVERS), 5000, 0.04, rng) for _ in range(12)]
    arguments = {"servers": [INFER["cpu"], 1, np.inf], "total_demand": 1.35, "checks": False}
    logs = np.log([draws(pmqn.fit_map(trace, **arguments)) for trace in traces])
    errors = (logs.mean(axis=1) - np.log(2.5)) / logs.std(axis=1)
    assert 0.5 < np.sqrt(np.mean(errors**2)) < 1.5
    assert np.log(draws(pmqn.fit_map(traces[0], independent=True, **arguments))).std() < 0.6 * logs[0].std()


def test_utilization_shows_a_count_that_snapshots_cannot():
    busy = pmqn.solve([[0.2], [1.0]], [8], [8, np.inf]).utilization[0]
    states = simple(0.2, 8, 500)
    fit = pmqn.fit_map(states, servers=INFER, think_time=1, utilization={"cpu": float(busy)})
    lower, _, upper = np.quantile(draws(fit), LEVELS)
    assert 6.5 < lower < 8 < upper < 9.5
    assert fit.warnings == ()


def test_a_station_that_is_always_full_shows_only_its_demand_per_server():
    with pytest.warns(pmqn.PmqnWarning, match="at most"):
        fit = pmqn.fit_map(simple(1.0, 3, 1000, jobs=30), servers=INFER, think_time=1)
    assert np.quantile(draws(fit), 0.025) < 3 < np.quantile(draws(fit), 0.975)
    np.testing.assert_allclose(np.quantile(draws(fit, "demands")[:, 0] / draws(fit), LEVELS), 1 / 3, rtol=0.1)


def test_a_time_limit_is_reported():
    with pytest.warns(pmqn.PmqnWarning, match="did not converge"):
        fit = pmqn.fit_map(simple(0.4, 3, 300), servers=INFER, think_time=1, time_limit=1e-3)
    assert fit.info.inferred == ()


def test_refusals():
    states = simple(0.4, 3, 100)
    with pytest.raises(pmqn.InputError, match="Mean queue lengths cannot"):
        pmqn.fit_map(states.counts.mean(axis=0), n_samples=100, servers=["infer", np.inf], think_time=1)
    with pytest.raises(pmqn.MethodError, match="needs exact"):
        pmqn.fit_map(states, servers=INFER, think_time=1, method="spa")
    with pytest.raises(pmqn.MethodError, match="too large"):
        pmqn.fit_map(np.full((50, 2, 6), 20), servers=["infer", np.inf], think_time=1)
    fit = pmqn.fit_map(states, servers={"cpu": 3}, think_time=1, checks=False)
    for call in (
        lambda: pmqn.solve(DEMANDS, [2, 2], ["infer", 1, 1]),
        lambda: pmqn.predict(fit, servers=INFER),
        lambda: pmqn.NetworkDraws([DEMANDS] * 2, [2, 2], ["infer", 1, 1]),
        lambda: pmqn.Calibrated.from_states(states, INFER),
        lambda: pmqn.ClosedNetwork.dist([[1.0], [1.0]], [8], ["infer", np.inf]),
    ):
        with pytest.raises(pmqn.InputError, match="only a fit"):
            call()


def test_the_command_line_spelling():
    assert values.servers("cpu=infer,disk=2.5") == {"cpu": "infer", "disk": 2.5}


def test_the_count_reaches_forecasts_the_command_line_and_many_fits(tmp_path, capsys):
    states, path = simple(0.4, 3, 300), tmp_path / "states.csv"
    rows = (f"{t},{busy},{8 - busy}\n" for t, busy in enumerate(states.counts[:, 0, 0]))
    path.write_text("time,cpu,think\n" + "".join(rows))
    saved, page = str(tmp_path / "fit.nc"), tmp_path / "report.html"
    options = ["--servers", "cpu=infer", "--think-time", "1", "--map", "--json"]
    assert main(["fit", str(path), *options, "--out", saved, "--report", str(page)]) == 0
    (count,) = json.loads(capsys.readouterr().out)["servers"]
    assert count["lower"] < 3 < count["upper"] and "inferred" in page.read_text(encoding="utf-8")
    truth = pmqn.solve([[0.4], [1.0]], [30], [3, np.inf]).throughput
    lower, upper = pmqn.predict(saved, 30, draws=200).throughput.interval()
    assert lower < truth < upper < 1.3 * lower
    pool = ThreadPoolExecutor(1)
    (outcome,) = pmqn.fit_many({"one": states}, map=True, executor=pool, servers=INFER, think_time=1).values()
    assert pmqn.fit_info(outcome.fit).servers[0] == pytest.approx(count["estimate"], rel=0.02)


def test_a_real_count_is_its_speeds_everywhere(tmp_path):
    listed = [[1, 2, 2.5], 1, np.inf]
    for method in ("ca", "spa"):
        assert pmqn.log_g(DEMANDS, [4, 3], SERVERS, method=method) == pmqn.log_g(
            DEMANDS, [4, 3], listed, method=method
        )
    with pytest.raises(pmqn.MethodError):
        pmqn.solve(DEMANDS, [4, 3], [1.5, 1, np.inf], method="mva")
    pmqn.write_jmva(pmqn.NetworkModel(DEMANDS, [4, 3], SERVERS), tmp_path / "model.jmva")
    np.testing.assert_allclose(pmqn.read_jmva(tmp_path / "model.jmva").servers[0], listed[0])
