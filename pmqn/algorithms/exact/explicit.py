"""The explicit sums for G (Casale 2017, Section 3.2): exact, in constant space.

With g_t the single-class constant for N jobs and the demands θ t, `formula` is one of

    "classes"   Π N_r! G = Σ_{0≤t≤N} (−1)^(N−|t|) Π_r C(N_r, t_r) g_t
    "stations"  Π N_r! G = Σ_{|h|≤N} (−1)^(N−|h|) C(N + K − 1, N − |h|) Π_r (Σ_k h_k θ_kr)^N_r
    "single"    G = Σ_k θ_k^(N+K−1) / Π_{i≠k} (θ_k − θ_i), for one class

Wherever single-class demands repeat, the formula of Bertozzi and McKenna (1993) takes the place of the
last. The paper has no think times here; the functions below say how each sum takes them.

The terms alternate, so they are added in ball arithmetic, which bounds the rounding error. The precision
rises until that bound is below the last bit of a float.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import combinations_with_replacement, pairwise, product
from operator import mul

from flint import arb, arb_poly

from pmqn.algorithms.budget import check_work
from pmqn.algorithms.exact.integers import IntegerNetwork, as_integers, precision
from pmqn.core.errors import InputError, MethodError
from pmqn.core.network import Network

ACCURATE_BITS = 60


def evaluate(network: Network, *, formula: str | None = None) -> float:
    """`formula` is "classes", "stations" or "single"; by default, the one with the fewest operations."""
    whole = as_integers(network)
    operations = _count_operations(whole)
    if formula is None:
        formula = min(operations, key=operations.__getitem__)
    elif not isinstance(formula, str) or formula not in _SUMS:
        raise InputError(f'formula is {formula!r}, but must be "classes", "stations" or "single".')
    elif formula not in operations:
        raise MethodError('formula="single" is for one class. Use formula="classes" or "stations".')

    bits = 128 if formula == "single" else 128 + 3 * sum(whole.population)
    while True:
        nanoseconds = 700 + int(4 * (bits / 64) ** 1.6)
        check_work("explicit", operations[formula] * nanoseconds)
        with precision(bits):
            total = _SUMS[formula](whole)
        if total.rel_accuracy_bits() >= ACCURATE_BITS:
            return whole.log_g(total)
        bits *= 2


def _count_operations(network: IntegerNetwork) -> dict[str, int]:
    n_queues = len(network.theta)
    n_classes = len(network.sigma)
    n_jobs = sum(network.population)
    has_delay = any(network.sigma)
    power = n_jobs.bit_length()
    single = (1 + n_queues * (n_queues + power)) * (n_jobs + 1 if has_delay and n_queues else 1)
    n_points = math.comb(n_jobs + n_queues + has_delay, n_queues + has_delay)
    counts = {
        "classes": math.prod(jobs + 1 for jobs in network.population) * (single + n_classes),
        "stations": n_points * n_classes * power + has_delay * n_jobs**3 // 6,
    }
    return {"single": single, **counts} if n_classes == 1 else counts


def _closed_form(copies: Counter[int], n_jobs: int) -> arb:
    """The single-class G for queues with `copies`[θ] = m of each positive demand θ.

    Demand j adds (−1)^(m_j−1) θ_j^(N+K−m_j) / Π_{k≠j} (θ_j − θ_k)^m_k, times the coefficient of x^(m_j−1)
    in (1 + x)^−(N+1) Π_{k≠j} (1 − x θ_k / (θ_j − θ_k))^−m_k. That is 1 for a demand that does not repeat.
    """
    total = arb(0)
    for demand, m in copies.items():
        others = [(other, count) for other, count in copies.items() if other != demand]
        term = arb(demand) ** (n_jobs + copies.total() - m)
        term /= math.prod((demand - other) ** count for other, count in others)
        if m > 1:
            series = arb_poly([(-1) ** i * math.comb(n_jobs + i, i) for i in range(m)])
            for other, count in others:
                ratio = arb(other) / (demand - other)
                series *= arb_poly([math.comb(count + i - 1, i) * ratio**i for i in range(m)])
                series = series.truncate(m)
            term *= (-1) ** (m - 1) * series[m - 1]
        total += term
    return total


def _single_class(demands: list[int], think_time: int, n_jobs: int) -> arb:
    """The single-class G. A think time σ makes it Σ_n σ^n / n! G(N − n)."""
    copies = Counter(demand for demand in demands if demand)
    if not copies:
        return arb(think_time) ** n_jobs / arb.fac_ui(n_jobs)
    total, weight = arb(0), arb(1)
    for thinking in range(n_jobs + 1 if think_time else 1):
        total += weight * _closed_form(copies, n_jobs - thinking)
        weight = weight * think_time / (thinking + 1)
    return total


def _one_class(network: IntegerNetwork) -> arb:
    (n_jobs,), (think_time,) = network.population, network.sigma
    return arb.fac_ui(n_jobs) * _single_class([row[0] for row in network.theta], think_time, n_jobs)


def _over_classes(network: IntegerNetwork) -> arb:
    """A think time enters g_t as σ·t."""
    theta, sigma, population, _ = network
    n_jobs = sum(population)
    total = arb(0)
    signed = [[(-1) ** (jobs - t) * arb.bin_uiui(jobs, t) for t in range(jobs + 1)] for jobs in population]
    for t in product(*(range(jobs + 1) for jobs in population)):
        constant = _single_class([sum(map(mul, row, t)) for row in theta], sum(map(mul, sigma, t)), n_jobs)
        total += math.prod(map(list.__getitem__, signed, t), start=constant)
    return total


def _splits(n_jobs: int, n_parts: int) -> Iterator[list[int]]:
    if n_parts:
        for cuts in combinations_with_replacement(range(n_jobs + 1), n_parts - 1):
            yield [high - low for low, high in pairwise((0, *cuts, n_jobs))]
    elif n_jobs == 0:
        yield []


def _over_stations(network: IntegerNetwork) -> arb:
    """Think times add h_0 σ_r to each factor, and a sum over the n ≥ h_0 jobs that think.

    The binomial becomes Σ_n C(N − n + K − 1, N − n − |h|) / (h_0! (n − h_0)!), and h_0 counts in the sign.
    """
    theta, sigma, population, _ = network
    n_jobs = sum(population)
    n_queues = len(theta)
    total = arb(0)
    columns = [[row[r] for row in theta] for r in range(len(sigma))]
    most_thinking = n_jobs if any(sigma) else 0
    for h0 in range(most_thinking + 1):
        for size in range(n_jobs - h0 + 1):
            weight, level = arb(0), arb(0)
            for n in range(h0, min(most_thinking, n_jobs - size) + 1):
                spare = n_jobs - n - size
                ways = arb.bin_uiui(n_jobs - n + n_queues - 1, spare) if spare else 1
                weight += ways / arb.fac_ui(n - h0)
            for h in _splits(size, n_queues):
                level += math.prod(
                    arb(h0 * think_time + sum(map(mul, column, h))) ** jobs
                    for column, think_time, jobs in zip(columns, sigma, population, strict=True)
                )
            total += (-1) ** (n_jobs - h0 - size) * weight * level / arb.fac_ui(h0)
    return total


_SUMS: dict[str, Callable[[IntegerNetwork], arb]] = {
    "classes": _over_classes,
    "stations": _over_stations,
    "single": _one_class,
}
