import threading

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import pmqn
from pmqn.tensor.compat import IS_PYMC_5

DEMANDS, JOBS, SERVERS = np.array([[1.0, 0.4], [0.3, 0.02], [4.0, 3.0]]), [3, 2], [2, 1, np.inf]
COUNTS = pmqn.sample_states(DEMANDS, JOBS, SERVERS, size=300, rng=0)
NETWORK = {"servers": SERVERS, "think_time": [4, 3]}
QUIET = {"progressbar": False, "random_seed": 0, "cores": 1, "chains": 2}
QUICK = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "random_seed": 0}


@pytest.fixture(scope="module")
def fit():
    return pmqn.fit(COUNTS, **NETWORK, **QUIET)


def plot_ppc(result):
    az.plot_ppc(result) if IS_PYMC_5 else az.plot_ppc_dist(result, kind="ecdf", num_samples=10)
    assert plt.get_fignums()
    plt.close("all")


def test_the_prior_predictive_is_the_priors():
    model = pmqn.build_model(COUNTS, **NETWORK, prior=pmqn.DirichletPrior([[0.5, 1], [2, 0.5], [1, 3]]))
    assert "demands --> states" in pm.model_to_mermaid(model)
    drawn = pm.sample_prior_predictive(300, model=model, **QUICK)
    demands = drawn["prior"]["demands"].values[0]
    shares = demands / demands.sum(axis=1, keepdims=True)
    assert stats.kstest(shares[:, 0, 0], stats.beta(0.5, 3).cdf).pvalue > 0.01
    assert stats.kstest(shares[:, 1, 1], stats.beta(0.5, 4).cdf).pvalue > 0.01
    states = drawn["prior_predictive"]["states"].values[0]
    expected = [pmqn.solve(one, JOBS, SERVERS).queue_length for one in demands[:20]]
    np.testing.assert_allclose(states[:20].mean(axis=1), expected, atol=0.25)


@pytest.mark.parametrize(
    "prior", [pmqn.LogNormalPrior(2.0, 0.5), pm.LogNormal.dist(np.log(2), 0.5)], ids=["own", "PyMC"]
)
def test_a_prior_on_demands_is_drawn_or_refused(prior):
    model = pmqn.build_model(COUNTS.mean(axis=0), n_samples=300, **NETWORK, prior=prior)
    demands = pm.draw(model["demands"], 40, random_seed=0, mode="FAST_COMPILE")
    assert stats.kstest(demands[:, :2].ravel(), stats.lognorm(0.5, scale=2).cdf).pvalue > 0.01
    tied = pmqn.build_model(COUNTS, servers=SERVERS, total_demand=5, prior=prior)
    assert "demands" in pm.model_to_mermaid(tied)
    with pytest.raises(pmqn.InputError, match="write the model with"):
        pm.draw(tied["demands"], mode="FAST_COMPILE")


def test_prior_draws_keep_a_measured_throughput():
    rates = np.random.default_rng(0).exponential(0.5, (300, 2))
    model = pmqn.build_model(pmqn.States(COUNTS, completion_rate=rates), servers=SERVERS)
    for demands in pm.draw(model["demands"], 3, random_seed=0, mode="FAST_COMPILE"):
        np.testing.assert_allclose(pmqn.solve(demands, JOBS, SERVERS).throughput, rates.mean(axis=0))


def test_the_models_own_samples_have_a_posterior_predictive(fit):
    with pmqn.build_model(COUNTS, **NETWORK) as model:
        own = pm.sample(200, tune=200, nuts_sampler="pymc", compute_convergence_checks=False, **QUIET)
        some = own.isel(draw=slice(None, None, 10))
        drawn = pm.sample_posterior_predictive(some, var_names=["states"], progressbar=False, random_seed=0)
        with pytest.raises(pmqn.InputError, match=r"use pmqn\.posterior_predictive"):
            pm.sample_posterior_predictive(fit, var_names=["states"], progressbar=False, **QUICK)
    medians = own["posterior"]["demands"].median(("chain", "draw"))
    np.testing.assert_allclose(medians[0], pmqn.summary(fit).estimate[0], rtol=0.03)
    replicas = drawn["posterior_predictive"]["states"].mean(("chain", "draw", "snapshot"))
    np.testing.assert_allclose(replicas, COUNTS.mean(axis=0), atol=0.04)
    plot_ppc(drawn)
    with pytest.raises(pmqn.InputError, match="made for its own data"):
        pm.logp(model["states"], COUNTS[::-1])


def test_a_fit_has_a_posterior_predictive(fit, tmp_path):
    pmqn.save_fit(fit, tmp_path / "fit.nc")
    result = pmqn.posterior_predictive(pmqn.load_fit(tmp_path / "fit.nc"), COUNTS)
    replicas = result["posterior_predictive"]["states"].mean("snapshot")
    np.testing.assert_allclose(replicas.mean(("chain", "draw")), COUNTS.mean(axis=0), atol=0.03)
    # A replica errs by its own sampling, and by as much again through the posterior.
    assert replicas[..., 0, 0].std() == pytest.approx(COUNTS[:, 0, 0].std() * np.sqrt(2 / 300), rel=0.25)
    plot_ppc(result)
    with pytest.raises(pmqn.InputError, match="other stations"):
        pmqn.posterior_predictive(result, COUNTS[:, :2])


def test_inferred_servers():
    options = {"servers": ["infer", 1, np.inf], "think_time": [4, 3], "checks": False}
    model = pmqn.build_model(COUNTS, **options)
    assert "servers --> states" in pm.model_to_mermaid(model)
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))
    with pytest.raises(pmqn.InputError, match="write the model with"):
        pm.draw(model["states"], mode="FAST_COMPILE")


@pytest.mark.filterwarnings("ignore:Passing a dict or None as alias_mapping")  # ArviZ 0.23's, in any plot
def test_a_load_test(tmp_path):
    test = pmqn.demo_load_test()
    pmqn.save_fit(pmqn.fit_map(test), tmp_path / "fit.nc")
    result = pmqn.posterior_predictive(pmqn.load_fit(tmp_path / "fit.nc"), test)
    lower, upper = np.quantile(result["posterior_predictive"]["throughput"], [0.025, 0.975], axis=(0, 1))
    assert ((lower < test.throughput) & (test.throughput < upper) & (upper < 1.5 * lower)).all()
    plot_ppc(result)
    model = pmqn.build_model(test)
    assert "whitened --> throughput" in pm.model_to_mermaid(model)
    prior = pm.draw(model["throughput"], 40, random_seed=0, mode="FAST_COMPILE").sum(axis=2)
    assert np.median(prior[:, 0]) == pytest.approx(test.throughput[0].sum(), rel=0.1)
    assert prior[:, -1].max() > 1.5 * prior[:, -1].min()


def test_overlapping_fits_change_no_global_setting():
    def settings():
        return pytensor.config.mode, [pool["num_threads"] for pool in threadpool_info()]

    seen, first_in, second_in = [], threading.Event(), threading.Event()

    def run(callback):
        pmqn.fit(COUNTS, **NETWORK, draws=1500, tune=100, callback=callback, **QUIET | {"chains": 1})

    def hold(**_):
        first_in.set()
        second_in.wait(60)

    def look(**_):
        if not second_in.is_set():
            seen.append(settings())
            second_in.set()
            first.join()

    with threadpool_limits(2):
        before, first = settings(), threading.Thread(target=run, args=[hold])
        first.start()
        first_in.wait(120)
        run(look)
        assert [*seen, settings()] == [before, before]
