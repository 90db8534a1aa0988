import arviz as az
import numpy as np
import pymc as pm
import pytest

import pmqn
from benchmarks.calibration import traces
from pmqn.evidence.observations import gather
from pmqn.fitting.model import prepare
from pmqn.fitting.peak import FitOptions
from tests.oracles import all_states, enumerate_network, numerical_gradient, state_weights

DEMANDS, SERVERS = np.array([[1.0, 0.4], [0.3, 0.0], [4.0, 3.0]]), [2, 1, np.inf]
QUIET = {"progressbar": False, "random_seed": 0, "cores": 1}


@pytest.fixture(scope="module")
def states():
    return pmqn.sample_states(DEMANDS, [3, 2], SERVERS, size=500, rng=0)


@pytest.fixture(scope="module")
def fit(states):
    return pmqn.fit(
        states, servers=SERVERS, think_time=[4, 3], idata_kwargs={"log_likelihood": True}, **QUIET
    )


def test_result_is_labelled_and_sound(fit):
    demands, info = fit["posterior"]["demands"], pmqn.fit_info(fit)
    assert demands.dims == ("chain", "draw", "station", "job_class")
    assert (demands.sel(station="station2") == [4, 3]).all()
    assert (info.divergences, info.method, info.approximation_error, info.warnings) == (0, "ca", 0, ())
    assert info.r_hat < 1.01 and info.ess > 1000
    assert len(az.summary(fit["posterior"].sel(station=["station0", "station1"]))) == 4


def test_a_class_never_seen_gets_the_poisson_upper_bound(fit, states):
    # One more unit of demand there would hold this many jobs, so 0 sightings bound it as a Poisson count.
    rate = len(states) * pmqn.log_g_and_grad(DEMANDS, [3, 2], SERVERS)[1][1, 1]
    assert pmqn.summary(fit).upper[1, 1] == pytest.approx(2.512 / rate, rel=0.15)


def test_log_likelihood_is_the_enumerated_one(fit, states):
    draw = fit["posterior"]["demands"].values[1, 7]
    expected = np.log(state_weights(states, draw, SERVERS)) - enumerate_network(draw, [3, 2], SERVERS)[2]
    np.testing.assert_allclose(fit["log_likelihood"]["states"].values[1, 7], expected)


@pytest.mark.parametrize("prior", ["weak", "flat", pmqn.LogNormalPrior(2.0, 0.3)], ids=str)
def test_few_samples_match_numerical_integration(prior):
    states, space = np.array([[[1], [2]], [[0], [3]], [[2], [1]], [[0], [3]]]), all_states(2, [3])
    logs = np.linspace(-8, 5, 2000)
    share = np.exp(logs) / (np.exp(logs) + 4)
    density = {"weak": np.sqrt(share * (1 - share)), "flat": share * (1 - share)}.get(
        prior, np.exp(-0.5 * ((logs - np.log(2)) / 0.3) ** 2)
    )
    for i, demands in enumerate([[value], [4]] for value in np.exp(logs)):
        density[i] *= np.prod(
            state_weights(states, demands, [1, np.inf]) / state_weights(space, demands, [1, np.inf]).sum()
        )
    fit = pmqn.fit(
        states,
        servers=[1, np.inf],
        think_time=4,
        prior=prior,
        independent=True,
        checks=False,
        chains=2,
        draws=2000,
        **QUIET,
    )
    levels = np.interp(
        np.log(np.quantile(fit["posterior"]["demands"][..., 0, 0], [0.05, 0.5, 0.95])),
        logs,
        np.cumsum(density) / density.sum(),
    )
    np.testing.assert_allclose(levels, [0.05, 0.5, 0.95], atol=0.025)


def awkward_evidence(name):
    trace = traces.snapshots(traces.simulate(traces.HEAVY, 1500, seed=0), 1500, 1.0)
    if name == "correlated, measured throughput":
        return gather(trace, think_time={"a": 5})
    if name == "hidden stations":
        return gather(
            pmqn.States(trace.counts, trace.stations, observed=np.arange(1500)[:, None] % 3 <= [0, 0, 2]),
            total_demand=1,
        )
    steps = [
        pmqn.sample_states(np.maximum(DEMANDS, 1e-3), jobs, size=200, rng=0) for jobs in ([3, 2], [9, 5])
    ]
    return gather(np.concatenate(steps), throughput=1)


@pytest.mark.parametrize("name", ["correlated, measured throughput", "hidden stations", "steps, no delay"])
@pytest.mark.parametrize("prior", ["weak", pmqn.LogNormalPrior(1.0)], ids=["fused", "graph"])
def test_the_sampled_density_is_the_sum_of_the_terms(name, prior):
    model, whitening, _ = prepare(
        awkward_evidence(name), FitOptions(pmqn.Method("auto"), prior, checks=False)
    )
    peak, rng = whitening.peak, np.random.default_rng(0)
    compiled = model.compile_fn(
        [model.logp(), model.dlogp(), *model.replace_rvs_by_values([model["demands"]])],
        inputs=model.value_vars,
        mode="FAST_COMPILE",
    )

    def sampled(z):
        return compiled({"whitened": z[:4]} | ({"throughput_error": z[4:]} if len(z) > 4 else {}))

    def vector(z):
        return peak.complete(whitening.shares([z[:4]])[0], z[4:])

    def gap(z):
        log_jacobian = np.linalg.slogdet(numerical_gradient(vector, z))[1]
        return sampled(z)[0] - peak.posterior.density(vector(z))[0] - log_jacobian

    first, second = 2 * rng.standard_normal((2, len(peak.vector)))
    assert gap(first) == pytest.approx(gap(second), abs=1e-5)
    _, gradient, demands = sampled(first)
    np.testing.assert_allclose(gradient, numerical_gradient(lambda z: sampled(z)[0], first), atol=1e-5)
    np.testing.assert_allclose(demands, peak.posterior.at(vector(first)).demands)
    point = peak.posterior.at(vector(first))
    for term in peak.posterior.terms:
        slope = numerical_gradient(
            lambda x, term=term: term.pointwise(peak.posterior.at(x)).sum(), point.vector
        )
        np.testing.assert_allclose(term.gradient(point), slope, rtol=1e-5, atol=1e-5)
    if prior == "weak":
        hessian = numerical_gradient(lambda x: peak.posterior.density(x)[1], point.vector)
        np.testing.assert_allclose(peak.posterior.precision(point.vector), -hessian, rtol=1e-5, atol=1e-4)
        with np.errstate(all="ignore"):
            assert sampled(first * 1e6)[0] < -1e5


def test_a_completion_rate_that_never_varies_is_an_exact_anchor(states):
    steady = pmqn.States(states, completion_rate=np.tile([0.5, 0.6], (len(states), 1)))
    measured = pmqn.fit_map(steady, servers=SERVERS)
    given = pmqn.fit_map(states, servers=SERVERS, throughput=[0.5, 0.6])
    np.testing.assert_allclose(measured.interval(), given.interval(), rtol=1e-6)


def test_the_model_can_be_extended_and_sampled_on_the_default_back_end(states):
    with pmqn.build_model(states, servers=SERVERS, think_time=[4, 3]) as model:
        pm.Normal("measured", model["demands"][0, 0], 0.005, observed=1.1)
        result = pm.sample(
            300, tune=300, chains=1, nuts_sampler="pymc", compute_convergence_checks=False, **QUIET
        )
    assert result["posterior"]["demands"][..., 0, 0].mean() == pytest.approx(1.1, abs=0.005)


def test_numpyro_gives_the_same_posterior(states, fit):
    pytest.importorskip("numpyro")
    other = pmqn.fit(
        states,
        servers=SERVERS,
        think_time=[4, 3],
        nuts_sampler="numpyro",
        chains=1,
        draws=600,
        progressbar=False,
        random_seed=0,
    )
    np.testing.assert_allclose(pmqn.summary(other, 0.5).upper[0], pmqn.summary(fit, 0.5).upper[0], rtol=0.02)


def test_short_chains_are_flagged(states):
    with pytest.warns(pmqn.PmqnWarning) as caught:
        pmqn.fit(states, servers=SERVERS, think_time=[4, 3], draws=20, tune=20, **QUIET)
    assert any("ESS" in str(warning.message) for warning in caught)


def test_a_misspelt_argument_is_refused(states):
    with pytest.raises(pmqn.InputError, match=r"'server'\. Did you mean 'servers'"):
        pmqn.fit(states, total_demand=1, server=SERVERS)


def test_log_likelihood_refuses_other_data(fit, states):
    with pytest.raises(pmqn.InputError, match="500 snapshots, but data has 50"):
        pmqn.log_likelihood(fit, states[:50])


def test_many_demands_get_more_draws_and_so_no_chance_warning():
    means = pmqn.solve(np.random.default_rng(0).uniform(0.1, 1, (65, 2)), [20, 20]).queue_length
    fit = pmqn.fit(means, n_samples=1e4, total_demand=1, chains=2, **QUIET)
    assert fit["posterior"]["demands"].shape == (2, 2000, 65, 2)
    assert pmqn.fit_info(fit).r_hat < 1.01
