import json
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import loky
import numpy as np
import pandas as pd
import pytest

import pmqn
from pmqn.cli import main
from pmqn.fitting.many import api
from pmqn.fitting.many.workers import DIED, run_all

SERVERS = [1, np.inf]
OPTIONS = {"servers": SERVERS, "think_time": 4, "checks": False}
POPULATION = {"a": 4, "b": 3, "c": 2}


def dataset(seed, size=200):
    return pmqn.sample_states([[1.0 + seed], [4.0]], [3], SERVERS, size=size, rng=seed)


def test_results_do_not_depend_on_the_executor_or_the_order():
    distributed = pytest.importorskip("distributed")
    datasets, options = {"a": dataset(0), "b": dataset(1)}, OPTIONS | {"chains": 1, "draws": 600, "tune": 200}
    local = pmqn.fit_many(datasets, **options)
    with ThreadPoolExecutor(2) as threads:
        threaded = pmqn.fit_many(dict(reversed(datasets.items())), executor=threads, **options)
    with (
        distributed.LocalCluster(
            n_workers=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        cluster.get_client() as client,
    ):
        on_dask = pmqn.fit_many(datasets, executor=client.get_executor(), **options)
    for name, truth in (("a", 1), ("b", 2)):
        draws = [outcomes[name].fit["posterior"]["demands"].values for outcomes in (local, threaded, on_dask)]
        np.testing.assert_array_equal(draws[0], draws[1])
        np.testing.assert_array_equal(draws[0], draws[2])
        assert draws[0][..., 0, 0].mean() == pytest.approx(truth, rel=0.2)


class Recording(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(1)
        self.sizes = []

    def submit(self, function, job):
        self.sizes.append(len(pickle.dumps(job)))
        return super().submit(function, job)


def test_what_a_worker_gets_does_not_grow_with_the_trace():
    with Recording() as executor:
        pmqn.fit_many([dataset(0, 20_480), dataset(0, 1_024_000)], executor=executor, map=True, **OPTIONS)
    assert executor.sizes[1] < 1.01 * executor.sizes[0] < 500_000


def test_a_bad_file_loses_nothing_and_a_rerun_skips_what_is_done(tmp_path):
    datasets = {"../a": dataset(0), "bad": tmp_path / "missing.csv", "b": (dataset(1), {"think_time": 8})}

    def run():
        with Recording() as executor, pytest.warns(pmqn.PmqnWarning, match="1 of 3 fits failed"):
            return pmqn.fit_many(
                datasets, executor=executor, map=True, out=tmp_path / "fits", **OPTIONS
            ), len(executor.sizes)

    (first, n_first), (second, n_second) = run(), run()
    assert "no such file" in first["bad"].error
    assert first["b"].fit.demands[1, 0] == 8
    assert (n_first, n_second, second["b"].skipped) == (2, 0, True)
    assert pmqn.summary(second["../a"].fit).rows() == pmqn.summary(first["../a"].fit).rows()
    np.testing.assert_array_equal(second["b"].demands, first["b"].demands)
    fresh, saved = first["b"].fit, second["b"].fit
    assert isinstance(saved, pmqn.MapFit) and saved.converged and repr(saved) == repr(fresh)
    np.testing.assert_allclose(saved.interval(0.8), fresh.interval(0.8), rtol=0.01)
    throughputs = [pmqn.predict(fit, [5]).throughput.estimate for fit in (saved, fresh)]
    np.testing.assert_allclose(*throughputs, rtol=0.01)
    assert first["../a"].path.parent == tmp_path / "fits"
    datasets["../a"] = dataset(2)
    assert [outcome.skipped for outcome in run()[0].values()] == [False, False, True]


@pytest.mark.parametrize("own_pool", [True, False])
def test_a_killed_worker_loses_no_other_result(own_pool):
    def square_or_die(value):
        return os._exit(1) if value == 2 else value**2

    tasks = [(str(value), value) for value in range(7)]
    if own_pool:
        results = list(run_all(square_or_die, tasks, None, len(tasks)))
    else:
        with loky.ProcessPoolExecutor(1) as executor, pytest.warns(pmqn.PmqnWarning, match="executor broke"):
            results = list(run_all(square_or_die, tasks, executor, len(tasks)))
    assert sorted((name, result, error and str(error)) for name, result, error in results) == [
        (name, None, DIED) if value == 2 else (name, value**2, None) for name, value in tasks
    ]


@pytest.mark.parametrize("think_time", [{"a": 4, "B": 3}, [4, 3]])
def test_a_class_may_be_absent_from_some_data_sets(think_time):
    alone = pmqn.States(dataset(0), ["cpu", "think"], ["a"])
    empty = pmqn.States(np.dstack([alone.counts, 0 * alone.counts]), alone.stations, ["a", "b"])
    datasets = {"empty": empty} | ({"alone": alone} if isinstance(think_time, dict) else {})
    with ThreadPoolExecutor(1) as executor:
        outcomes = pmqn.fit_many(datasets, executor=executor, map=True, think_time=think_time, checks=False)
    for outcome in outcomes.values():
        np.testing.assert_array_equal(
            outcome.demands, pmqn.fit_map(alone, think_time=4, checks=False).demands
        )
        assert "no jobs" in outcome.fit.info.notes[0]


def test_a_fit_saved_by_other_code_is_made_again(tmp_path, monkeypatch):
    def skipped():
        with ThreadPoolExecutor(1) as executor:
            method = pmqn.calibrate([[1.0], [4.0]], [3], SERVERS)
            outcomes = pmqn.fit_many(
                [dataset(0)], executor=executor, map=True, out=tmp_path, method=method, **OPTIONS
            )
        return outcomes["0"].skipped

    assert [skipped(), skipped()] == [False, True]
    monkeypatch.setattr(api, "package_digest", lambda: "a later release")
    assert [skipped(), skipped()] == [False, True]


def busy_jobs(classes):
    """A table that lists no thinking jobs, and so cannot be read without its population."""
    jobs = [POPULATION[name] for name in classes]
    counts = pmqn.sample_states([[0.3] * len(jobs), [1] * len(jobs)], jobs, SERVERS, size=200, rng=0)
    rows = [(time, "cpu", name, counts[time, 0, r]) for time in range(200) for r, name in enumerate(classes)]
    return pd.DataFrame(rows, columns=["time", "station", "class", "count"])


def many_maps(datasets, **options):
    with ThreadPoolExecutor(1) as executor:
        return pmqn.fit_many(datasets, executor=executor, map=True, checks=False, **options)


def test_one_population_serves_data_sets_whose_classes_differ():
    datasets = {classes: busy_jobs(classes) for classes in ("ab", "a", "bc")}
    outcomes = many_maps(datasets, read={"population": POPULATION}, think_time=1)
    for classes, outcome in outcomes.items():
        own = pmqn.read_states(datasets[classes], population={name: POPULATION[name] for name in classes})
        np.testing.assert_array_equal(outcome.demands, pmqn.fit_map(own, think_time=1, checks=False).demands)
    assert "Left out 'b', 'c', with no jobs in these data." in outcomes["a"].fit.info.notes
    outcomes = many_maps(datasets, read={"population": POPULATION, "exclude": "c"}, think_time=1)
    assert [outcome.fit.info.population for outcome in outcomes.values()] == [(4, 3), (4,), (3,)]


def test_a_population_that_may_be_meant_for_other_classes_does_not_pass_unseen():
    datasets = {classes: busy_jobs(classes) for classes in ("ab", "bc")}
    with pytest.warns(pmqn.PmqnWarning, match="1 of 2 fits failed.*gives no number for 'c'"):
        many_maps(datasets, read={"population": {"a": 4, "b": 3, "cc": 2}}, think_time=1)
    with pytest.warns(pmqn.PmqnWarning, match="each took the population in its own order"):
        many_maps(datasets, read={"population": [4, 3]}, think_time=1)


def test_so_it_does_for_windows_on_the_command_line(tmp_path, capsys):
    busy_jobs("a").to_csv(tmp_path / "a.csv", index=False)
    options = ["--population", "a=4,b=3", "--think-time", "a=1,b=1", "--window", "200", "--map", "--json"]
    assert main(["fit", str(tmp_path / "a.csv"), *options]) == 0
    [fit] = json.loads(capsys.readouterr().out)["fits"]
    assert fit["demands"][0]["estimate"] == pytest.approx(0.3, rel=0.15)


def test_a_load_test_may_lack_a_class_too():
    levels = pd.DataFrame({"class": "a", "users": [5, 20, 60], "throughput": [4.5, 16, 25]})
    [outcome] = many_maps([levels], think_time={"a": 1, "b": 2}).values()
    assert outcome.demands[-1, 0] == pytest.approx(1, rel=0.05)
