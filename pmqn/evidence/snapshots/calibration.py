"""LE or SPA, corrected so that its gradient is right where the posterior is.

LE's gradient is a percent or two off. That moves a posterior by a fixed amount while the posterior
narrows with more samples. A correction of first order removes it, at almost no cost per call.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Protocol, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from pmqn.algorithms.asymptotic.calibration import corrected
from pmqn.algorithms.asymptotic.open_network import OpenNetwork
from pmqn.algorithms.method import Method
from pmqn.algorithms.monte_carlo.reference import MONTE_CARLO, Reference, find_reference
from pmqn.algorithms.selection import approximation, choose
from pmqn.algorithms.solver import Solver, not_calibrated
from pmqn.core.arguments import servers_by_name
from pmqn.core.errors import InputError, MethodError, NumericalError
from pmqn.core.network import Workload, check_network
from pmqn.core.numbers import as_generator, check_n_samples, check_population
from pmqn.core.servers import Servers, check_servers
from pmqn.core.states import States
from pmqn.core.types import Array, NamedServers, Seed, ServerList
from pmqn.evidence.snapshots.likelihood import Likelihood
from pmqn.evidence.snapshots.pilot import find_pilot
from pmqn.evidence.snapshots.statistics import Statistics, group_rows, summarise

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

    def __init__(self, demands: Array, workload: Workload, reference: Reference) -> None:
        servers, populations = workload.servers, workload.populations
        base = approximation(servers)
        self.name = f"calibrated-{base.name}"
        self.options = {}
        self.reference = reference.name
        self.error = reference.error
        errors = [None if value is None else value.standard_error for value in reference.values]
        self.value_error = None if None in errors else float(np.max(np.array(errors)))
        plain = [choose(base, stations, populations) for stations in {servers, servers.with_delay}]
        truth = reference.values, reference.gradients
        self._solvers = {solver.servers: corrected(solver, demands, populations, *truth) for solver in plain}
        self._demands = demands
        self._populations = populations
        self._n_stations = len(servers)

    @classmethod
    def from_states(
        cls, states: States | ArrayLike, servers: NamedServers | None = None, *, rng: Seed = 0
    ) -> "Calibrated":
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
            stations = check_servers(servers_by_name(servers, states.stations), None)
        else:
            states = States(states)
            stations = check_servers(servers, len(states.stations))
        if states.observed is not None:
            raise InputError(
                "from_states needs snapshots that saw every station. Use pmqn.fit for the others."
            )
        statistics = summarise(states.counts, states.counts.sum(axis=1), stations)[0]
        return calibrate_at_maximum(statistics, as_generator(rng))

    def __repr__(self) -> str:
        error = f"error {self.error:.2g} posterior standard deviations at its own demands"
        return f"<{self.name} against {self.reference}, {error}>"

    def _bind(self, servers: Servers, population: Array | None) -> Solver:
        if servers not in self._solvers:
            raise MethodError("This method was calibrated for other stations. Give the same servers to both.")
        if population is not None and population.tolist() not in self._populations.tolist():
            raise not_calibrated(population)
        return self._solvers[servers]


def calibrate(
    demands: ArrayLike,
    population: ArrayLike,
    servers: ServerList | None = None,
    *,
    n_samples: float = 10_000,
    rng: Seed = 0,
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

    Examples
    --------
    >>> import numpy as np, pmqn
    >>> network = np.random.default_rng(0).uniform(0.1, 1, (6, 3)), [10, 10, 10]
    >>> method = pmqn.calibrate(*network)
    >>> abs(pmqn.log_g(*network, method=method) - pmqn.log_g(*network, method="exact")) < 1e-6
    True
    """
    rows = np.atleast_2d(check_population(population))
    if rows.ndim != 2 or not rows.size:
        raise InputError(f"population has shape {rows.shape}, but must be (classes,) or (samples, classes).")
    network = check_network(demands, rows.max(axis=0), servers)
    populations, group = group_rows(rows.astype(np.float64))
    workload = Workload(network.servers, populations, np.bincount(group) / len(rows))
    return calibrate_at(network.demands, workload, check_n_samples(n_samples), as_generator(rng), True)


def calibrate_at(
    demands: Array, workload: Workload, n_samples: float, rng: np.random.Generator, with_values: bool = False
) -> Calibrated:
    return Calibrated(demands, workload, find_reference(demands, workload, n_samples, rng, with_values))


def shift_in_deviations(
    likelihood: Likelihood, shares: Array, reference: Reference, n_samples: float
) -> float:
    """How far a method's gradient at `shares` moves the worst demand, in posterior standard deviations."""
    statistics = likelihood.statistics
    true = np.tensordot(statistics.weights, reference.gradients, 1)[: len(shares)] * shares
    own = np.tensordot(statistics.weights, likelihood.at(shares).means[: len(statistics.weights)], 1)
    busy = true.any(axis=0)
    change = (own - shares * (own - true).sum(axis=0) - true)[:, busy]
    shifts = OpenNetwork(true[:, busy], statistics.servers).in_deviations(change, n_samples)
    return float(np.abs(shifts).max())


def measure_shift(likelihood: Likelihood, shares: Array, n_samples: float, rng: np.random.Generator) -> float:
    """`shift_in_deviations`, against a reference that is just good enough to judge it."""
    for effort in (1, n_samples):  # a short run is enough to show a large error
        reference = find_reference(shares, likelihood.statistics, effort, rng)
        error = shift_in_deviations(likelihood, shares, reference, n_samples)
        if reference.error * np.sqrt(n_samples / effort) < max(MATTERS, error / 3):
            break
    return error


class Fitted(Protocol):
    """An estimate that can be made again with another method."""

    @property
    def likelihood(self) -> Likelihood: ...
    @property
    def shares(self) -> Array: ...
    def refit(self, method: Method) -> Self: ...


F = TypeVar("F", bound=Fitted)


def calibration_rounds(
    fitted: F, n_samples: float, rng: np.random.Generator, with_values: bool = False
) -> Iterator[F]:
    """Calibrate at the estimate and refit, until calibrating again would no longer move it.

    Against Monte Carlo, a short run brings the estimate near, so that one long run is usually enough.
    """
    workload = fitted.likelihood.statistics
    for turn in range(MAX_ROUNDS):
        wanted = n_samples if turn else 1
        reference = find_reference(fitted.shares, workload, wanted, rng, with_values and turn > 0)
        settled = False
        if turn:
            move = shift_in_deviations(fitted.likelihood, fitted.shares, reference, n_samples)
            is_noisy = reference.name == MONTE_CARLO
            settled = move < (max(SHORT_MOVE, 10 * reference.error) if is_noisy else SETTLED)
            reference = reference._replace(error=reference.error if is_noisy and settled else move)
        fitted = fitted.refit(Calibrated(fitted.shares, workload, reference))
        yield fitted
        if settled:
            return


def calibrate_at_maximum(
    statistics: Statistics, rng: np.random.Generator, with_values: bool = True
) -> Calibrated:
    """Calibrate at the shares that best explain `statistics`."""
    first = find_pilot(Likelihood(statistics, approximation(statistics.servers)))
    for pilot in chain([first], calibration_rounds(first, statistics.n_samples, rng, with_values)):
        if not pilot.converged:
            raise NumericalError(
                "Could not find the estimate to calibrate at. Use pmqn.calibrate at demands of your own."
            )
    return cast(Calibrated, pilot.likelihood.method)
