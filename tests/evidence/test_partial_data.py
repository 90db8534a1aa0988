import numpy as np
import pytest
from scipy import optimize

import pmqn
from tests.oracles import all_states, state_weights

DEMANDS = np.array([[1.0, 0.4], [0.3, 0.9], [0.5, 0.5], [4.0, 3.0]])
SERVERS = [1, 2, 1, np.inf]
ARGUMENTS = {"servers": SERVERS, "think_time": DEMANDS[3], "prior": "flat", "independent": True}


def draw(population, size, seed=0):
    return pmqn.sample_states(DEMANDS, population, SERVERS, size=size, rng=seed)


def brute_force_estimate(counts, observed, populations):
    """Maximise the sum, over each snapshot's possible completions, of their probabilities."""
    groups = []
    for population in np.unique(populations, axis=0):
        rows, space = (populations == population).all(axis=1), all_states(4, population)
        fits = ((counts[rows, None] == space).all(axis=3) | ~observed[rows, None]).all(axis=2)
        groups.append((space, fits.astype(float)))

    def cost(logs):
        demands = np.vstack([np.exp(logs).reshape(3, 2), DEMANDS[3]])
        weights = [state_weights(space, demands, SERVERS) for space, _ in groups]
        return -sum(
            np.log(fits @ weight / weight.sum()).sum()
            for (_, fits), weight in zip(groups, weights, strict=True)
        )

    return np.exp(optimize.minimize(cost, np.log(DEMANDS[:3]).ravel(), jac="3-point").x).reshape(3, 2)


def test_steps_in_load_and_unobserved_stations_match_brute_force():
    counts = np.concatenate([draw([2, 1], 150), draw([3, 2], 150, 1)])
    patterns = np.array([[1, 1, 1, 1], [1, 0, 0, 1], [0, 1, 1, 0], [1, 1, 0, 1]], bool)
    observed = patterns[np.arange(300) % 4]
    observed[149] = observed[150] = True
    masked = np.ma.array(counts, mask=np.repeat(~observed[:, :, None], 2, axis=2))
    fit = pmqn.fit_map(masked, **ARGUMENTS)
    np.testing.assert_allclose(
        fit.demands[:3], brute_force_estimate(counts, observed, counts.sum(axis=1)), rtol=1e-5
    )
    assert fit.info.n_dropped == 0
    assert any("2 different populations" in note for note in fit.info.notes)
    assert any("missed a station" in note for note in fit.info.notes)


def test_stations_never_observed_need_a_population():
    counts, observed = draw([3, 2], 3000), np.tile([True, False, False, True], (3000, 1))
    with pytest.raises(pmqn.InputError, match="Give population"):
        pmqn.fit_map(pmqn.States(counts, observed=observed), **ARGUMENTS)
    with pytest.warns(pmqn.PmqnWarning, match="cannot determine the demand of .* at 'station[12]'"):
        fit = pmqn.fit_map(
            pmqn.States(counts, observed=observed, population=[3, 2]), **ARGUMENTS | {"prior": "weak"}
        )
    np.testing.assert_allclose(fit.demands[0], DEMANDS[0], rtol=0.1)


@pytest.mark.parametrize("population", [None, [5, 4]])
def test_miscounted_snapshots_are_dropped_and_reported(population):
    counts, rng = draw([5, 4], 2000), np.random.default_rng(0)
    stray = (rng.random(2000) < 0.14) & (counts[:, 3, 0] > 0)
    noisy = counts.copy()
    noisy[stray, 3, 0] += rng.choice([-1, 1, 2], stray.sum())
    fit = pmqn.fit_map(pmqn.States(noisy, population=population), **ARGUMENTS)
    assert fit.info.n_dropped == stray.sum()
    assert f"Dropped {stray.sum()} of 2,000" in repr(fit)
    np.testing.assert_allclose(fit.demands, pmqn.fit_map(counts[~stray], **ARGUMENTS).demands)


def test_steps_of_one_job_are_not_taken_for_miscounts():
    fit = pmqn.fit_map(np.concatenate([draw([jobs, 2], 100, jobs) for jobs in range(1, 7)]), **ARGUMENTS)
    assert fit.info.n_dropped == 0


def test_a_wrong_population_is_refused():
    with pytest.raises(pmqn.InputError, match="has 5 jobs of class 'class0', but the population is 9"):
        pmqn.fit_map(pmqn.States(draw([5, 4], 10), population=[9, 4]), **ARGUMENTS)


def test_busy_jobs_alone_do_not_pass_for_a_closed_system():
    with pytest.warns(pmqn.PmqnWarning) as caught:
        pmqn.fit_map(draw([3, 2], 2000)[:, :3], total_demand=1)
    assert any("thinking jobs are not listed" in str(warning.message) for warning in caught)
