"""What more hosts and more snapshots cost."""

import time

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

import pmqn
from benchmarks.speed.timing import networks, race, ratio_row


def fleet_row():
    jobs, servers = np.full(4, 14), [1] * 7 + [np.inf]
    (typical,) = networks(7, 4, 1)
    typical *= 0.85 / (typical @ jobs).max()
    rng = np.random.default_rng(0)
    hosts = typical * rng.lognormal(0, 0.3, (50, 7, 4))
    whole = np.concatenate([hosts, np.ones((50, 1, 4))], axis=1)
    means = np.array([pmqn.solve(host, jobs, servers).queue_length for host in whole])
    logs = pt.tensor(shape=hosts.shape)
    each = pmqn.mean_logp(means, pt.exp(logs), jobs, think_time=1.0, n_samples=2000)
    gradient = pytensor.function([logs], pt.grad(each.sum(), logs), mode="NUMBA")
    if np.abs(gradient(np.log(hosts)) * np.sqrt(2000 / means[:, :-1])).max() > 0.02:  # standard deviations
        raise SystemExit("The fleet's gradient is biased: it does not vanish at the truth.")
    points = list(np.log(hosts) + 0.02 * rng.standard_normal((5, *hosts.shape)))
    own, plain = race(
        (gradient, points),
        (
            lambda batch: [pmqn.log_g_and_grad(host, jobs, servers, method="le") for host in batch],
            [whole] * 5,
        ),
        rounds=60,
    )
    what = "The unbiased gradient of 50 hosts, K = 7, R = 4, N_r = 14, against 50 calls of plain LE"
    return ratio_row(what, own, plain, 1.5)


def snapshots_row():
    demands, jobs = np.vstack([0.1 * networks(2, 3, 1)[0], np.ones(3)]), [10, 6, 4]
    points = list(np.log(demands[:2].ravel()) + 0.1 * np.random.default_rng(0).standard_normal((200, 6)))
    rivals = []
    for size in (100, 100_000):
        states = pmqn.sample_states(demands, jobs, [1, 1, np.inf], size=size, rng=0)
        with pm.Model() as model:
            work = pm.LogNormal("work", -3, 1, shape=(2, 3))
            pmqn.ClosedNetwork("states", work, think_time=1.0, observed=states)
        function = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
        function.set_extra_values({})
        rivals.append((function._pytensor_function, points))
    few, many = race(*rivals, rounds=30)
    return ratio_row("`ClosedNetwork`'s logp and gradient with 10⁵ snapshots, against 10²", many, few, 1.5)


def saturated_row():
    (demands,) = networks(16, 16, 1)
    means = pmqn.solve(demands, np.full(16, 20)).queue_length

    def fit(size):
        pmqn.fit_map(means, n_samples=size, total_demand=1, random_seed=0)

    few, many = race((fit, [1e3]), (fit, [1e5]), rounds=2, clock=time.perf_counter)
    return ratio_row(
        "`fit_map` at K = R = 16, N_r = 20, saturated, with 10⁵ samples against 10³", many, few, 15
    )


def run_scaling():
    yield fleet_row()
    yield snapshots_row()
    yield saturated_row()
