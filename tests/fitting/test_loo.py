import arviz as az
import numpy as np
import pytest

import pmqn
from benchmarks.calibration import traces

DEMANDS, SERVERS = np.array([[1.0, 0.4], [0.3, 0.9], [4.0, 3.0]]), [2, 1, np.inf]
QUIET = {"progressbar": False, "random_seed": 0, "cores": 1}
STATES = pmqn.sample_states(DEMANDS, [3, 2], SERVERS, size=600, rng=0)
REPEATED = STATES.repeat(20, axis=0)


def with_loo(data, servers=SERVERS, **options):
    fit = pmqn.fit(data, servers=servers, think_time=[4, 3], checks=False, chains=2, **options, **QUIET)
    return pmqn.log_likelihood(fit, data)


def elpd_and_p(fit):
    loo = az.loo(fit)
    return (loo.elpd_loo, loo.p_loo) if hasattr(loo, "p_loo") else (loo.elpd, loo.p)


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # from pandas, about ArviZ 0.23's compare
def test_repeating_snapshots_changes_neither_p_loo_nor_a_comparison():
    gaps = []
    for data in (STATES, REPEATED):
        right, wrong = with_loo(data), with_loo(data, [1, 1, np.inf])
        assert right["log_likelihood"].attrs == wrong["log_likelihood"].attrs
        (elpd, p), (other_elpd, _) = elpd_and_p(right), elpd_and_p(wrong)
        assert 3 < p < 5.5  # there are four free demands
        assert az.compare({"wrong": wrong, "right": right}).index[0] == "right"
        gaps.append(elpd - other_elpd)
    assert right["log_likelihood"].attrs["temperature"] == pytest.approx(20, rel=0.25)
    assert gaps[0] > 10 and gaps[1] == pytest.approx(gaps[0], rel=0.25)


def test_p_loo_counts_the_parameters_of_a_simulated_trace():
    trace = traces.snapshots(traces.simulate(traces.HEAVY, 10_000, seed=2), 10_000, 1.0)
    assert 2.5 < elpd_and_p(with_loo(trace, None))[1] < 6


def test_a_fit_that_was_told_its_snapshots_are_independent_keeps_its_own_scale():
    with pytest.warns(pmqn.PmqnWarning, match="took the snapshots as independent"):
        fit = with_loo(STATES[:100].repeat(10, axis=0), independent=True)
    assert fit["log_likelihood"].attrs == {"block": 1, "temperature": 1}


def test_loo_on_correlated_snapshots_uses_blocks_or_warns():
    trace = traces.snapshots(traces.simulate(traces.HEAVY, 3000, seed=1), 3000, 1.0)
    fit = pmqn.fit(trace, think_time=traces.HEAVY[2], chains=2, **QUIET)
    blocks = pmqn.log_likelihood(fit, trace)["log_likelihood"]["states"].values
    assert 10 < blocks.shape[2] < 100
    with pytest.warns(pmqn.PmqnWarning, match="overconfident"):
        single = pmqn.log_likelihood(fit, trace, block=1)["log_likelihood"]["states"].values
    np.testing.assert_allclose(blocks.sum(axis=2), single.sum(axis=2))
    lower, upper = pmqn.fit_map(trace, think_time=traces.HEAVY[2]).interval()
    np.testing.assert_allclose(pmqn.summary(fit).upper - pmqn.summary(fit).lower, upper - lower, rtol=0.12)
