"""A network in whole numbers, for the methods that work in exact or multiple precision."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from flint import arb, ctx, fmpz

from pmqn.core.network import Network

_PRECISION_LOCK = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work with `bits` of precision. FLINT has one setting for all threads, so they take turns."""
    with _PRECISION_LOCK, ctx.workprec(bits):
        yield


class IntegerNetwork(NamedTuple):
    """Demands θ at the queues in use and think times σ, with class r multiplied by 2^`shifts`[r]."""

    theta: list[tuple[int, ...]]
    sigma: list[int]
    population: list[int]
    shifts: list[int]

    def largest_demands(self) -> list[int]:
        return [max(column) for column in zip(*self.theta, self.sigma, strict=True)]

    def log_g(self, labelled: arb | fmpz) -> float:
        """The original network's log G, from this one's G Π_r N_r!"""
        with precision(192):
            value = arb(labelled).log()
            for jobs, shift in zip(self.population, self.shifts, strict=True):
                value -= arb(jobs + 1).lgamma() + jobs * shift * arb(2).log()
            return float(value)


def as_integers(network: Network) -> IntegerNetwork:
    """Every float is a whole number times a power of two, so nothing is rounded."""
    columns, shifts = [], []
    for column in network.demands.T.tolist():
        ratios = [demand.as_integer_ratio() for demand in column]
        common = max(denominator for _, denominator in ratios)
        whole = [numerator * (common // denominator) for numerator, denominator in ratios]
        divisor = math.gcd(*whole)
        spare_bits = (divisor & -divisor).bit_length() - 1
        columns.append([demand >> spare_bits for demand in whole])
        shifts.append(common.bit_length() - 1 - spare_bits)
    rows = list(zip(zip(*columns, strict=True), network.servers.is_delay, strict=True))
    theta = [row for row, is_delay in rows if any(row) and not is_delay]
    sigma = [sum(row[r] for row, is_delay in rows if is_delay) for r in range(len(columns))]
    return IntegerNetwork(theta, sigma, network.population.tolist(), shifts)
