"""Monte Carlo answers for networks beyond the exact methods, from `hamiltonian.py`."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmqn.algorithms.asymptotic.generating_function import depth_of, saddle
from pmqn.algorithms.budget import check_matrix_work, refuse_thrashing
from pmqn.algorithms.monte_carlo.controls import FirstOrder, SecondOrder, Series
from pmqn.algorithms.monte_carlo.hamiltonian import advance, repark
from pmqn.algorithms.stations import split
from pmqn.core.deadline import check_time
from pmqn.core.errors import NumericalError
from pmqn.core.network import Network
from pmqn.core.types import Array

TRAJECTORY = 1.9
MAX_LEAPS = 300
CHUNK = 2000
MAX_CONTROLS = 2500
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
        free = self.jobs.copy()
        parked = np.zeros_like(theta)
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
        self._controls: FirstOrder | SecondOrder | None = None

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

    def _series(self, n_draws: int) -> Iterator[Series]:
        """The next draws, in chunks."""
        for start in range(0, n_draws, CHUNK):
            trace = self.run(min(CHUNK, n_draws - start))
            if self.acceptance < 0.05 and len(trace.y) >= FEWEST_TO_JUDGE:
                raise NumericalError("Monte Carlo is stuck on this network. Use method='le' or 'spa'.")
            u = trace.free / trace.sums
            load = u @ self.theta.T
            controls = [1 + trace.y * (load - 1)]  # the gradient of f
            if self.speeds.shape[1] > 1:  # births less deaths, by station and by class
                controls += [
                    trace.rate * load - trace.held,
                    u * (trace.rate @ self.theta) - (self.jobs - trace.free),
                ]
            yield Series(u, trace.y + trace.rate, trace.y, trace.sums, np.hstack(controls))

    @property
    def _n_sharpening_draws(self) -> int:
        return max(4 * CHUNK, 15 * SecondOrder.size(*self.theta.shape))

    @property
    def sharpening_work(self) -> float:
        """The cost of `sharpen`."""
        size = SecondOrder.size(*self.theta.shape)
        regression = size * (size / 2 + self.theta.size) / 12 + 10 * size
        return (
            self._n_sharpening_draws * (self.work_per_draw + regression) if size <= MAX_CONTROLS else np.inf
        )

    def sharpen(self) -> None:
        """Fit controls of second order, with which `gradient` needs several times fewer draws."""
        centre = next(self._series(FEWEST_TO_JUDGE)).u.mean(axis=0)
        self._controls = SecondOrder(self._series(self._n_sharpening_draws), self.theta, centre)

    def gradient(self, n_draws: int) -> Array:
        """An estimate of the gradient of log G, for the stations ``Servers.with_delay``."""
        if self._controls is None:
            pilot = self._series(max(CHUNK, 20 * sum(self.theta.shape)))
            self._controls = FirstOrder(Series(*map(np.vstack, zip(*pilot, strict=True))))
        totals = zip(*map(self._controls.totals, self._series(n_draws)), strict=True)
        product, throughput = self._controls.estimate(
            *(np.sum(chunks, axis=0) / n_draws for chunks in totals)
        )
        total = (product * self.theta).sum(axis=0) + self.sigma * throughput
        scale = self.factor * self.jobs / np.where(self.jobs > 0, total, 1)  # each class's jobs add up
        gradient = np.tile(throughput * scale, (len(self.network.servers.with_delay), 1))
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
