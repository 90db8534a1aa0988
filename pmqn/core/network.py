"""What a valid network is: the one place that checks it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pmqn.core.errors import InputError

Array = NDArray[Any]
ServerSpec = float | tuple[float, ...]

MAX_SERVERS = 100_000
MAX_POPULATION = 10**9
MAX_FALL = 1.0
"""Of Σ log(speed / lowest later speed). Up to it SPA errs at most about twice as much as with one server."""


@dataclass(frozen=True)
class Servers:
    """How each station serves: a number of servers, ``inf``, or its speeds with 1, 2, ... jobs."""

    spec: tuple[ServerSpec, ...]
    probe: bool = False
    """Whether the last station is the one that `with_delay` added."""

    def __len__(self) -> int:
        return len(self.spec)

    @cached_property
    def rates(self) -> Array:
        """(stations, depth) speeds with 1, 2, ... jobs. The last holds on; a delay station has ``inf``."""
        rows = [_speeds(entry) for entry in self.spec]
        depth = max(map(len, rows))
        return np.array([np.pad(row, (0, depth - len(row)), mode="edge") for row in rows])

    @cached_property
    def is_delay(self) -> Array:
        return np.isinf(self.rates[:, 0])

    @cached_property
    def is_load_dependent(self) -> Array:
        """Which stations are neither a single server nor a delay."""
        return np.array([entry not in (1, math.inf) for entry in self.spec])

    @cached_property
    def has_delay(self) -> bool:
        return bool(self.is_delay.any())

    @cached_property
    def has_load_dependence(self) -> bool:
        return bool(self.is_load_dependent.any())

    @cached_property
    def thrashing(self) -> int | None:
        """A station that slows so much when crowded that its queue may have two peaks, if there is one."""
        for k in np.flatnonzero(self.is_load_dependent):
            speeds = self.rates[k]
            if np.log(speeds / np.minimum.accumulate(speeds[::-1])[::-1]).sum() > MAX_FALL:
                return int(k)
        return None

    @cached_property
    def n_queues(self) -> int:
        return int((~self.is_delay).sum())

    @cached_property
    def with_delay(self) -> "Servers":
        """These stations, with a delay of zero demand added if there is none.

        The gradient of log G at a delay station is the throughput.
        """
        return self if self.has_delay else Servers((*self.spec, math.inf), probe=True)

    def log_weights(self, jobs: Any, log_factorials: Any, xp: Any = np) -> Any:
        """log(n! / Π_{i≤n} μ(i)) for (..., stations) `jobs`, with the array library `xp`."""
        log_speeds = np.log(np.where(self.is_delay[:, None], 1, self.rates))
        depth = log_speeds.shape[1]
        running = np.pad(np.cumsum(log_speeds, axis=1), ((0, 0), (1, 0))).ravel()
        listed = xp.minimum(jobs, depth)
        places = (listed + np.arange(len(self)) * (depth + 1)).astype("int64")
        return (
            log_factorials * ~self.is_delay - xp.take(running, places) - (jobs - listed) * log_speeds[:, -1]
        )

    def pad(self, demands: Array) -> Array:
        """`demands` with a row of zeros for the probe, if these stations have one."""
        return np.concatenate([demands, np.zeros_like(demands[:1])]) if self.probe else demands


class Network(NamedTuple):
    """A checked network: float (stations, classes) demands and an integer (classes,) population."""

    demands: Array
    population: Array
    servers: Servers

    @property
    def think_time(self) -> Array:
        """(classes,) total demand at the delay stations."""
        return self.demands[self.servers.is_delay].sum(axis=0)


def _speeds(entry: ServerSpec) -> Array:
    if isinstance(entry, tuple):
        return np.array(entry)
    return np.array([entry]) if entry == math.inf else np.arange(1.0, entry + 1)


def as_numbers(values: ArrayLike, name: str) -> Array:
    """Convert to a float array, or say which argument cannot be."""
    try:
        if np.asarray(values).dtype.kind in "cmM" or np.ma.is_masked(values):
            raise TypeError("complex or masked values, dates or time spans")
        return np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers ({error}).") from None


def as_generator(seed: Any, name: str = "The seed") -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is {seed!r}, but must be a whole number ≥ 0 or a NumPy Generator."
        ) from None


def check_count(value: Any, name: str, least: int = 0) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} is {value!r}, but must be a whole number, {least} or more.")
    return int(value)


def refuse_where(bad: Array, values: Array, name: str, rule: str) -> None:
    """Raise on the first entry of `values` at which `bad` is true."""
    if bad.any():
        index = [int(i) for i in np.unravel_index(np.argmax(bad), bad.shape)]
        raise InputError(f"{name}{index or ''} is {values[tuple(index)]:g}, but {rule}.")


def check_server(entry: Any, label: str) -> ServerSpec:
    """Check one station's entry in `servers`."""
    value = as_numbers(entry, label)
    if value.ndim == 0:
        count = float(value)
        if count != math.inf and not (1 <= count <= MAX_SERVERS and count.is_integer()):
            raise InputError(
                f"{label} is {count:g}. Give a whole number from 1 to {MAX_SERVERS:,}, inf for a delay "
                "station, or a list of the station's speeds with 1, 2, ... jobs."
            )
        return count
    if value.ndim > 1 or not 1 <= value.size <= MAX_SERVERS:
        raise InputError(f"{label} must be a flat list of 1 to {MAX_SERVERS:,} speeds.")
    refuse_where(~(np.isfinite(value) & (value > 0)), value, label, "a speed must be positive and finite")
    return tuple(value.tolist())


@lru_cache(maxsize=256)
def _single_servers(n_stations: int) -> Servers:
    return Servers((1.0,) * n_stations)


@lru_cache(maxsize=256)
def _listed_servers(entries: tuple[Any, ...]) -> Servers:
    return Servers(tuple(check_server(entry, f"servers[{k}]") for k, entry in enumerate(entries)))


def check_servers(servers: Any, n_stations: int | None) -> Servers:
    """Check `servers`, and that it has an entry for each of `n_stations` where that is known."""
    if servers is None and n_stations is not None:
        return _single_servers(n_stations)
    if not isinstance(servers, Servers):
        entries = servers.tolist() if hasattr(servers, "tolist") else servers
        if isinstance(entries, str) or not isinstance(entries, Sequence) or not entries:
            raise InputError("servers must be a sequence with one entry a station, such as [1, 4, np.inf].")
        try:
            servers = _listed_servers(tuple(entries))
        except TypeError:  # lists of speeds are not hashable
            servers = _listed_servers.__wrapped__(tuple(entries))
    if n_stations is not None and len(servers) != n_stations:
        raise InputError(f"servers has {len(servers)} entries, but there are {n_stations} stations.")
    return servers


def check_population(population: ArrayLike, name: str = "population") -> Array:
    """Check job counts of any shape, and return them as integers."""
    jobs = as_numbers(population, name)
    bad = ~((jobs >= 0) & (jobs <= MAX_POPULATION) & (jobs == np.floor(jobs)))
    refuse_where(bad, jobs, name, f"a number of jobs must be a whole number from 0 to {MAX_POPULATION:,}")
    return jobs.astype(np.int64)


def check_network(demands: ArrayLike, population: ArrayLike, servers: Any = None) -> Network:
    """Check the three arrays that make a network."""
    theta = as_numbers(demands, "demands")
    if theta.ndim != 2 or theta.size == 0:
        raise InputError(
            f"demands has shape {theta.shape}, but must be (stations, classes) with at least one of each. "
            "For one class, write [[0.1], [0.2]]."
        )
    jobs = np.atleast_1d(check_population(population))
    if jobs.shape != theta.shape[1:]:
        raise InputError(
            f"population has shape {jobs.shape}, but demands of shape {theta.shape} has "
            f"{theta.shape[1]} classes. Give one number a class; stations are the rows of demands."
        )
    refuse_where(~(np.isfinite(theta) & (theta >= 0)), theta, "demands", "a demand must be finite and ≥ 0")
    homeless = np.flatnonzero((jobs > 0) & ~theta.any(axis=0))
    if homeless.size:
        raise InputError(
            f"Class {homeless[0]} has jobs but zero demand at every station, so it has nowhere to be. "
            "Give it a positive demand or a population of 0."
        )
    return Network(theta, jobs, check_servers(servers, len(theta)))
