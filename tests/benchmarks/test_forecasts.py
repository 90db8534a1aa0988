"""Quick forms of the forecast study, on real recordings and published curves."""

from itertools import islice

import numpy as np
import pytest

from benchmarks.forecasts import curves, open_traffic, pairs, percentiles, recordings
from benchmarks.forecasts.common import DATA, covers, errors
from benchmarks.forecasts.simulated import SYSTEMS


@pytest.mark.parametrize("name", ["shop", "pool", "datasette"])
def test_a_whole_recording_is_matched_at_every_step(name):
    run = recordings.forecast(name, 8, with_cpu=True)
    assert errors(run.throughput, run.truth.throughput).max() < 0.05
    assert errors(run.response_time, run.truth.response_time).max() < 0.15
    assert run.found.bottleneck == ("system" if name == "pool" else "app")


@pytest.mark.parametrize("name", ["shop", "pool"])
def test_six_steps_forecast_the_last_two(name):
    run = recordings.forecast(name, 6, with_cpu=False)
    assert errors(run.throughput, run.truth.throughput)[6:].max() < 0.15


def test_half_a_test_and_its_cpu_give_the_capacity():
    run = recordings.forecast("shop", 4, with_cpu=True)
    assert run.throughput.estimate.max() == pytest.approx(run.truth.throughput.max(), rel=0.15)


@pytest.mark.parametrize("with_cpu", [False, True])
def test_intervals_hold_where_a_pool_gives_no_warning(with_cpu):
    covered = []
    for n_steps in range(1, 8):
        run = recordings.forecast("pool", n_steps, with_cpu)
        assert n_steps > 4 or (run.found.capacity is None and run.found.bottleneck is None)
        pairs = (run.throughput, run.truth.throughput), (run.response_time, run.truth.response_time)
        covered += [covers(*pair)[n_steps:] for pair in pairs]
    assert np.concatenate(covered).mean() >= 0.85


def test_published_curves_are_forecast_better_than_by_the_scalability_law():
    names = ("usl_specsdm91", "wso2_apk_2cpu_1KiB_two_tier")
    for task in (task for name in names for task in curves.tasks(DATA / "curves" / f"{name}.csv", False)):
        assert task["pmqn"] < task["scalability law"] and task["covered"] == 1 and task["upper/lower"] < 2.5


def test_more_cores_than_were_tested():
    assert max(row["worst error"] for row in curves.more_cores(False)) < 0.05


@pytest.mark.parametrize("name", ["shop", "pool", "datasette"])
def test_p95_of_a_recording(name):
    row = percentiles.study(name, with_cpu=False)
    assert row["whole: worst error"] < 0.2 and row["6 steps: covered"] == 1
    assert row["estimate between"] == row["limits"] >= 2
    # Two of datasette's limits are so near a step that the step may not be 95% sure to meet them.
    assert row["load between the steps"] >= row["limits"] - 2 * (name == "datasette")


@pytest.mark.parametrize("name", SYSTEMS)
def test_open_traffic_agrees_with_ciw(name):
    rows = list(open_traffic.study(name, shares=[0.75], level_seconds=40, open_seconds=600))
    assert all(row["covered"] and abs(row["error"]) < 0.25 for row in rows)


def test_recorded_pairs():
    verdicts = {(row["kind"], row["verdict"] == "regression") for row in islice(pairs.recorded(), 4)}
    assert verdicts == {("same", False), ("slower", True)}


def test_simulated_pairs():
    assert [row["verdict"] == "regression" for row in pairs.simulated_round(1)] == [False, True]
