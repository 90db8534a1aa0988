"""Monte Carlo answers for networks beyond the exact methods, from `hamiltonian.py`."""

import math
from typing import NamedTuple

import numpy as np

from pmqn.algorithms.asymptotic.generating_function import depth_of, saddle
from pmqn.algorithms.budget import check_matrix_work, refuse_thrashing
from pmqn.algorithms.monte_carlo.hamiltonian import advance, repark
from pmqn.algorithms.stations import split
from pmqn.core.deadline import check_time
from pmqn.core.errors import NumericalError
from pmqn.core.network import Network
from pmqn.core.types import Array

TRAJECTORY = 1.9
MAX_LEAPS = 300
CHUNK = 2000
FEWEST_TO_JUDGE = 50  # a few draws may all be rejected by chance


class Trace(NamedTuple):
    """Draws as rows. `rate` is the weight of parking one more job; `parked` is empty unless asked for."""

    y: Array
    sums: Array
    free: Array
    held: Array
    rate: Array
    parked: Array


class Chain:
    """A tuned chain for a network with at least one queue and one job."""

    def __init__(self, network: Network, rng: np.random.Generator) -> None:
        refuse_thrashing(
            network.servers, "This network is too large for one. Merge classes, or use fewer jobs."
        )
        check_matrix_work("auto", network.servers.n_queues)
        self.network, self.rng = network, rng
        self.jobs = network.population.astype(np.float64)
        theta, self.sigma, self.queues, self.factor = split(network.demands, self.jobs, network.servers.rates)
        self.speeds = np.ascontiguousarray(network.servers.rates[self.queues, : int(self.jobs.sum())])
        self.peaks = np.array([_peak(row) for row in self.speeds])
        self.theta = theta / self.peaks[:, None]
        converged, throughput = saddle(theta, self.sigma, self.jobs, self.speeds)
        if not converged:
            raise NumericalError("Monte Carlo could not find the network's most likely state.")
        y = 1 / (1 - self.theta @ throughput)
        sums = self.sigma + y @ self.theta
        free, parked = self.jobs.copy(), np.zeros_like(theta)
        if self.speeds.shape[1] > 1:
            for _ in range(20):
                repark(self.theta, self.speeds, self.peaks, sums, free, parked, rng)
        self.state = (np.log(y), free, parked)
        weighted = self.theta * y[:, None] * np.sqrt(free) / sums
        mass = np.eye(len(y)) + weighted @ weighted.T
        share = y / y.sum()
        shear = np.append(share, np.log(y.sum()) - share @ np.log(y))
        self.metric = (shear, np.linalg.cholesky(mass), np.linalg.inv(mass))
        self.step = 0.7 / len(y) ** 0.25
        for turn in range(24):
            self.run(40)
            self.step *= math.exp((self.acceptance - 0.85) * 1.5 / (1 + turn / 8))
        self._control: Array | None = None

    @property
    def n_leaps(self) -> int:
        return min(math.ceil(TRAJECTORY / self.step), MAX_LEAPS)

    @property
    def work_per_draw(self) -> float:
        K, R = self.theta.shape
        parking = 2 * R * sum(depth_of(row) - 1 for row in self.speeds)
        return (self.n_leaps + 2) * (0.15 * K * (2 * R + K) + 15 * K + 2 * R + 100) + parking

    def run(self, n_draws: int, thin: int = 1, keep_parked: bool = False) -> Trace:
        check_time(1e-9 * n_draws * thin * self.work_per_draw)
        K, R = self.theta.shape
        shapes = [*((n_draws, width) for width in (K, R, R, K, K)), (n_draws * keep_parked, K, R)]
        trace = tuple(np.zeros(shape) for shape in shapes)
        network = (self.theta, self.sigma, self.speeds, self.peaks)
        self.acceptance = advance(
            network, self.metric, self.state, self.step, self.n_leaps, thin, trace, self.rng
        )
        return Trace(*trace)

    def _series(self, trace: Trace) -> tuple[Array, Array, Array]:
        """u and v, with ∂ log G / ∂θ_kr = E v_k u_r and throughput E u_r, and controls of mean zero."""
        u = trace.free / trace.sums
        load = u @ self.theta.T
        controls = [1 + trace.y * (load - 1)]  # the gradient of f
        if self.speeds.shape[1] > 1:  # births less deaths, by station and by class
            controls += [
                trace.rate * load - trace.held,
                u * (trace.rate @ self.theta) - (self.jobs - trace.free),
            ]
        return u, trace.y + trace.rate, np.hstack(controls)

    def _fit_control(self) -> Array:
        """The controls' coefficients, from draws of their own so that they add no bias."""
        K, R = self.theta.shape
        u, v, controls = self._series(self.run(max(CHUNK, 20 * (K + R))))
        # A birth too rare for these draws would get a vast coefficient, so imagine a few with no effect.
        imagined = 2 * np.eye(controls.shape[1])[K:]
        targets = np.pad(np.hstack([u, v]), ((0, len(imagined)), (0, 0)))
        design = np.vstack([controls - controls.mean(axis=0), imagined])
        return np.linalg.lstsq(design, targets, rcond=1e-9)[0]

    def gradient(self, n_draws: int) -> Array:
        """An estimate of the gradient of log G, for the stations ``Servers.with_delay``."""
        K, R = self.theta.shape
        if self._control is None:
            self._control = self._fit_control()
        product, mean, noise = np.zeros((K, R)), np.zeros(R + K), np.zeros(R + K)
        for start in range(0, n_draws, CHUNK):
            u, v, controls = self._series(self.run(min(CHUNK, n_draws - start)))
            if self.acceptance < 0.05 and len(u) >= FEWEST_TO_JUDGE:
                raise NumericalError("Monte Carlo is stuck on this network. Use method='le' or 'spa'.")
            product += v.T @ u / n_draws
            mean += np.concatenate([u.sum(axis=0), v.sum(axis=0)]) / n_draws
            noise += controls.sum(axis=0) @ self._control / n_draws
        clean = mean - noise
        product += np.outer(clean[R:], clean[:R]) - np.outer(mean[R:], mean[:R])
        total = (product * self.theta).sum(axis=0) + self.sigma * clean[:R]
        scale = self.factor * self.jobs / np.where(self.jobs > 0, total, 1)  # each class's jobs add up
        gradient = np.tile(clean[:R] * scale, (len(self.network.servers.with_delay), 1))
        gradient[self.queues] = product * scale / self.peaks[:, None]
        return gradient

    def states(self, size: int) -> Array:
        """(size, stations, classes) draws, thinned until successive ones are all but independent."""
        pilot = self.run(1000)
        series = np.hstack([np.log(pilot.y), pilot.y, pilot.held])
        series = series - series.mean(axis=0)
        memory = ((series[1:] * series[:-1]).sum(axis=0) / ((series**2).sum(axis=0) + 1e-300)).max()
        thin = math.ceil(math.log(0.003) / math.log(np.clip(memory, 0.3, 0.99)))
        demands = self.network.demands * self.factor
        states = np.empty((size, *demands.shape), np.int64)
        chunk = max(1, 2**21 // demands.size)
        for start in range(0, size, chunk):
            trace = self.run(min(chunk, size - start), thin, keep_parked=True)
            weights = np.ones((len(trace.y), len(demands)))
            weights[:, self.queues] = trace.y / self.peaks
            odds = weights[:, None, :] * demands.T + (self.jobs == 0)[:, None]
            block = self.rng.multinomial(trace.free.astype(np.int64), odds / odds.sum(axis=2, keepdims=True))
            states[start : start + chunk] = block.transpose(0, 2, 1)
            states[start : start + chunk, self.queues] += trace.parked.astype(np.int64)
        return states


def _peak(speeds: Array) -> float:
    """μ*. A speed that reached it too early would cut the parked jobs' range in two."""
    return float(speeds[-1] if (speeds[: depth_of(speeds) - 1] < speeds[-1]).all() else 1.1 * speeds.max())
