import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import pmqn
from pmqn.evidence.load_levels import gather_levels
from pmqn.fitting.load_tests.draws import draw_curve
from pmqn.load_curve import limits
from pmqn.load_curve.coordinates import LOG_DENSITY, Coordinates, value_and_gradient
from pmqn.load_curve.density import POSITION, VARIANCE, WALK, evaluate

TWO_CLASSES = pd.DataFrame(
    {
        "level": [0, 0, 1, 1, 2, 2],
        "class": ["a", "b"] * 3,
        "users": [5, 5, 30, 10, 40, 60],
        "throughput": [4.6, 2.3, 26.5, 4.5, 29, 24],
        "response_time": [0.08, 0.14, 0.12, 0.2, 0.35, 0.5],
        "utilization_db": [0.1, 0.1, 0.55, 0.55, 0.8, 0.8],
        "servers_system": [2, 2, 2, 2, 3, 3],
    }
)


@pytest.mark.parametrize("output", [LOG_DENSITY, 0])
@pytest.mark.parametrize("test", [pmqn.demo_load_test, lambda: pmqn.read_load_test(TWO_CLASSES)])
def test_the_gradient_is_that_of_the_value(test, output):
    problem, rng = gather_levels(test(), None, None).problem, np.random.default_rng(0)
    n = problem.n_parameters
    root = 0.3 * np.eye(n) + 0.02 * rng.normal(size=(n, n))
    arguments = Coordinates(np.zeros(n), root, np.array([0.1, -0.2, 0.1, 0.3, -1])), problem, output
    z = rng.normal(size=n)
    steps = [[value_and_gradient(z + h * row, *arguments)[0] for row in np.eye(n)] for h in (1e-5, -1e-5)]
    np.testing.assert_allclose(value_and_gradient(z, *arguments)[1], np.subtract(*steps) / 2e-5, 1e-4, 1e-5)


def test_the_filter_and_its_draws_are_those_of_the_dense_normal():
    levels = gather_levels(pmqn.demo_load_test(), None, None)
    problem, free = levels.problem, np.zeros((2, 8))
    free[1, WALK] = 1.5
    positions, densities = problem.levels[:, POSITION] - problem.levels[0, POSITION], []
    for row in free:
        found = evaluate(row + 0j, problem, np.empty((8, 4)), True)
        walk, scatter, residuals = *found.figures[3:5].real, found.filtered[:, 0].real
        prior = walk**2 * np.minimum.outer(positions, positions)
        covariance = prior + np.diag(problem.levels[:, VARIANCE] + scatter**2)
        dense = stats.multivariate_normal(cov=covariance).logpdf(residuals) - row @ row / 2
        densities.append((found.log_density.real, dense))
    assert np.subtract(*densities)[0] == pytest.approx(np.subtract(*densities)[1])
    paths = draw_curve(levels, np.tile(free[1], (3000, 1)), np.random.default_rng(0)).error[:, levels.order]
    gain = prior @ np.linalg.inv(covariance)
    np.testing.assert_allclose(paths.mean(axis=0), gain @ residuals, atol=2e-3)
    np.testing.assert_allclose(paths.var(axis=0), np.diag(prior - gain @ prior), rtol=0.1)


def test_the_tightest_limit_and_the_others_together_have_the_independent_priors():
    centres, errors, rng = np.array([0, 1.0, 1.4]), np.array([0, 0.1, 0.3]), np.random.default_rng(0)
    grid, hazards = np.linspace(-8, 4, 6001), np.empty((6001, 3), complex)
    logs = [
        limits.log_prior(z + 0j, 0.0, centres + 0j, errors, row) for z, row in zip(grid, hazards, strict=True)
    ]
    density = limits.LOGISTIC * np.exp(np.real(logs))
    assert integrate.trapezoid(density, grid) == pytest.approx(1, abs=1e-3)
    rows = rng.choice(len(grid), 4000, p=density / density.sum())
    drawn = limits.draw_limits(grid[rows], 0.0, np.tile(centres, (4000, 1)), errors, hazards[rows].real, rng)
    unmeasured = (
        np.arcsinh((drawn[:, 0] - limits.CENTRE) / limits.WIDTH) / limits.GROWTH - limits.MEASURED_SHIFT
    )
    for scores in (unmeasured, *((drawn[:, 1:] - centres[1:]) / errors[1:]).T):
        shares = stats.logistic.cdf(limits.LOGISTIC * scores)
        np.testing.assert_allclose(np.quantile(shares, [0.1, 0.5, 0.8]), [0.1, 0.5, 0.8], atol=0.03)
