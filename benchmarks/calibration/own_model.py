"""Whether a hand-written model's intervals hold: on a large fleet, and on correlated traces."""

import logging

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import linalg, optimize

import pmqn
from benchmarks.calibration import traces
from benchmarks.calibration.coverage import LOADS, SERVICES, span
from benchmarks.calibration.ranks import N_DRAWS, THIN, central_share, uniformity

N_HOSTS, N_QUEUES, POPULATION, N_SAMPLES = 6, 5, [13] * 5, 10_000
SERVERS = [1] * N_QUEUES + [np.inf]
CENTRE = np.log(0.75 / sum(POPULATION))
"""Of the log demands, with a think time of 1. The busiest station of most hosts is then over 80% busy."""
SPREAD = 0.3


def fleet(means, method):
    """Hosts scatter around the fleet's typical demands. `means` may be pm.Data, made in this model."""
    typical = pm.Normal("typical", CENTRE, SPREAD, shape=(N_QUEUES, len(POPULATION)))
    hosts = pm.Normal("hosts", typical, SPREAD, shape=(N_HOSTS, N_QUEUES, len(POPULATION)))
    each = pmqn.mean_logp(
        means, pt.exp(hosts), POPULATION, think_time=1.0, n_samples=N_SAMPLES, method=method
    )
    pm.Potential("states", N_SAMPLES * each.sum())


def draw_fleet(rng):
    """The log demands, typical ones first, and each host's mean queue lengths."""
    typical = rng.normal(CENTRE, SPREAD, (N_QUEUES, len(POPULATION)))
    hosts = rng.normal(typical, SPREAD, (N_HOSTS, *typical.shape))
    demands = [np.vstack([np.exp(host), np.ones(len(POPULATION))]) for host in hosts]
    states = [pmqn.sample_states(one, POPULATION, SERVERS, size=N_SAMPLES, rng=rng) for one in demands]
    return np.concatenate([typical.ravel(), hosts.ravel()]), np.mean(states, axis=1)


def flat_density(model, mode=None):
    """The model's log density and its gradient, as a function of one vector."""
    function = model.logp_dlogp_function(ravel_inputs=True, **({"mode": mode} if mode else {}))
    function.set_extra_values({})
    return function._pytensor_function


def laplace(density, start):
    """The peak, and the Cholesky factor of the precision there."""
    peak = optimize.minimize(lambda x: [-part for part in density(x)], start, jac=True, method="L-BFGS-B").x
    for _ in range(2):
        gradient = density(peak)[1]
        precision = np.array([gradient - density(peak + 1e-5 * unit)[1] for unit in np.eye(len(peak))]) / 1e-5
        root = linalg.cholesky((precision + precision.T) / 2)
        peak = peak + linalg.cho_solve((root, False), gradient)
    return peak, root


def hamiltonian_draws(density, start, size, rng):
    """Hamiltonian Monte Carlo in whitened coordinates, which spares a compilation for each data set."""
    peak, root = laplace(density, start)
    unwhiten = linalg.inv(root)

    def whitened(z):
        value, gradient = density(peak + unwhiten @ z)
        return value, gradient @ unwhiten

    z, draws = rng.standard_normal(len(peak)), []
    value, gradient = whitened(z)
    for _ in range(size + 30):
        momentum, step = rng.standard_normal(len(z)), rng.uniform(0.1, 0.25)
        before, trial, slope = value - momentum @ momentum / 2, z, gradient
        for _ in range(9):
            momentum = momentum + step / 2 * slope
            trial = trial + step * momentum
            height, slope = whitened(trial)
            momentum = momentum + step / 2 * slope
        if np.log(rng.random()) < height - momentum @ momentum / 2 - before:
            z, value, gradient = trial, height, slope
        draws.append(peak + unwhiten @ z)
    return np.array(draws[30:])


def fleet_ranks(method, n_fits):
    """(fits, parameters) ranks of the truth. One compiled model serves all, so it must follow its data."""
    rng, found = np.random.default_rng(0), []
    with pm.Model() as model:
        fleet(pm.Data("means", draw_fleet(rng)[1]), method)
    density = flat_density(model)
    for seed in range(n_fits):
        rng = np.random.default_rng(seed + 1)
        truth, means = draw_fleet(rng)
        pm.set_data({"means": means}, model=model)
        draws = hamiltonian_draws(density, np.full(len(truth), CENTRE), N_DRAWS * THIN, rng)
        found.append((draws[::THIN] < truth).sum(axis=0))
    return np.array(found)


def run_fleet(quick):
    yield "| Method | Fits | p-value of uniformity | Truth in the central 90% | For the worst parameter |"
    yield "|---|---|---|---|---|"
    for name, method in (("`auto`", "auto"), ("Plain LE (control)", "le")):
        found = fleet_ranks(method, 1 if quick else 100)
        worst = min(central_share(column) for column in found.T)
        shares = f"{central_share(found):.1%} | {worst:.1%}"
        yield f"| {name} | {len(found)} | {uniformity(found):.2g} | {shares} |"


def trace_intervals(states, think_time, independent, rng):
    """The 90% intervals of the four demands, by importance sampling from Laplace's approximation."""
    with pm.Model() as model:
        work = pm.LogNormal("work", 0, 1.5, shape=(2, 2))
        pmqn.ClosedNetwork("states", work, think_time=think_time, independent=independent, observed=states)
    density = flat_density(model, pytensor.compile.mode.Mode("py", "fast_compile"))
    peak, root = laplace(density, np.zeros(4))
    normals = rng.standard_normal((400, 4))
    normals = np.vstack([normals, -normals])
    draws = peak + 1.2 * linalg.solve_triangular(root, normals.T).T
    logs = np.array([density(draw)[0] for draw in draws]) + (normals**2).sum(axis=1) / 2
    weights = np.exp(logs - logs.max())
    return np.exp(np.quantile(draws, [0.05, 0.95], axis=0, weights=weights, method="inverted_cdf"))


def trace_hits(demands, duration, seed, variability=1):
    """Whether each demand is covered, with the correction and without it."""
    states = traces.snapshots(
        traces.simulate(demands, duration, seed, variability=variability), duration, 1.0
    )
    rng, truth = np.random.default_rng(seed), demands[:2].ravel()
    intervals = (trace_intervals(states, demands[2], independent, rng) for independent in (False, True))
    return [(lower < truth) & (truth < upper) for lower, upper in intervals]


def run_traces(quick):
    logging.disable(logging.WARNING)
    n_runs = 1 if quick else 150
    yield f"| Load | Service | `independent=False`, % of {n_runs} | All four demands | As if independent |"
    yield "|---" * 5 + "|"
    for (load, (demands, duration)), (service, variability) in zip(
        LOADS.items(), SERVICES.items(), strict=True
    ):
        hits = np.array([trace_hits(demands, duration, seed, variability) for seed in range(n_runs)])
        corrected = f"{span(hits[:, 0])} | {100 * hits[:, 0].mean():.1f}"
        yield f"| {load} | {service} | {corrected} | {span(hits[:, 1])} |"
