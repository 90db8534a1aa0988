"""A `MapFit` restored from its file, so that a rerun of `fit_many` returns what the first run did."""

from typing import Any

from pmqn.core.network import Array, as_generator, check_count
from pmqn.fitting.map import MapFit
from pmqn.results.info import draws_of, estimates_of


class SavedMapFit(MapFit):
    """The estimate and its 95% intervals are the stored ones. All else comes from the stored draws."""

    def __init__(self, groups: dict[str, Any]) -> None:
        self._groups = groups
        info, demands, _, _ = estimates_of(groups, 0.95)
        self._describe(info, demands)

    def interval(self, probability: float = 0.95) -> tuple[Array, Array]:
        return estimates_of(self._groups, probability)[2:]

    def draws(self, size: int = 4000, *, rng: Any = None) -> Array:
        stored, size = draws_of(self._groups).demands, check_count(size, "size", 1)
        return as_generator(rng).choice(stored, size, replace=size > len(stored))
