"""log G against plain NumPy, LINE, and against the linear algebra that it cannot do without."""

import numba
import numpy as np

import pmqn
from benchmarks.speed import plain_le
from benchmarks.speed.timing import Row, duration, networks, race


def ours(method, n_classes, jobs):
    population = np.full(n_classes, jobs)
    return lambda demands: pmqn.log_g_and_grad(demands, population, method=method)[0]


def run_numpy():
    population, inputs, own = np.full(32, 40.0), networks(32, 32, 20), ours("le", 32, 40)
    gap = max(abs(own(demands) - plain_le.log_g(demands, population)) for demands in inputs)
    if gap > 1e-5:
        raise SystemExit(f"The plain LE differs by {gap:g}.")
    fast, slow = race((own, inputs * 10), (lambda demands: plain_le.log_g(demands, population), inputs))
    yield Row(
        "LE value and gradient against the paper's LE in vectorised NumPy, value only, K = R = 32, N_r = 40",
        "200×",
        f"{slow / fast:,.0f}× ({duration(fast)} against {duration(slow)}; answers within {gap:.0e})",
        slow / fast >= 200,
    )


def against_line(what, size, target, method, call_line, tolerance, n_networks):
    population, inputs, own = np.full(size, 40.0), networks(size, size, 200), ours(method, size, 40)

    def line(demands):
        with np.errstate(over="ignore"):  # it also returns G itself
            return call_line(demands, population)[1]

    gap = max(abs(own(demands) - line(demands)) for demands in inputs[:n_networks])
    if gap > tolerance:
        raise SystemExit(f"{what}: the answers differ by {gap:g}.")
    fast, slow = race(
        (own, inputs[:n_networks] * (200 // n_networks)),
        (line, inputs[:n_networks]),
        rounds=3 if size > 3 else 15,
    )
    measured = f"{slow / fast:,.0f}× ({duration(fast)} against {duration(slow)}; answers within {gap:.0e})"
    return Row(what, f"{target:,}×", measured, slow / fast >= target)


def run_line():
    from line_solver.api.pfqn import pfqn_le, pfqn_nc

    def default(demands, population):
        return pfqn_nc(demands, population, method="default")

    yield against_line(
        "LE value and gradient against `pfqn_le`'s value, K = R = 3, N_r = 40",
        3,
        300,
        "le",
        pfqn_le,
        1e-5,
        20,
    )
    yield against_line("The same, K = R = 32", 32, 50_000, "le", pfqn_le, 1e-4, 4)
    yield against_line(
        "Exact value and gradient against `pfqn_nc`, K = R = 3, N_r = 40", 3, 100, "exact", default, 1e-2, 20
    )


@numba.njit
def gram_and_cholesky(matrix):
    return np.linalg.cholesky(matrix @ matrix.T)[0, 0]


def run_hardware():
    inputs = networks(64, 64, 40)
    own, least = race((ours("le", 64, 64), inputs), (gram_and_cholesky, inputs), rounds=40)
    measured = f"{own / least:.1f}× ({duration(own)} against {duration(least)})"
    yield Row(
        "LE value and gradient against one Gram product and its Cholesky factor, K = R = 64, N_r = 64",
        "10× or less",
        measured,
        own / least <= 10,
    )
    for name, shape in (("K, at R = 4", lambda n: (n, 4)), ("R, at K = 4", lambda n: (4, n))):
        small, large = race(*((ours("le", shape(n)[1], 40), networks(*shape(n), 40)) for n in (250, 1000)))
        measured = f"{large / small:.1f}× ({duration(small)} to {duration(large)})"
        yield Row(f"LE from 250 to 1,000 in {name}", "linear: 4×", measured, large / small <= 4.4)
