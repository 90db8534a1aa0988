"""The stations of a network: how each serves, what it is called, and its role."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import THINK, plural
from pmqn.core.numbers import as_numbers
from pmqn.core.types import Array
from pmqn.core.wording.figures import in_full

ServerSpec = float | tuple[float, ...]

INFER = "infer"
MAX_SERVERS = 100_000
MAX_FALL = 1.0
"""Of Σ log(speed / lowest later speed). Up to it SPA errs at most about twice as much as with one server."""


@dataclass(frozen=True)
class Servers:
    """How each station serves: a number of servers, ``inf``, or its speeds with 1, 2, ... jobs."""

    spec: tuple[ServerSpec, ...]
    probe: bool = False
    """Whether the last station is the one that `with_delay` added."""
    names: tuple[str, ...] = field(default=(), compare=False)
    """Empty where the user gave bare arrays. They do not change G, so they take no part in equality."""
    inferred: tuple[int, ...] = ()
    """The stations whose number of servers a fit is to find. Until it has, `spec` gives each of them 1."""

    def __len__(self) -> int:
        return len(self.spec)

    def label(self, station: int | np.integer) -> str:
        """A station as a message calls it."""
        return repr(self.names[station]) if self.names else str(station)

    @cached_property
    def rates(self) -> Array:
        """(stations, depth) speeds with 1, 2, ... jobs. The last repeats; a delay station has ``inf``."""
        rows = [speeds_of(entry) for entry in self.spec]
        depth = max(map(len, rows))
        return np.array([np.pad(row, (0, depth - len(row)), mode="edge") for row in rows])

    @cached_property
    def peak_speeds(self) -> Array:
        """(stations,) the number of servers, or the highest speed."""
        return self.rates.max(axis=1)

    def with_counts(self, stations: Sequence[int], counts: Array) -> "Servers":
        """These stations, with nothing left to infer and real `counts` of servers at some of them."""
        given = dict(zip(stations, map(float, counts), strict=True))
        return replace(self, spec=tuple(given.get(k, old) for k, old in enumerate(self.spec)), inferred=())

    @cached_property
    def is_delay(self) -> Array:
        return np.isinf(self.rates[:, 0])

    @cached_property
    def is_think(self) -> Array:
        """The delay station named ``think``, or else all the delay stations. The rest make a response."""
        named = self.is_delay & np.array([name.lower() == THINK for name in self.names] or False)
        return named if named.any() else self.is_delay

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
        if self.has_delay:
            return self
        return Servers((*self.spec, math.inf), True, self.names and (*self.names, ""))

    def pad(self, demands: Array) -> Array:
        """`demands` with a row of zeros for the probe, if these stations have one."""
        return np.concatenate([demands, np.zeros_like(demands[:1])]) if self.probe else demands


def speeds_of(entry: ServerSpec) -> Array:
    if isinstance(entry, tuple):
        return np.array(entry)
    if entry == math.inf:
        return np.array([entry])
    return np.minimum(np.arange(1.0, math.ceil(entry) + 1), entry)


def is_infer(entry: object) -> bool:
    return isinstance(entry, str) and entry.strip().lower() == INFER


def cannot_infer(label: str) -> InputError:
    return InputError(
        f"{label} is 'infer', which only a fit to data can do. Give a number here, or in a model of your "
        "own a tensor."
    )


def check_server(entry: object, label: str) -> ServerSpec:
    """Check one station's entry in `servers`."""
    if is_infer(entry):
        raise cannot_infer(label)
    value = as_numbers(entry, label)
    if value.ndim == 0:
        count = float(value)
        if count != math.inf and not 1 <= count <= MAX_SERVERS:
            raise InputError(
                f"{label} is {in_full(count)}. Give a number from 1 to {MAX_SERVERS:,}, inf for a delay "
                "station, or a list of the station's speeds with 1, 2, ... jobs."
            )
        return count
    if value.ndim > 1 or not 1 <= value.size <= MAX_SERVERS:
        raise InputError(f"{label} must be a flat list of 1 to {MAX_SERVERS:,} speeds.")
    if (bad := ~(np.isfinite(value) & (value > 0))).any():
        raise InputError(
            f"{label} has a speed of {in_full(value[bad][0])} with {plural(bad.argmax() + 1, 'job')}, but a "
            "speed must be positive and finite."
        )
    return tuple(value.tolist())


@lru_cache(maxsize=256)
def _listed_servers(entries: tuple[object, ...]) -> Servers:
    return Servers(tuple(check_server(entry, f"servers[{k}]") for k, entry in enumerate(entries)))


def check_servers(servers: object, n_stations: int | None) -> Servers:
    """Check `servers`, and that it has an entry for each of `n_stations` where that is known."""
    if servers is None and n_stations is not None:
        return _listed_servers((1,) * n_stations)
    if not isinstance(servers, Servers):
        entries = servers.tolist() if hasattr(servers, "tolist") else servers
        if isinstance(entries, str) or not isinstance(entries, Sequence) or not entries:
            raise InputError("servers must be a sequence with one entry per station, such as [1, 4, np.inf].")
        try:
            servers = _listed_servers(tuple(entries))
        except TypeError:  # lists of speeds are not hashable
            servers = _listed_servers.__wrapped__(tuple(entries))
    if servers.inferred:
        raise cannot_infer(f"servers of station {servers.label(servers.inferred[0])}")
    if n_stations is not None and len(servers) != n_stations:
        raise InputError(f"servers has {len(servers)} entries, but there are {n_stations} stations.")
    return servers
