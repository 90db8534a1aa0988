"""Networks too large for an exact method. The data are exact means, so the score must vanish at the truth."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import pmqn
from pmqn.tensor.ops import LogG
from pmqn.tensor.values import require

QUICK = "FAST_COMPILE"
JOBS, SERVERS, L = [14] * 4, [1] * 6 + [np.inf], 2000
WORK = np.random.default_rng(0).uniform(0.2, 1, (6, 4))
WORK *= 0.88 / (14 * WORK.sum(axis=1)).max()
HOSTS = WORK * np.random.default_rng(1).lognormal(0, 0.3, (4, 6, 4))


def whole(work):
    return np.vstack([work, np.ones(4)])


def means(work, jobs=JOBS):
    return pmqn.solve(whole(work), jobs, SERVERS, method="exact").queue_length


MEANS = np.array([means(host) for host in HOSTS])


def bias(score, expected):
    """In standard deviations of a Poisson count, which is more than a queue's own."""
    return np.abs(score / np.sqrt(L * expected[..., :-1, :])).max()


def score_of(queue_length, at=HOSTS, population=JOBS, mode=QUICK, **options):
    logs = pt.tensor(shape=at.shape)
    each = pmqn.mean_logp(queue_length, pt.exp(logs), population, think_time=1, n_samples=L, **options)
    run = pytensor.function([logs], pt.grad(L * each.sum(), logs), mode=mode)
    return lambda point=at: np.asarray(run(np.log(point)))


def kernels(variable):
    nodes = pytensor.graph.traversal.ancestors([variable])
    return {v.owner.op.kernel.__module__ for v in nodes if v.owner and isinstance(v.owner.op, LogG)}


def test_each_host_is_calibrated_at_its_own_data():
    assert bias(score_of(MEANS, method="le")(), MEANS) > 1
    assert bias(score_of(MEANS)(), MEANS) < 0.02


def test_a_calibration_made_elsewhere_is_measured():
    with pytest.warns(pmqn.ApproximationWarning, match="other demands than these data"):
        score_of(MEANS, method=pmqn.calibrate(whole(WORK), JOBS, SERVERS))
    own = pmqn.calibrate(whole(HOSTS[0]), JOBS, SERVERS)
    assert bias(score_of(MEANS[0], HOSTS[0], method=own)(), MEANS[0]) < 0.02
    data = pytensor.shared(MEANS[0])
    score = score_of(data, HOSTS[0], method=own)
    data.set_value(means(1.3 * HOSTS[2]))
    with pytest.warns(pmqn.ApproximationWarning, match="other demands than these data"):
        score()


def test_the_exact_budget_counts_the_batch():
    logs = pt.tensor(shape=(50, 6, 4))
    small, large = (
        pmqn.mean_logp(np.stack([means(WORK, jobs)] * 50), logs, jobs, think_time=1)
        for jobs in ([3] * 4, JOBS)
    )
    assert kernels(small) == {"pmqn.algorithms.exact.convolution"}
    assert kernels(large) == {"pmqn.algorithms.asymptotic.calibration"}


@pytest.mark.parametrize("mode", [QUICK, "NUMBA", "JAX"])
def test_a_compiled_model_follows_new_means_and_populations(mode):
    if mode == "JAX":
        pytest.importorskip("jax")
    data, jobs = pytensor.shared(MEANS, shape=MEANS.shape), pytensor.shared(np.array(JOBS), shape=(4,))
    score = score_of(data, population=jobs, mode=mode)
    assert bias(score(), MEANS) < 0.02
    others = np.array([means(host, [16, 15, 14, 13]) for host in HOSTS[::-1]])
    data.set_value(others)
    jobs.set_value(np.array([16, 15, 14, 13]))
    assert bias(score(HOSTS[::-1]), others) < 0.02


def snapshots(host, size=300, jobs=JOBS):
    return pmqn.sample_states(whole(host), jobs, SERVERS, size=size, rng=0)


def likeliest(states):
    options = {"prior": "flat", "method": "exact", "checks": False, "independent": True}
    return pmqn.fit_map(states, servers=SERVERS, think_time=1, **options).demands[:-1]


def largest_score(model, point, size=300):
    return np.abs(model.compile_dlogp(mode=QUICK)({"logs": np.log(point)})).max() / size


@pytest.mark.parametrize("route", ["set_data", "observe", "do"])
def test_snapshots_are_followed_by_every_route(route):
    old, new = snapshots(HOSTS[0]), snapshots(1.2 * HOSTS[1], jobs=[15] * 4 if route == "set_data" else JOBS)
    with pm.Model() as model:
        logs, data = pm.Flat("logs", shape=(6, 4)), pm.Data("data", old)
        pmqn.ClosedNetwork(
            "states", pt.exp(logs), pm.Data("jobs", np.array(JOBS)), think_time=1, observed=data
        )
        if route == "set_data":
            pm.set_data({"data": new, "jobs": np.array([15] * 4)})
    if route == "observe":
        model = pm.observe(model, {"states": new})
    if route == "do":
        model = pm.do(model, {"data": new.astype(data.dtype)})
    assert largest_score(model, likeliest(new)) < 1e-3


def test_rows_that_share_demands_through_an_index_are_one_network():
    states = np.stack([snapshots(host) for host in HOSTS[:2]], axis=1).reshape(-1, 7, 4)
    with pm.Model() as model:
        logs, index = pm.Flat("logs", shape=(2, 6, 4)), pm.Data("index", np.arange(600) % 2)
        pmqn.ClosedNetwork("states", pt.exp(logs)[index], think_time=1, observed=states)
        best = np.array([likeliest(states[0::2]), likeliest(states[1::2])])
        assert largest_score(model, best) < 1e-3
        pm.set_data({"index": np.arange(600) // 300})
    with pytest.raises(pmqn.InputError, match="Build the model again"):
        largest_score(model, best)


def test_a_guard_that_is_decided_at_run_time_compiles_without_an_error_in_the_log():
    hosts = pt.vector()
    guard = pytensor.function([hosts], require(pt.eq(hosts.shape[0], 2), "Not two hosts."))
    assert guard(np.ones(2)) == 1
    with pytest.raises(pmqn.InputError, match="Not two hosts"):
        guard(np.ones(3))


def test_demands_of_their_own_for_each_snapshot_get_a_warning():
    with pm.Model(), pytest.warns(pmqn.ApproximationWarning, match="300 networks in its batch share one"):
        work = pm.LogNormal("work", np.log(WORK), 0.1, shape=(300, 6, 4))
        pmqn.ClosedNetwork("states", work, think_time=1, observed=snapshots(WORK))


def test_a_host_may_lack_a_class():
    jobs = np.array([JOBS, [30, 25, 25, 0]])
    found = np.array([means(host, row) for host, row in zip(HOSTS, jobs, strict=False)])
    assert bias(score_of(found, HOSTS[:2], jobs)(), found + 1e-9) < 0.02


def test_a_population_that_outgrows_the_exact_method():
    thinking = np.zeros((1, 7, 4), int)
    thinking[:, -1] = 1
    with pm.Model() as model:
        jobs, data = pm.Data("jobs", np.array([3] * 4)), pm.Data("data", 3 * thinking)
        pmqn.ClosedNetwork("states", whole(WORK), jobs, SERVERS, observed=data)
        compiled = model.compile_logp(mode=QUICK)
        pm.set_data({"jobs": [200] * 4, "data": 200 * thinking})
    with pytest.raises(pmqn.BudgetError, match="Build the model again"):
        compiled({})
    assert np.isfinite(model.compile_logp(mode=QUICK)({}))


def test_means_of_another_population_are_impossible():
    data = pytensor.shared(means(WORK, [2] * 4))
    value = pmqn.mean_logp(data, whole(WORK), [2] * 4, SERVERS)
    data.set_value(means(WORK, [4] * 4))
    assert value.eval(mode=QUICK) == -np.inf


class TestMeansOfALargeNetwork:
    jobs = (22, 22, 21, 21)
    work = WORK * 14 / 21

    def error(self, result, point=None, at=None):
        exact = pmqn.solve(whole(self.work if at is None else at), self.jobs, SERVERS, method="exact")
        found = pytensor.function([*(point or {})], [result.throughput, result.response_time], mode=QUICK)
        found = found(*(point or {}).values())
        return np.abs(np.divide(found, [exact.throughput, exact.response_time]) - 1).max()

    def test_known_demands(self):
        assert self.error(pmqn.tensor.solve(self.work, self.jobs, think_time=1, method="le")) > 0.005
        assert self.error(pmqn.tensor.solve(self.work, self.jobs, think_time=1)) < 1e-9
        rates = pmqn.tensor.log_g_grad(whole(self.work), self.jobs, SERVERS).eval(mode=QUICK)[-1]
        np.testing.assert_allclose(rates, pmqn.solve(whole(self.work), self.jobs, SERVERS).throughput)

    def test_known_demands_beyond_any_exact_call(self, monkeypatch):
        monkeypatch.setattr(pmqn.algorithms.budget, "AUTO", 1e3)
        assert 1e-7 < self.error(pmqn.tensor.solve(self.work, self.jobs, think_time=1)) < 0.002

    def several_loads(self, work):
        result = pmqn.tensor.solve(work, [self.jobs, [25] * 4], think_time=1)
        assert kernels(result.throughput) == {"pmqn.algorithms.asymptotic.calibration"}
        return type(result)(*(part[0] for part in vars(result).values()))

    def test_beside_a_likelihood(self):
        with pm.Model():
            work = pm.LogNormal("work", -3, 2, shape=(6, 4))
            pmqn.mean_logp(means(self.work), work, JOBS, think_time=1, n_samples=L)
            result = self.several_loads(work)
        assert self.error(result, {work: 1.01 * self.work}, 1.01 * self.work) < 0.002
        draws = self.work * np.exp(
            np.random.default_rng(0).standard_normal((8, 6, 4)) / np.sqrt(L * means(self.work)[:-1])
        )
        run = pytensor.function([work], [result.throughput, result.response_time], mode=QUICK)
        exact = [pmqn.solve(whole(draw), self.jobs, SERVERS, method="exact") for draw in draws]
        true = np.array([(one.throughput, one.response_time) for one in exact])
        errors = np.array([run(draw) for draw in draws]) - true
        assert np.abs(errors / true)[:, 0].max() < 0.002
        assert (errors.std(axis=0) < 0.15 * true.std(axis=0)).all()

    def test_beside_a_likelihood_of_very_few_snapshots(self):
        with pm.Model(), pytest.warns(pmqn.ApproximationWarning, match="Pass method='exact' if that matters"):
            work = pm.LogNormal("work", -3, 2, shape=(6, 4))
            pmqn.mean_logp(means(self.work), work, JOBS, think_time=1, n_samples=12)
            self.several_loads(work)

    def test_at_a_narrow_prior_and_with_a_warning_at_a_wide_one(self):
        with pm.Model():
            work = pm.LogNormal("work", np.log(self.work), 0.002)
            assert self.error(self.several_loads(work), {work: self.work}) < 0.002
            with pytest.warns(pmqn.ApproximationWarning, match="off at draws from the prior"):
                self.several_loads(pm.LogNormal("vague", np.log(self.work), 1))
            with pytest.warns(pmqn.ApproximationWarning, match="cannot calibrate"):
                pmqn.tensor.solve(pm.HalfFlat("flat", shape=(6, 4)), [30] * 4, think_time=1)
