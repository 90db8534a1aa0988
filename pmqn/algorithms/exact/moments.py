"""MoM, the method of moments (Casale 2011): exact, at a cost of the order of N² log N.

G(v, s) is the constant with v_k extra copies of queue k and one job of class s fewer; s = 0 takes none
away. With m_k copies in all, the convolution and population equations are

    G(v + e_k, 0) = G(v, 0) + Σ_r θ_kr G(v + e_k, r)
    N_r G(v, 0) = σ_r G(v, r) + Σ_k m_k θ_kr G(v + e_k, r).

Classes are filled one after another. While class c fills, the basis is G(v, s) for |v| ≤ c and s < c.
Class c's population equation gives the part with |v| < c from the basis with one job fewer. The other
equations are then a square system for |v| = c, whose matrix does not depend on the population. It is
block triangular, with a block for each set of queues that have extra copies.

The recursion is unstable in floating point, so it runs on the whole numbers G Π_r N_r!. Zero or
proportional demands can make the matrix singular. The demands are then moved by less than 2^−90 of their
class's largest, which moves log G by less than N (N + K) 2^−90.
"""

import math
import random
from collections import Counter
from itertools import combinations, combinations_with_replacement, product
from typing import NamedTuple, cast

from flint import fmpq_mat, fmpz, fmpz_mat

from pmqn.algorithms.budget import LIMIT, check_work
from pmqn.algorithms.exact.integers import IntegerNetwork, as_integers
from pmqn.algorithms.scaled import scale
from pmqn.core.errors import NumericalError
from pmqn.core.network import Network

NUDGE_BITS = 16
NUDGED_DEMAND_BITS = 91 + NUDGE_BITS

Copies = tuple[int, ...]
Basis = dict[Copies, list[fmpz]]


class Block(NamedTuple):
    """The equations for the v that are positive at `copied`: `top` has |v| = c, and `edge` |v| = c − 1."""

    copied: tuple[int, ...]
    top: list[Copies]
    edge: list[Copies]
    inverse: fmpz_mat
    denominator: fmpz


def evaluate(network: Network) -> float:
    # The last class pays for the largest system at each of its jobs, so the smallest goes last.
    order = (-network.population).argsort(kind="stable")
    whole = as_integers(Network(network.demands[:, order], network.population[order], network.servers))
    if not whole.theta:
        return scale(network).log_g_of_delays()
    identical = Counter(whole.theta)
    whole = whole._replace(theta=list(identical))
    for candidate in (whole, _nudge(whole)):
        check_work("mom", _work(candidate))
        try:
            systems = [_factorise(candidate, list(identical.values()), c) for c in range(len(order))]
        except ZeroDivisionError:
            continue
        return candidate.log_g(_recursion(candidate, list(identical.values()), systems))
    raise NumericalError("method='mom' met a singular system of equations. Use method=\"auto\".")


def _nudge(network: IntegerNetwork) -> IntegerNetwork:
    extra = [max(NUDGED_DEMAND_BITS - demand.bit_length(), 0) for demand in network.largest_demands()]
    generator = random.Random(0)
    return IntegerNetwork(
        [
            tuple((d << e) + generator.randrange(1, 2**NUDGE_BITS) for d, e in zip(row, extra, strict=True))
            for row in network.theta
        ],
        [think_time << e for think_time, e in zip(network.sigma, extra, strict=True)],
        network.population,
        [shift + e for shift, e in zip(network.shifts, extra, strict=True)],
    )


def _work(network: IntegerNetwork) -> int:
    """Nanoseconds, roughly: each block's inverse, then its product and the sums around it at every job."""
    n_queues = len(network.theta)
    demand_words = 1 + max(network.largest_demands()).bit_length() // 64
    work = placed = 0
    for c, jobs in enumerate(network.population, start=1):
        placed += jobs
        value_words = placed * demand_words
        work += (jobs + 1) * c * n_queues * math.comb(n_queues + c - 1, n_queues) * (600 + 8 * value_words)
        for n_copied in range(1, min(c, n_queues) + 1):
            order = c * math.comb(c - 1, n_copied - 1)
            words = order * demand_words
            per_entry = order * words * (8 + demand_words) + (jobs + 1) * (400 + words * value_words // 2)
            work += math.comb(n_queues, n_copied) * order**2 * per_entry
        if work > LIMIT:
            break
    return work


def _change(v: Copies, k: int, by: int) -> Copies:
    return (*v[:k], v[k] + by, *v[k + 1 :])


def _spread(n_queues: int, copied: tuple[int, ...], size: int) -> list[Copies]:
    """Every v that sums to `size` and is positive at exactly the queues `copied`."""
    if size < len(copied):
        return []
    choices = combinations_with_replacement(copied, size - len(copied))
    return [tuple((copied + choice).count(k) for k in range(n_queues)) for choice in choices]


def _factorise(network: IntegerNetwork, copies: list[int], n_full: int) -> list[Block]:
    """The system that holds once `n_full` classes are full, as its blocks in the order of solution."""
    theta, width, blocks = network.theta, n_full + 1, []
    for n_copied in range(min(width, len(theta)), 0, -1):
        for copied in combinations(range(len(theta)), n_copied):
            top, edge = _spread(len(theta), copied, width), _spread(len(theta), copied, n_full)
            column = {v: i * width for i, v in enumerate(top)}
            matrix = fmpz_mat(len(top) * width, len(top) * width)
            for row, (v, k) in enumerate(product(top, copied)):
                for s, entry in enumerate([1, *(-demand for demand in theta[k][:n_full])]):
                    matrix[row, column[v] + s] = entry
            for row, (v, r) in enumerate(product(edge, range(n_full)), start=len(top) * n_copied):
                for k in copied:
                    matrix[row, column[_change(v, k, 1)] + r + 1] = (copies[k] + v[k]) * theta[k][r]
            inverse, denominator = cast(fmpq_mat, matrix.inv()).numer_denom()
            blocks.append(Block(copied, top, edge, inverse, denominator))
    return blocks


def _solve_block(
    network: IntegerNetwork, copies: list[int], block: Block, c: int, jobs: int, basis: Basis, before: Basis
) -> None:
    """Add the block's constants to `basis`, which has `jobs` of class `c`; `before` has one fewer."""
    theta, sigma, population, _ = network
    known = [
        basis[_change(v, k, -1)][0] + (jobs * theta[k][c] * before[v][0] if jobs else 0)
        for v, k in product(block.top, block.copied)
    ]
    for v in block.edge:
        outside = [(k, basis[_change(v, k, 1)]) for k in range(len(theta)) if not v[k]]
        for r in range(c):
            solved = sum(copies[k] * theta[k][r] * values[r + 1] for k, values in outside)
            known.append(population[r] * basis[v][0] - sigma[r] * basis[v][r + 1] - solved)
    values = [x // block.denominator for x in (block.inverse * fmpz_mat(len(known), 1, known)).entries()]
    basis |= {v: values[i * (c + 1) : (i + 1) * (c + 1)] for i, v in enumerate(block.top)}


def _recursion(network: IntegerNetwork, copies: list[int], systems: list[list[Block]]) -> fmpz:
    theta, sigma, population, _ = network
    original = (0,) * len(theta)
    basis: Basis = {original: [fmpz(1)]}
    for c, blocks in enumerate(systems):
        above = {
            v: [((copies[k] + v[k]) * demands[c], _change(v, k, 1)) for k, demands in enumerate(theta)]
            for v in basis
        }
        before: Basis = {}
        for jobs in range(population[c] + 1):
            if jobs:
                before = basis
                basis = {
                    v: [
                        sigma[c] * before[v][s] + sum(w * before[u][s] for w, u in terms)
                        for s in range(c + 1)
                    ]
                    for v, terms in above.items()
                }
            for block in blocks:
                _solve_block(network, copies, block, c, jobs, basis, before)
        basis = {v: [*values, population[c] * before[v][0]] for v, values in basis.items()}
    return basis[original][0]
