import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy.special import logsumexp

import pmqn
from benchmarks.calibration import own_model, traces
from pmqn.tensor.likelihood.density import WithSum
from tests.oracles import enumerate_network

QUICK = "FAST_COMPILE"
STATIONS, CLASSES = ["cpu", "disk", "think"], ["browse", "order"]
DEMANDS, JOBS, SERVERS = np.array([[1.0, 0.4], [0.3, 0.9], [2.0, 3.0]]), [3, 2], [2, 1, np.inf]
COUNTS = pmqn.sample_states(DEMANDS, JOBS, SERVERS, size=60, rng=0)
STATES = pmqn.States(COUNTS, STATIONS, CLASSES)
SPACE, PROBABILITY, _ = enumerate_network(DEMANDS, JOBS, SERVERS)
EXPECTED = sum(np.log(PROBABILITY[(state == SPACE).all(axis=(1, 2))][0]) for state in COUNTS)
BY_NAME = {"population": {"order": 2, "Browse": 3}, "servers": {"cpu": 2}}
THINK = {"order": 3.0, "browse": 2.0}
REVERSED = {"station": STATIONS[::-1], "resource": ["disk", "cpu"], "job_class": CLASSES[::-1]}


def logp(model):
    return model.compile_logp(mode=QUICK)(model.initial_point())


def as_array():
    coords = {"job_class": CLASSES, "station": STATIONS}
    return xr.DataArray(COUNTS.transpose(2, 0, 1), dims=("job_class", "snapshot", "station"), coords=coords)


@pytest.mark.parametrize("data", [STATES, as_array()], ids=["States", "DataArray"])
@pytest.mark.parametrize("form", ["dims", "own dims", "think_time", "dict"])
def test_data_are_matched_to_the_models_order(data, form):
    with pm.Model(coords=REVERSED | {"snapshot": range(60)}) as model:
        whole = pm.Data("whole", DEMANDS[::-1, ::-1], dims=("station", "job_class"))
        work = pm.Data("work", DEMANDS[1::-1, ::-1], dims=("resource", "job_class"))
        arguments = {
            "dims": {"demands": DEMANDS[::-1, ::-1], "dims": ("snapshot", "station", "job_class")},
            "own dims": {"demands": whole},
            "think_time": {"demands": work, "think_time": THINK},
            "dict": {
                "demands": {"disk": {"order": 0.9, "browse": 0.3}, "cpu": [1.0, 0.4]},
                "think_time": THINK,
            },
        }[form]
        pmqn.ClosedNetwork("states", observed=data, **BY_NAME, **arguments)
    assert logp(model) == pytest.approx(EXPECTED)


def test_means_are_matched_too():
    frame = pd.DataFrame(COUNTS.mean(axis=0), STATIONS, CLASSES)
    expected = pmqn.mean_logp(COUNTS.mean(axis=0), DEMANDS, JOBS, SERVERS).eval(mode=QUICK)
    hosts = xr.DataArray(
        [frame.values, frame.values[[1, 0, 2]]],
        {"host": ["a", "b"], "station": STATIONS, "job_class": CLASSES},
    )
    with pm.Model(coords=REVERSED | {"host": ["b", "a"]}):
        work = pm.Data("work", DEMANDS[1::-1, ::-1], dims=("resource", "job_class"))
        alone, both = (pmqn.mean_logp(data, work, think_time=THINK, **BY_NAME) for data in (frame, hosts))
    assert alone.eval(mode=QUICK) == pytest.approx(expected)
    assert both.eval(mode=QUICK)[1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            lambda: {"demands": DEMANDS, "dims": (None, "other", "job_class")},
            "the model has 'cpu', 'net', 'think'",
        ),
        (
            lambda: {"demands": 2 * pm.HalfNormal("x", dims=("resource", "job_class")), "think_time": 1},
            "whose dim",
        ),
        (lambda: {"demands": DEMANDS, "population": {"order": 2}}, "nothing for the class 'browse'"),
        (lambda: {"demands": DEMANDS, "population": {"order": 2, "brows": 3}}, "unknown class 'brows'"),
        (lambda: {"demands": DEMANDS, "population": [3, 3]}, "2 jobs of class 'order' in row 0"),
        (lambda: {"demands": DEMANDS, "think_time": 1}, "each of the other 2 stations"),
        (lambda: {"demands": DEMANDS[:2], "think_time": [1, 2, 3]}, "3 values"),
        (lambda: {"demands": DEMANDS[:2], "think_time": 1, "servers": [1, 1, 1]}, "not inf"),
        (lambda: {"demands": {"cpu": 1.0}, "think_time": 1}, "nothing for the station 'disk'"),
        (
            lambda: {"demands": DEMANDS, "population": {"a": 1}, "observed": COUNTS},
            "nothing names the classes",
        ),
        (lambda: {"demands": DEMANDS, "observed": None}, "needs population"),
    ],
)
def test_refusals(arguments, message):
    with (
        pm.Model(coords=REVERSED | {"other": ["cpu", "net", "think"]}),
        pytest.raises(pmqn.InputError, match=message),
    ):
        pmqn.ClosedNetwork("states", **{"observed": STATES} | arguments())


def test_traces_compare_across_numbers_of_servers():
    occupancy = (COUNTS.sum(axis=2)[..., None] == np.arange(6)).mean(axis=0)
    gaps = []
    for count in (1, 2, 3, np.inf):
        network = DEMANDS, JOBS, [count, 1, np.inf]
        whole = pm.logp(pmqn.ClosedNetwork.dist(*network), COUNTS).eval(mode=QUICK).mean()
        assert pmqn.mean_logp(STATES, *network).eval(mode=QUICK) == pytest.approx(whole)
        gaps.append(
            whole - pmqn.mean_logp(COUNTS.mean(axis=0), *network, occupancy=occupancy).eval(mode=QUICK)
        )
    assert np.ptp(gaps) < 1e-12


def test_lists_of_traces_are_a_batch_with_populations_of_their_own():
    other = pmqn.States(
        np.concatenate([pmqn.sample_states(DEMANDS, jobs, size=4, rng=0) for jobs in ([1, 4], [2, 0])]),
        STATIONS,
        CLASSES,
    )
    demands = np.array([DEMANDS, 2 * DEMANDS[::-1]])
    found = pmqn.mean_logp([[STATES, other], [other, STATES[:9]]], demands, servers=SERVERS).eval(mode=QUICK)
    for (i, j), states in {(0, 0): STATES, (0, 1): other, (1, 0): other, (1, 1): STATES[:9]}.items():
        variable = pmqn.ClosedNetwork.dist(demands[j], states.counts.sum(axis=1), SERVERS)
        assert found[i, j] == pytest.approx(pm.logp(variable, states.counts).eval(mode=QUICK).mean())


@pytest.mark.parametrize("as_tensor", [False, True])
def test_missed_stations_are_summed_out(as_tensor):
    seen = np.random.default_rng(0).random((60, 3)) < 0.6
    states = pmqn.States(COUNTS, STATIONS, CLASSES, observed=seen, population=JOBS)
    expected = [
        logsumexp(np.log(PROBABILITY[(SPACE[:, row] == counts[row]).all(axis=(1, 2))]))
        for counts, row in zip(COUNTS, seen, strict=True)
    ]
    with pm.Model() as model:
        servers = {"cpu": pm.Data("cores", 2.0) if as_tensor else 2}
        pmqn.ClosedNetwork("states", DEMANDS, servers=servers, observed=states)
    np.testing.assert_allclose(model.compile_logp(sum=False, mode=QUICK)({})[0], expected, atol=1e-12)
    assert logp(model) == pytest.approx(sum(expected))
    assert 60 * pmqn.mean_logp(states, DEMANDS, servers=servers).eval(mode=QUICK) == pytest.approx(
        sum(expected)
    )


def test_a_sampler_gets_the_sum_without_the_snapshots():
    counts = pmqn.sample_states(DEMANDS, JOBS, SERVERS, size=2000, rng=0).reshape(1000, 2, 3, 2)
    with pm.Model() as model:
        work = pm.LogNormal("work", shape=(2, 2, 2))
        pmqn.ClosedNetwork("states", work, JOBS, SERVERS, think_time=[2, 3], observed=counts)
    function = model.logp_dlogp_function(ravel_inputs=True, mode=QUICK)._pytensor_function
    graph = function.maker.fgraph
    assert not any(isinstance(node.op, WithSum) for node in graph.apply_nodes)
    assert max(np.size(getattr(variable, "data", 0)) for variable in graph.variables) < 100
    point, each = np.linspace(-1, 1, 8), model.logp(sum=False)
    total = each[0].sum() + (each[1] * np.ones((1000, 2))).mean() * 2000
    expected = pytensor.function(model.value_vars, [total, pt.grad(total, model.value_vars[0])], mode=QUICK)
    for ours, theirs in zip(function(point), expected(point.reshape(2, 2, 2)), strict=True):
        np.testing.assert_allclose(np.ravel(ours), np.ravel(theirs))


def test_draws_of_an_own_model_have_a_summary():
    draws = xr.DataArray(
        np.random.default_rng(0).lognormal(size=(2, 50, 2, 2)),
        dims=("chain", "draw", "resource", "job_class"),
    )
    own = pmqn.NetworkDraws(
        draws.assign_coords(resource=STATIONS[:2], job_class=CLASSES), JOBS, think_time=THINK
    )
    result = pmqn.summary(own, 0.5)
    assert result.to_frame().loc["think", "order"]["estimate"] == 3
    np.testing.assert_allclose(result.upper[:2], draws.quantile(0.75, ("chain", "draw")))
    assert "has not checked" in str(result) and own.servers == (1, 1, np.inf)


class TestCorrelatedTrace:
    trace = traces.snapshots(traces.simulate(traces.HEAVY, 3000, seed=0), 3000, 1.0)
    think = traces.HEAVY[2]

    def test_it_is_noticed(self):
        with pm.Model(), pytest.warns(pmqn.PmqnWarning, match="correlated in time") as seen:
            pmqn.ClosedNetwork("states", traces.HEAVY, observed=self.trace)
        assert seen[0].filename == __file__
        with pytest.warns(pmqn.PmqnWarning, match="correlated in time"):
            pmqn.mean_logp(self.trace, traces.HEAVY)

    def test_independent_snapshots_raise_no_alarm(self):
        for seed in range(100):
            counts = pmqn.sample_states(
                DEMANDS * [[1], [0.02], [1]], JOBS, SERVERS, size=50 * (1 + seed % 9), rng=seed
            )
            sample = pmqn.tensor.likelihood.sample.Sample.of(counts, np.array(JOBS), np.zeros((), int))
            pmqn.tensor.likelihood.correlation.warn_if_correlated(
                sample, lambda message, _: pytest.fail(message)
            )

    def test_the_intervals_are_those_of_fit(self):
        rng = np.random.default_rng(0)
        ours, raw = (own_model.trace_intervals(self.trace, self.think, flag, rng) for flag in (False, True))
        fit = pmqn.fit_map(self.trace, think_time=self.think, prior=pmqn.LogNormalPrior(1, 1.5))
        theirs = np.array(fit.interval(0.9))[:, :2].reshape(2, 4)
        np.testing.assert_allclose(np.diff(ours, axis=0), np.diff(theirs, axis=0), rtol=0.12)
        np.testing.assert_allclose(ours, theirs, rtol=0.03)
        assert (np.diff(raw, axis=0) < 0.7 * np.diff(theirs, axis=0)).all()
        assert pmqn.Correlation.from_states(self.trace).effective_samples == pytest.approx(
            fit.info.effective_samples
        )

    def test_every_form_gives_one_likelihood(self):
        demands = traces.HEAVY * [[1.1, 0.9], [1, 1.2], [1, 1]]
        correlation = pmqn.Correlation.from_states(self.trace)
        by_hand = (
            pmqn.mean_logp(self.trace, correlation.adjust(demands), independent=True)
            / correlation.temperature
        )
        short = pmqn.mean_logp([self.trace, self.trace[:2000]], demands, independent=False).eval(mode=QUICK)
        assert short[0] == pytest.approx(by_hand.eval(mode=QUICK))
        with pm.Model() as model:
            data = pm.Data("data", self.trace.counts)
            pmqn.ClosedNetwork(
                "states", demands, traces.POPULATION, [1, 1, np.inf], independent=False, observed=data
            )
            compiled = model.compile_logp(mode=QUICK)
            assert compiled({}) == pytest.approx(len(self.trace) * short[0])
            pm.set_data({"data": self.trace.counts[:2000]})
        with pytest.raises(pmqn.InputError, match="since their correlation was measured"):
            compiled({})
        assert logp(model) == pytest.approx(2000 * short[1])

    def test_a_demand_that_is_zero_stays_so(self):
        states, work = pmqn.demo_states(), pt.tensor(shape=(2, 3))
        value = pmqn.mean_logp(
            states, work * [[1, 1, 1], [1, 1, 0]], think_time=[0.4, 0.3, 0.8], independent=False
        )
        found = pytensor.function([work], [value, pt.grad(value, work)], mode=QUICK)(np.full((2, 3), 0.01))
        assert np.isfinite(found[0]) and np.isfinite(found[1]).all()
