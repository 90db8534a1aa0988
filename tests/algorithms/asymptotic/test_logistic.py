"""LE against the paper's two formulas, transcribed as printed."""

import numpy as np
import pytest
from scipy.special import gammaln

import pmqn


def printed_without_delay(theta, N, epsilon):
    K, total = len(theta), N.sum()
    eta = total + K * (1 + epsilon * total)
    u = np.full(K, 1 / K)
    for _ in range(20_000):
        u = (1 + epsilon * total + u * (theta @ (N / (u @ theta)))) / eta
    A = ((theta * N / (u @ theta) ** 2) @ theta.T - eta) * np.outer(u, u)
    np.fill_diagonal(A, 0)
    np.fill_diagonal(A, -A.sum(axis=1))
    return (
        gammaln(eta)
        - gammaln(N + 1).sum()
        - K * gammaln(1 + epsilon * total)
        + 0.5 * ((K - 1) * np.log(2 * np.pi) - np.linalg.slogdet(A[:-1, :-1])[1])
        + N @ np.log(u @ theta)
        + (1 + epsilon * total) * np.log(u).sum()
    )


def printed_with_delay(theta, sigma, N, epsilon):
    K, total = len(theta), N.sum()
    c = 1 + epsilon * total
    eta = total + K * c
    u, v = np.full(K, 1 / K), eta
    for _ in range(20_000):
        xi = N / (sigma + v * u @ theta)
        u, v = (c + u * ((sigma + v * theta) @ xi)) / eta, eta - xi @ sigma
        u /= u.sum()
    hat = sigma + v * theta
    A = ((hat * xi**2 / N) @ hat.T - eta) * np.outer(u, u)
    np.fill_diagonal(A, 0)
    np.fill_diagonal(A, -A.sum(axis=1))
    A[-1, :] = A[:, -1] = v * u * (hat @ (xi**2 / N * (u @ theta)) - theta @ xi)
    A[-1, -1] = v * (1 - (xi**2 / N * sigma) @ (u @ theta))
    return (
        K * c * np.log(v)
        - v
        - gammaln(N + 1).sum()
        - K * gammaln(c)
        + 0.5 * (K * np.log(2 * np.pi) - np.linalg.slogdet(A)[1])
        + N @ np.log(sigma + v * u @ theta)
        + c * np.log(u).sum()
    )


@pytest.mark.parametrize("shape", [(1, 2), (3, 3), (6, 2), (2, 7), (9, 9)])
@pytest.mark.parametrize("epsilon", [0, 1e-10, 0.05])
def test_equals_the_printed_theorems(shape, epsilon):
    rng = np.random.default_rng(shape)
    theta, sigma, N = rng.random(shape), 5 * rng.random(shape[1]), rng.integers(1, 20, shape[1])
    assert pmqn.log_g(theta, N, method="le", epsilon=epsilon) == pytest.approx(
        printed_without_delay(theta, N, epsilon), abs=1e-9
    )
    servers = [1] * shape[0] + [np.inf]
    assert pmqn.log_g(np.vstack([theta, sigma]), N, servers, method="le", epsilon=epsilon) == pytest.approx(
        printed_with_delay(theta, sigma, N, epsilon), abs=1e-9
    )


@pytest.mark.parametrize("method", ["le", "spa"])
def test_a_million_jobs(method):
    # One bottleneck holds nearly every job, and the others are M/M/1 queues at their relative load.
    demands = np.array([[1.0], [0.5], [0.25]])
    value, gradient = pmqn.log_g_and_grad(demands, [10**6], method=method)
    assert value == pytest.approx(np.log(2 * 4 / 3), abs=0.25)
    np.testing.assert_allclose((demands * gradient)[1:, 0], [1, 1 / 3], rtol=1e-3)


@pytest.mark.parametrize("method", ["le", "spa"])
def test_converges_on_wild_networks(method):
    rng = np.random.default_rng(0)
    for _ in range(1500):
        K, R = rng.integers(1, 14, 2)
        spread = rng.choice([0, 0.5, 2, 9])
        demands = 10 ** rng.uniform(-spread, spread, (K, R)) * (rng.random((K, R)) > rng.choice([0, 0.5]))
        demands[0] += 1e-9
        population = np.floor(10 ** rng.uniform(-0.3, rng.choice([2, 6]), R))
        servers = rng.choice([1, 1, np.inf] + ([2, 16, 200] if method == "spa" else []), K)
        _, gradient = pmqn.log_g_and_grad(demands, population, servers, method=method)
        np.testing.assert_allclose((demands * gradient).sum(axis=0), population, rtol=1e-6)


def test_saddle_point_is_close_with_several_servers():
    demands = np.array([[0.3, 0.2], [0.5, 0.7], [1.0, 1.3], [2.5, 2.0], [4.0, 3.0]])
    arguments = demands, [20, 15], [1, 2, 4, 8, np.inf]
    value, gradient = pmqn.log_g_and_grad(*arguments, method="spa")
    exact_value, exact_gradient = pmqn.log_g_and_grad(*arguments, method="ca")
    assert value == pytest.approx(exact_value, abs=0.08)
    np.testing.assert_allclose(gradient, exact_gradient, rtol=0.03)
