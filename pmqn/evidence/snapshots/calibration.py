"""LE or SPA, corrected so that its gradient is right where the posterior is.

LE's gradient is a percent or two off. That moves a posterior by a fixed amount while the posterior
narrows with more samples. A correction of first order removes it, at almost no cost per call.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmqn.algorithms.asymptotic.open_network import OpenNetwork
from pmqn.algorithms.method import Method, Solver
from pmqn.algorithms.monte_carlo.reference import MONTE_CARLO, Reference, find_reference
from pmqn.algorithms.selection import approximation, choose
from pmqn.core.arguments import servers_by_name
from pmqn.core.errors import InputError, MethodError, NumericalError
from pmqn.core.network import (
    Array,
    Servers,
    as_generator,
    as_numbers,
    check_network,
    check_population,
    check_servers,
)
from pmqn.core.states import States
from pmqn.evidence.snapshots.likelihood import Likelihood
from pmqn.evidence.snapshots.pilot import WEAK, maximise
from pmqn.evidence.snapshots.statistics import Statistics, group_rows, summarise
from pmqn.posterior.shares import Coordinates

SETTLED = 0.02
SHORT_MOVE = 2.0
"""In posterior standard deviations. With the curvature right to a tenth, it leaves under `MATTERS`."""
MAX_ROUNDS = 12
MATTERS = 0.25
"""The error, in posterior standard deviations, above which users are warned."""


class Calibrated(Method):
    """LE, or SPA with load-dependent stations, calibrated at one point. Pass it as ``method=``.

    Make one with `calibrate` or `Calibrated.from_states`. It serves the stations and the populations that
    it was made for, at any scale of each class's demands.

    Attributes
    ----------
    name : str
        ``"calibrated-le"`` or ``"calibrated-spa"``.
    reference : str
        What it was calibrated against: an exact method's name, or ``"monte carlo"``.
    error : float
        The error left at that point, in posterior standard deviations of the worst demand.
    value_error : float or None
        The standard error of log G itself, which only model comparison sees. None where the value is
        left as SPA gives it: with load-dependent stations and no exact reference.
    """

    def __init__(self, demands: Array, populations: Array, servers: Servers, reference: Reference) -> None:
        base = approximation(servers)
        self.name, self.options = f"calibrated-{base.name}", {}
        self.reference, self.error = reference.name, reference.error
        errors = [None if value is None else value.standard_error for value in reference.values]
        self.value_error = None if None in errors else float(np.max(np.array(errors)))
        self._solvers: dict[Servers, Solver] = {}
        for stations in {servers, servers.with_delay}:
            solver = choose(base, stations, populations)
            rows = [np.zeros(1) if base.name == "spa" else np.asarray(solver.table)]
            for jobs, value, gradient in zip(populations, reference.values, reference.gradients, strict=True):
                own_value, own_gradient = solver.value_and_gradient(stations.pad(demands), jobs)
                weights = (gradient[: len(stations)] - own_gradient) * demands.sum(axis=0)
                rows += [jobs, np.array([0.0 if value is None else value - own_value]), weights.ravel()]
            table = np.concatenate(rows)
            self._solvers[stations] = Solver(
                self.name,
                "asymptotic.calibration",
                stations,
                False,
                table,
                function=solver.module.split(".")[1],
            )
        self._populations, self._n_stations = populations, len(servers)

    @classmethod
    def from_states(cls, states: States | ArrayLike, servers: Any = None, *, rng: Any = 0) -> "Calibrated":
        """Calibrate at the demands that best explain some snapshots. It needs no anchor.

        Parameters
        ----------
        states : States or array_like, (samples, stations, classes)
            Complete snapshots. Each one's totals are its population.
        servers : sequence, (stations,), optional
            As for `log_g`, or with a `States` as for `fit`.
        rng : int or numpy.random.Generator
            Seeds Monte Carlo, where that is needed.
        """
        if isinstance(states, States):
            servers = servers_by_name(servers, states.stations)
        else:
            states = States(states)
        if states.observed is not None:
            raise InputError(
                "from_states needs snapshots that saw every station. Use pmqn.fit for the others."
            )
        stations = check_servers(servers, states.counts.shape[1])
        statistics = summarise(states.counts, states.counts.sum(axis=1), stations)[0]
        return calibrate_at_maximum(statistics, as_generator(rng))

    def __repr__(self) -> str:
        return f"<{self.name} against {self.reference}, error {self.error:.2g} posterior standard deviations>"

    def _bind(self, servers: Servers, population: Array | None) -> Solver:
        if servers not in self._solvers:
            raise MethodError("This method was calibrated for other stations. Give the same servers to both.")
        if population is not None and population.tolist() not in self._populations.tolist():
            raise MethodError(
                f"This method was not calibrated for the population {population.astype(int).tolist()}. "
                "Call pmqn.calibrate with every population that it will meet."
            )
        return self._solvers[servers]


def calibrate(
    demands: ArrayLike, population: ArrayLike, servers: Any = None, *, n_samples: float = 10_000, rng: Any = 0
) -> Calibrated:
    """Calibrate LE or SPA at `demands`, against an exact method or else Monte Carlo.

    Parameters
    ----------
    demands : array_like, (stations, classes)
        A point near the posterior, such as ``fit_map(...).demands``.
    population : array_like, (classes,) or (samples, classes)
        Every population that the method will meet.
    servers : sequence, (stations,), optional
        As for `log_g`.
    n_samples : float
        Monte Carlo runs until its error is small for this many independent snapshots, or for about
        100 s. The result's ``error`` says what is left.
    rng : int or numpy.random.Generator
        Seeds Monte Carlo.

    Returns
    -------
    Calibrated
    """
    rows = np.atleast_2d(check_population(population))
    if rows.ndim != 2 or not rows.size:
        raise InputError(f"population has shape {rows.shape}, but must be (classes,) or (samples, classes).")
    theta, _, stations = check_network(demands, rows.max(axis=0), servers)
    populations, group = group_rows(rows.astype(np.float64))
    weights, generator = np.bincount(group) / len(rows), as_generator(rng)
    return calibrate_at(theta, populations, weights, stations, check_n_samples(n_samples), generator, True)


def calibrate_at(
    demands: Array,
    populations: Array,
    weights: Array,
    servers: Servers,
    n_samples: float,
    rng: np.random.Generator,
    with_values: bool = False,
) -> Calibrated:
    """`calibrate`, for the checked arguments of `find_reference`."""
    reference = find_reference(demands, populations, weights, servers, n_samples, rng, with_values)
    return Calibrated(demands, populations, servers, reference)


def check_n_samples(n_samples: Any) -> float:
    value = as_numbers(n_samples, "n_samples")
    if value.ndim or not 1 <= value <= 1e15:
        raise InputError(f"n_samples is {n_samples!r}, but must be a number from 1 to 1e15.")
    return float(value)


def shift_in_deviations(
    likelihood: Likelihood, shares: Array, reference: Reference, n_samples: float
) -> float:
    """How far a method's gradient at `shares` moves the worst demand, in posterior standard deviations."""
    statistics = likelihood.statistics
    true = np.tensordot(statistics.weights, reference.gradients, 1)[: len(shares)] * shares
    own = np.tensordot(statistics.weights, likelihood.full_terms(shares)[1], 1)
    busy = true.any(axis=0)
    change = (own - shares * (own - true).sum(axis=0) - true)[:, busy]
    return float(
        np.abs(OpenNetwork(true[:, busy], statistics.servers).in_deviations(change, n_samples)).max()
    )


def settle(
    statistics: Statistics,
    shares: Array,
    refit: Callable[[Calibrated], Array],
    n_samples: float,
    rng: np.random.Generator,
    with_values: bool = False,
) -> Calibrated:
    """Calibrate at `shares` and `refit`, until calibrating again would no longer move the estimate.

    Against Monte Carlo, a short run brings the estimate near, so that one long run is usually enough.
    """
    populations, weights, servers = statistics.populations, statistics.weights, statistics.servers
    method = None
    for _ in range(MAX_ROUNDS):
        wanted = n_samples if method else 1
        reference = find_reference(
            shares, populations, weights, servers, wanted, rng, with_values and bool(method)
        )
        previous, method = method, Calibrated(shares, populations, servers, reference)
        settled = False
        if previous is not None:
            move = shift_in_deviations(Likelihood(statistics, previous), shares, reference, n_samples)
            is_noisy = reference.name == MONTE_CARLO
            settled = move < (max(SHORT_MOVE, 10 * reference.error) if is_noisy else SETTLED)
            method.error = reference.error if is_noisy and settled else move
        shares = refit(method)
        if settled:
            break
    assert method is not None
    return method


def calibrate_at_maximum(statistics: Statistics, rng: np.random.Generator) -> Calibrated:
    """Calibrate at the shares that best explain `statistics`."""
    coordinates = Coordinates(statistics.queue_length.argmax(axis=0), len(statistics.servers))

    def refit(method: Method) -> Array:
        summit = maximise(Likelihood(statistics, method), coordinates, WEAK / statistics.n_samples)
        if not summit.converged:
            raise NumericalError(
                "Could not find the estimate to calibrate at. Use pmqn.calibrate at demands of your own."
            )
        return coordinates.shares(summit.point)

    return settle(
        statistics, refit(approximation(statistics.servers)), refit, statistics.n_samples, rng, True
    )
