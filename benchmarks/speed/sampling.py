"""The cost of the model's gradient, and of an effective draw."""

import logging
import time
import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.op import Op

import pmqn
from benchmarks.speed.timing import Row, duration, networks, race
from pmqn.evidence.observations import gather
from pmqn.fitting.model import prepare
from pmqn.fitting.peak import FitOptions


def compiled_model(means, n_samples, mode):
    """The function that PyMC's NUTS calls, and points to call it at."""
    model = pmqn.build_model(means, n_samples=n_samples, total_demand=1)
    function = model.logp_dlogp_function(ravel_inputs=True, mode=mode)
    function.set_extra_values({})
    function.trust_input = True
    points = np.random.default_rng(0).standard_normal((200, means.size - means.shape[1]))
    return function._pytensor_function, list(points)


def run_model():
    (demands,), population = networks(16, 16, 1), np.full(16, 20)
    means, method = pmqn.solve(demands, population).queue_length, pmqn.calibrate(demands, population)
    nearby = list(demands * np.exp(0.01 * np.random.default_rng(0).standard_normal((200, 16, 16))))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmqn.PmqnWarning)  # 100 samples leave some demands vague
        models = [
            compiled_model(means, size, mode)
            for size, mode in ((1e4, "NUMBA"), (1e4, "CVM"), (1e2, "NUMBA"), (1e6, "NUMBA"))
        ]
    bare, *times, few, many = race(
        (lambda point: pmqn.log_g_and_grad(point, population, method=method), nearby), *models, rounds=60
    )
    for name, own in zip(("Numba back end", "C back end"), times, strict=True):
        measured = f"{own / bare:.2f}× ({duration(own)} against {duration(bare)})"
        yield Row(
            f"Compiled logp and gradient of `build_model` against its bare kernel, K = R = 16, {name}",
            "1.5× or less",
            measured,
            own / bare <= 1.5,
        )
    yield Row("The same at 10⁶ samples against 10²", "1.2× or less", f"{many / few:.2f}×", many / few <= 1.2)
    observations = gather(means, n_samples=1e4, total_demand=1)
    whitening = prepare(observations, FitOptions(pmqn.Method("auto")))[1]
    vectors = list(whitening.shares(models[0][1]))
    fused, terms = race(models[0], (whitening.peak.posterior.density, vectors))
    measured = f"{terms / fused:.1f}× ({duration(terms)} against {duration(fused)})"
    yield Row("The sum of the terms against that fused kernel", "2× or more", measured, terms / fused >= 2)


class BlackBox(Op):
    """A function of the demands, with its gradient by forward differences."""

    itypes, otypes = (pt.dmatrix,), (pt.dscalar, pt.dmatrix)

    def __init__(self, function):
        self.function = function

    def perform(self, node, inputs, outputs):
        (demands,) = inputs
        value, gradient = self.function(demands), np.empty_like(demands)
        for index in np.ndindex(demands.shape):
            moved = demands.copy()
            moved[index] *= 1 + 1e-5
            gradient[index] = (self.function(moved) - value) / (1e-5 * demands[index])
        outputs[0][0], outputs[1][0] = np.array(value), gradient

    def pullback(self, inputs, outputs, cotangents):
        return [cotangents[0] * outputs[1]]

    L_op = pullback


def run_draws():
    from line_solver.api.pfqn import pfqn_le

    logging.disable(logging.WARNING)
    (demands,), population = networks(4, 4, 1), np.full(4, 5.0)
    means, sampling = (
        pmqn.solve(demands, population).queue_length,
        {"cores": 1, "progressbar": False, "random_seed": 0},
    )
    for _ in range(2):  # the first run loads the kernels
        start = time.perf_counter()
        fit = pmqn.fit(means, n_samples=1000, total_demand=1, **sampling)
        fast = pmqn.fit_info(fit).ess / (time.perf_counter() - start)
    with pm.Model():
        shares = pm.Dirichlet("shares", np.full((4, 4), 0.5), initval=(demands / demands.sum(axis=0)).T).T
        pm.Potential(
            "states",
            1000
            * (
                (means * pt.log(shares)).sum()
                - BlackBox(lambda point: pfqn_le(point, population)[1])(shares)[0]
            ),
        )
        # It starts at the truth, and its compilation is not counted.
        settings = {
            "tune": 60,
            "chains": 1,
            "init": "adapt_diag",
            "nuts_sampler": "pymc",
            "compute_convergence_checks": False,
        }
        peer = pm.sample(150, compile_kwargs={"mode": "CVM"}, **settings, **sampling)
    slow = float(az.ess(peer)["shares"].min()) / peer["sample_stats"].attrs["sampling_time"]
    measured = f"{fast / slow:,.0f}× ({fast:,.0f} against {slow:.2g} a second)"
    yield Row(
        "Effective draws a second, K = R = 4, against NUTS on a black box around `pfqn_le`",
        "1,000×",
        measured,
        fast / slow >= 1000,
    )
