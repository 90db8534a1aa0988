import ast
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc import testing
from scipy import stats

import pmqn
from pmqn.tensor import compat
from tests.oracles import enumerate_network, numerical_gradient

QUICK = "FAST_COMPILE"
DEMANDS, JOBS, SERVERS = np.array([[1.0, 0.4], [0.3, 0.9], [2.0, 3.0]]), [3, 2], [1, 1, np.inf]
SPACE, PROBABILITY, _ = enumerate_network(DEMANDS, JOBS, SERVERS)
PUBLIC = {"pymc", "pytensor", "pytensor.tensor", "pytensor.gradient", "pytensor.tensor.random.op"}
PUBLIC |= {f"pytensor.graph.{name}" for name in ("basic", "op", "replace", "traversal", "rewriting.basic")}
PUBLIC |= {"pytensor.tensor.variable", "pytensor.tensor.sharedvar"}


def in_a_new_process(script, *arguments):
    root = Path(__file__).parents[2]
    run = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, cwd=root)
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.mark.parametrize("other", [{"method": "le"}, {"servers": [2, 1, np.inf]}], ids=str)
def test_other_settings_make_another_op(other):
    def wrapped(settings):
        def dist(demands, size):
            return pmqn.ClosedNetwork.dist(demands, JOBS, size=size, **settings)

        return pm.CustomDist.dist(DEMANDS, dist=dist, signature="(m,r)->(m,r)")

    both = {"servers": SERVERS} | other, {"servers": SERVERS}
    plain = [pmqn.ClosedNetwork.dist(DEMANDS, JOBS, **settings) for settings in both]
    assert plain[0].owner.op != plain[1].owner.op
    found = [pm.logp(variable, SPACE[7]).eval(mode=QUICK) for variable in (*map(wrapped, both), *plain)]
    assert found[0] == found[2] != found[1] == found[3] == pytest.approx(np.log(PROBABILITY[7]))


def test_logp_by_pymcs_own_check():
    def matrices(*values):
        return testing.Domain(list(values), edges=(None, None))

    def reference(value, demands):
        space, probability, _ = enumerate_network(demands, JOBS, SERVERS)
        return np.log(probability[(space == value).all(axis=(1, 2))][0])

    domain = testing.Domain(list(SPACE[::7]), "int64", edges=np.multiply.outer([-np.inf, np.inf], DEMANDS))
    with pytensor.config.change_flags(mode=QUICK):
        testing.check_logp(
            pmqn.ClosedNetwork,
            domain,
            {"demands": matrices(DEMANDS, DEMANDS[::-1])},
            reference,
            extra_args={"population": JOBS, "servers": SERVERS},
        )


@pytest.mark.parametrize("size", [None, 4, (2, 3)])
def test_support_point_by_pymcs_own_check(size):
    with pm.Model() as model:
        pmqn.ClosedNetwork("x", [[1.0, 0.0], [0.0, 1.0], [2.0, 1.0]], JOBS, SERVERS, size=size)
    expected = np.broadcast_to([[1, 0], [0, 1], [2, 1]], (*np.empty(size or ()).shape, 3, 2))
    with pytensor.config.change_flags(mode=QUICK):
        testing.assert_support_point_is_expected(model, expected)


class TestShapesByPymcsOwnCheck(testing.BaseTestDistributionRandom):
    pymc_dist = pmqn.ClosedNetwork
    pymc_dist_params = expected_rv_op_params = {"demands": DEMANDS, "population": np.array(JOBS)}  # noqa: RUF012
    sizes_to_check = (None, (), 1, (4, 2))
    sizes_expected = ((3, 2), (3, 2), (1, 3, 2), (4, 2, 3, 2))
    checks_to_run = ("check_pymc_params_match_rv_op", "check_rv_size")

    def test_distribution(self):
        with pytensor.config.change_flags(mode=QUICK):
            super().test_distribution()


@pytest.mark.parametrize("servers", [SERVERS, None, "tensors"], ids=str)
def test_the_means_have_second_derivatives(servers):
    x, point = pt.tensor("x", shape=(7,)), np.array([1.0, 0.0, 0.3, 0.9, 2.0, 3.0, 1.6])
    stations = [x[6], 1, np.inf] if servers == "tensors" else servers
    means = pmqn.tensor.solve(x[:6].reshape((3, 2)), [JOBS, [1, 5]], stations)
    gradient = pt.grad(
        (means.throughput**2).sum() + (means.utilization * means.response_time[:, :1]).sum(), x
    )
    direction = np.linspace(-1, 2, 7)
    run = pytensor.function([x], [gradient, pt.grad((gradient * direction).sum(), x)], mode=QUICK)
    np.testing.assert_allclose(
        run(point)[1], numerical_gradient(lambda y: run(y)[0] @ direction, point), rtol=1e-5, atol=1e-6
    )


def test_the_numba_back_end_has_the_third_derivative():
    x = pt.tensor(shape=(3, 2))
    curvature = pt.grad(pt.grad(pmqn.tensor.log_g_grad(x, JOBS, SERVERS)[2, 0], x)[0, 0], x)
    np.testing.assert_allclose(*(curvature.eval({x: DEMANDS}, mode=mode) for mode in ("NUMBA", QUICK)))


def test_a_load_test_in_an_own_model_has_a_laplace_fit():
    users, noise = np.array([[1], [4], [8], [16], [32]]), np.random.default_rng(0).normal(0, 0.01, (2, 5))
    true = [pmqn.solve([[0.2], [0.5], [1.0]], jobs, [2, np.inf, np.inf]) for jobs in users]
    with pm.Model() as model:
        cpu, wait = pm.LogNormal("cpu", -2, 1), pm.LogNormal("wait", -1, 1)
        servers = {"cpu": 2, "wait": np.inf}
        means = pmqn.tensor.solve({"cpu": cpu, "wait": wait}, users, servers, think_time=1.0)
        rates, busy = np.array([(one.throughput[0], one.utilization[0]) for one in true]).T * np.exp(noise)
        pm.LogNormal("throughput", pt.log(means.throughput[:, 0]), 0.01, observed=rates)
        pm.LogNormal("utilization", pt.log(means.utilization[:, 0]), 0.01, observed=busy)
    assert means.response_time[0, 0].eval({cpu: 0.2, wait: 0.5}, mode=QUICK) == pytest.approx(0.7)
    slope, curvature = model.compile_dlogp(mode=QUICK), model.compile_d2logp(mode=QUICK, negate_output=False)
    x = truth = np.log([0.2, 0.5])
    for _ in range(4):
        point = {"cpu_log__": x[0], "wait_log__": x[1]}
        x = x - np.linalg.solve(curvature(point), slope(point))
    deviations = np.sqrt(np.diag(np.linalg.inv(-curvature(point))))
    assert np.abs(slope(point)).max() < 1e-3 and (deviations < 0.03).all()
    assert (np.abs(x - truth) < 3 * deviations).all()


class TestJax:
    @pytest.fixture(autouse=True)
    def needs_jax(self):
        pytest.importorskip("jax")

    @pytest.mark.filterwarnings("ignore:The RandomType SharedVariables")
    def test_draws(self):
        draws = pm.draw(pmqn.ClosedNetwork.dist(DEMANDS, JOBS, SERVERS, size=4000), mode="JAX", random_seed=0)
        seen = (np.asarray(draws)[:, None] == SPACE).all(axis=(2, 3)).sum(axis=0)
        assert stats.chisquare(seen, 4000 * PROBABILITY).pvalue > 0.001

    def test_a_rule_for_a_population_that_may_change_and_second_derivatives(self):
        x, jobs = pt.tensor(shape=(3, 2)), pytensor.shared(np.array(JOBS))
        gradient = pt.grad(pmqn.tensor.solve(x, jobs, SERVERS, method="gj").throughput[0], x)
        outputs = [gradient, pt.grad(gradient[0, 0], x)]
        ours, theirs = (pytensor.function([x], outputs, mode=mode) for mode in ("JAX", QUICK))
        jobs.set_value(np.array([9, 7]))
        np.testing.assert_allclose(ours(DEMANDS), theirs(DEMANDS), atol=1e-9)

    def test_a_chains_process_can_unpickle_a_compiled_function(self, tmp_path):
        x = pt.tensor(shape=(3, 2))
        function = pytensor.function([x], pmqn.tensor.log_g(x, JOBS, SERVERS), mode="JAX")
        (tmp_path / "step").write_bytes(pickle.dumps((function, DEMANDS)))
        script = "import pickle, sys; run, x = pickle.load(open(sys.argv[1], 'rb')); print(run(x))"
        assert float(in_a_new_process(script, tmp_path / "step")) == pytest.approx(function(DEMANDS))


def test_private_names_are_in_compat_alone():
    for path in Path(pmqn.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = (
                    [node.module] if isinstance(node, ast.ImportFrom) else [one.name for one in node.names]
                )
                assert {name for name in modules if name.split(".")[0] in PUBLIC} <= PUBLIC, path
    assert all(getattr(compat, name) is not None for name in compat.OPTIONAL)


def test_renamed_private_names_cost_speed_or_give_one_message():
    script = """
import importlib, sys, types, warnings, numpy as np, pmqn
real = importlib.import_module
def renamed(name, package=None):
    caller = sys._getframe(1).f_globals["__name__"]
    is_private = name.startswith(("pymc.", "pytensor.")) and caller.endswith("compat")
    return types.ModuleType(name) if is_private else real(name, package)
importlib.import_module = renamed
states = pmqn.sample_states([[1.0], [4.0]], [3], [1, np.inf], size=200, rng=0)
warnings.simplefilter("ignore")
short = dict(draws=50, tune=50, chains=1, quiet=True, random_seed=0)
fit = pmqn.fit(states, servers=[1, np.inf], think_time=4, **short)
print(round(pmqn.summary(fit).estimate[0, 0]))
try:
    pmqn.ClosedNetwork
except pmqn.PmqnError as error:
    print(error)
"""
    estimate, message = in_a_new_process(script).splitlines()
    assert estimate == "1" and "Upgrade pmqn" in message
