import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pmqn
from pmqn.tensor.compat import IS_PYMC_5
from tests.oracles import all_states, enumerate_network, state_weights

DEMANDS = np.array([[1.0, 0.4], [0.3, 0.0], [2.0, 3.0]])
POPULATION = [3, 2]
SERVERS = [2, 1, np.inf]
QUICK = "FAST_COMPILE"
SAMPLING = {
    "chains": 2,
    "cores": 1,
    "tune": 300,
    "random_seed": 0,
    "progressbar": False,
    "nuts_sampler": "pymc",
}


@pytest.mark.parametrize("servers", [None, SERVERS, [[1, 1.5, 0.8], 1, 3]])
def test_logp_is_the_enumerated_law(servers):
    states, probability, _ = enumerate_network(DEMANDS, POPULATION, servers)
    logp = pm.logp(pmqn.ClosedNetwork.dist(DEMANDS, POPULATION, servers), states).eval(mode=QUICK)
    np.testing.assert_allclose(np.exp(logp), probability, atol=1e-14)
    assert np.exp(logp).sum() == pytest.approx(1, abs=1e-12)


def test_impossible_values_and_bad_parameters():
    from pymc.logprob.utils import ParameterValueError

    impossible = [[[1, 1], [0, 0], [1, 1]], [[-1, 1], [0, 0], [4, 1]], [[1, 0], [0, 1], [2, 1]]]
    logp = pm.logp(pmqn.ClosedNetwork.dist(DEMANDS, POPULATION, SERVERS), impossible)
    assert (logp.eval(mode=QUICK) == -np.inf).all()
    demands = pt.matrix()
    logp = pm.logp(pmqn.ClosedNetwork.dist(demands, POPULATION, SERVERS), [[1, 1], [0, 0], [2, 1]])
    with pytest.raises(ParameterValueError):
        logp.eval({demands: -DEMANDS}, mode=QUICK)
    with np.errstate(invalid="ignore"):
        assert logp.eval({demands: DEMANDS + np.inf}, mode=QUICK) == -np.inf


@pytest.mark.parametrize("mode", [QUICK, "NUMBA"])
def test_draws_follow_each_population_and_demands(mode):
    demands, populations = np.stack([DEMANDS, DEMANDS[::-1]]), np.array([[3, 2], [1, 4]])
    variable = pmqn.ClosedNetwork.dist(demands, populations, SERVERS, size=(5000, 2))
    draws = pm.draw(variable, draws=2, random_seed=0, mode=mode)
    assert variable.type.shape == (5000, 2, 3, 2)
    assert (draws[0] != draws[1]).any()
    for i in range(2):
        expected = pmqn.solve(demands[i], populations[i], SERVERS).queue_length
        np.testing.assert_allclose(draws[:, :, i].mean(axis=(0, 1)), expected, atol=0.04)


def test_support_point_is_possible():
    with pm.Model() as model:
        pmqn.ClosedNetwork("states", DEMANDS, POPULATION, SERVERS, size=4)
    point = model.initial_point()
    assert point["states"].shape == (4, 3, 2)
    assert np.isfinite(model.compile_logp(mode=QUICK)(point))


@pytest.fixture(scope="module")
def one_parameter():
    """A model with one unknown demand, and its posterior on a grid by enumeration."""
    states = pmqn.sample_states(DEMANDS, POPULATION, SERVERS, size=40, rng=1)
    with pm.Model(coords={"snapshot": range(40), "station": list("abc"), "job_class": list("xy")}) as model:
        unknown = pm.LogNormal("unknown", 0, 1)
        demands = pt.as_tensor(DEMANDS)[0, 0].set(unknown)
        data, population = pm.Data("data", states), pm.Data("population", np.array(POPULATION))
        pmqn.ClosedNetwork(
            "states",
            demands=demands,
            population=population,
            servers=SERVERS,
            observed=data,
            dims=("snapshot", "station", "job_class"),
        )
    grid, space, logs = np.linspace(0.3, 2.5, 500), all_states(3, POPULATION), []
    for value in grid:
        trial = np.where([[1, 0], [0, 0], [0, 0]], value, DEMANDS)
        logs.append(
            np.log(state_weights(states, trial, SERVERS) / state_weights(space, trial, SERVERS).sum()).sum()
        )
    density = np.exp(logs - np.max(logs)) * stats.lognorm.pdf(grid, 1)
    return model, grid, density / density.sum()


def assert_matches_grid(result, grid, mass):
    draws, mean = result["posterior"]["unknown"].values, grid @ mass
    deviation = np.sqrt((grid - mean) ** 2 @ mass)
    assert draws.mean() == pytest.approx(mean, abs=0.12 * deviation)
    assert draws.std() == pytest.approx(deviation, rel=0.1)


def test_posterior_matches_integration_and_the_workflow_runs(one_parameter):
    model, grid, mass = one_parameter
    with model:
        result = pm.sample(**SAMPLING)
        assert_matches_grid(result, grid, mass)
        thinned = result.sel(draw=slice(None, None, 10))
        prior = pm.sample_prior_predictive(20, random_seed=0)["prior_predictive"]["states"]
        predictive = pm.sample_posterior_predictive(
            thinned, var_names=["states"], random_seed=0, progressbar=False
        )
        pm.compute_log_likelihood(result, progressbar=False)
    assert (prior.sum("station") == POPULATION).all()
    replicated = predictive["posterior_predictive"]["states"].mean(("chain", "draw", "snapshot"))
    assert replicated[0, 0] == pytest.approx(model["data"].get_value()[:, 0, 0].mean(), abs=0.06)
    assert result["log_likelihood"]["states"].shape == (2, 1000, 40)
    loo = az.loo(result)
    assert (loo.p_loo if hasattr(loo, "p_loo") else loo.p) == pytest.approx(1, abs=0.5)


@pytest.mark.parametrize(
    "settings",
    [{"nuts_sampler": "nutpie"}, {"nuts_sampler": "numpyro"}, {"cores": 2, "mp_ctx": "spawn"}],
    ids=str,
)
def test_other_samplers(one_parameter, settings):
    if "nuts_sampler" in settings:
        pytest.importorskip(settings["nuts_sampler"])
    model, grid, mass = one_parameter
    assert_matches_grid(pm.sample(model=model, **SAMPLING | settings), grid, mass)


def test_find_map_and_curvature(one_parameter):
    model, grid, mass = one_parameter
    if IS_PYMC_5:
        peak = pm.find_MAP(model=model, progressbar=False)["unknown"].item()
    else:
        peak = pm.find_MAP(model=model, progressbar=False, return_inferencedata=True, jitter=False)[
            "posterior"
        ]["unknown"].item()
    assert peak == pytest.approx(grid[mass.argmax()], abs=0.01)
    curvature = model.compile_d2logp(negate_output=False, mode=QUICK)({"unknown_log__": np.log(peak)})
    log_variance = (np.log(grid) - np.log(grid) @ mass) ** 2 @ mass
    assert -1 / curvature.item() == pytest.approx(log_variance, rel=0.05)


def test_new_data_are_used():
    states = pmqn.sample_states(DEMANDS, [1, 4], SERVERS, size=3, rng=0)
    with pm.Model() as model:
        data, population = (
            pm.Data("data", np.array([[[3, 2], [0, 0], [0, 0]]])),
            pm.Data("jobs", np.array(POPULATION)),
        )
        pmqn.ClosedNetwork("states", DEMANDS, population, SERVERS, observed=data, shape=data.shape)
        pm.set_data({"data": states, "jobs": np.array([1, 4])})
    expected = (
        np.log(state_weights(states, DEMANDS, SERVERS)).sum()
        - 3 * enumerate_network(DEMANDS, [1, 4], SERVERS)[2]
    )
    assert model.compile_logp(mode=QUICK)({}) == pytest.approx(expected)


def test_mean_logp_differs_from_logp_by_a_constant():
    states, demands = pmqn.sample_states(DEMANDS, POPULATION, SERVERS, size=30, rng=0), pt.matrix()
    total = pm.logp(pmqn.ClosedNetwork.dist(demands, POPULATION, SERVERS), states).sum()
    gap = total - 30 * pmqn.mean_logp(states.mean(axis=0), demands, POPULATION, SERVERS)
    assert gap.eval({demands: DEMANDS}, mode=QUICK) == pytest.approx(
        gap.eval({demands: DEMANDS**2 + 1}, mode=QUICK)
    )


class TestTooLargeForExact:
    demands = np.random.default_rng(0).random((7, 4)) + 0.1
    population = (16, 16, 16, 16)

    def score(self, states, method):
        """The gradient in log demands at the exact maximum-likelihood estimate, which should vanish."""
        best = pmqn.fit_map(
            states, total_demand=1, prior="flat", method="exact", checks=False, independent=True
        ).demands
        with pm.Model() as model:
            logs = pm.Flat("logs", shape=best.shape)
            pmqn.ClosedNetwork("states", pt.exp(logs), self.population, method=method, observed=states)
        return np.abs(model.compile_dlogp(mode=QUICK)({"logs": np.log(best)})).max() / len(states)

    def test_auto_calibrates_at_the_data(self):
        states = pmqn.sample_states(self.demands, self.population, size=2000, rng=0)
        assert self.score(states, "le") > 0.02
        assert self.score(states, "auto") < 5e-4
        assert self.score(states, pmqn.Calibrated.from_states(states)) < 5e-4

    def test_auto_warns_where_it_cannot_calibrate(self):
        variable = pmqn.ClosedNetwork.dist(np.ones((9, 9)), [9] * 9)
        with pytest.warns(pmqn.ApproximationWarning, match="pmqn.calibrate"):
            pm.logp(variable, pt.lmatrix("any_state"))


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        ([[[1, 1], [0, 0], [2, 1]], [[1, 1], [0, 0], [1, 1]]], "2 jobs of class 0 in row 1"),
        ([[[1.5, 1], [0, 0], [1.5, 1]]], "whole number"),
        ([[[np.nan, 1], [0, 0], [2, 1]]], "is nan"),
        ([[[1, 0, 2], [1, 0, 1]]], r"must end in \(stations, classes\)"),
    ],
)
def test_bad_observations_are_refused(observed, message):
    with pm.Model(), pytest.raises(pmqn.InputError, match=message):
        pmqn.ClosedNetwork("states", DEMANDS, POPULATION, SERVERS, observed=np.array(observed))


def test_named_states_make_think_a_delay():
    counts = pmqn.sample_states(DEMANDS, POPULATION, SERVERS, size=5, rng=0)
    with pm.Model() as model:
        pmqn.ClosedNetwork(
            "states", DEMANDS, POPULATION, {"cpu": 2}, observed=pmqn.States(counts, ["cpu", "disk", "think"])
        )
    expected = pm.logp(pmqn.ClosedNetwork.dist(DEMANDS, POPULATION, SERVERS), counts).sum().eval(mode=QUICK)
    assert model.compile_logp(mode=QUICK)({}) == pytest.approx(expected)


def test_rounded_means_do_not_see_the_scale():
    means = pmqn.solve(DEMANDS, POPULATION, SERVERS).queue_length + 0.01 * (DEMANDS > 1)
    in_s, in_ms = (
        pmqn.mean_logp(means, unit * DEMANDS, POPULATION, SERVERS).eval(mode=QUICK) for unit in (1, 1000)
    )
    assert in_s == pytest.approx(in_ms, abs=1e-12)
