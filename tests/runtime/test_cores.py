import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pmqn
from pmqn.cli import main
from pmqn.runtime import cores


@pytest.mark.parametrize(("n_rows", "n_parts"), [(1, 1), (199, 1), (200, 2), (1001, 3)])
def test_each_row_comes_back_once_and_in_order(monkeypatch, n_rows, n_parts):
    monkeypatch.setattr(cores, "usable_cores", lambda: 3)
    rows, starts = np.arange(n_rows), set()

    def work(part):
        starts.add(rows[part][0])
        return rows[part], np.outer(rows[part], [1, 2])

    flat, wide = cores.by_rows(work, n_rows)
    assert_array_equal(flat, rows)
    assert_array_equal(wide[:, 1], 2 * rows)
    assert len(starts) == n_parts


def test_an_error_in_another_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: 2)

    def work(part):
        if threading.current_thread() is not threading.main_thread():
            raise MemoryError
        return (np.zeros(400)[part],)

    with pytest.raises(MemoryError):
        cores.by_rows(work, 400)


def test_forecasts_do_not_depend_on_the_cores(monkeypatch):
    fit = pmqn.fit_map(pmqn.demo_load_test(), random_seed=0)
    answers = []
    for count in (1, 3):
        monkeypatch.setattr(cores, "usable_cores", lambda count=count: count)
        both = pmqn.predict(fit, 40, percentile=95), pmqn.predict(fit, arrival_rate=20, percentile=95)
        answers.append([[one.response_time.draws, one.percentile.draws] for one in both])
    assert_array_equal(*answers)


def test_a_command_gives_the_same_draws_on_one_core_and_two(fit_command, monkeypatch):
    draws = []
    for count in (1, 2):
        monkeypatch.setattr("pmqn.cli.fit.cores_for_chains", lambda count=count: count)
        assert main([*fit_command, "--seed", "0", "--draws", "100", "--out", f"{count}.nc"]) == 0
        draws.append(pmqn.load_fit(f"{count}.nc")["posterior"]["demands"].values)
    assert_array_equal(*draws)
