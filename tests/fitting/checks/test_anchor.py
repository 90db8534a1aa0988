"""Anchors against the completions of an independent simulator."""

import re

import numpy as np
import pytest

import pmqn
from benchmarks.calibration import traces

THINK = np.array(traces.HEAVY[2])


@pytest.fixture(scope="module")
def trace():
    return traces.snapshots(traces.simulate(traces.HEAVY, 3000, seed=0), 3000, 1.0)


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_think_time_that_contradicts_the_data_fails_with_both_figures(trace, factor):
    with pytest.warns(pmqn.PmqnWarning, match="anchor contradicts"):
        fit = pmqn.fit_map(trace, think_time=THINK * [factor, 1])
    assert fit.info.failed == ("anchor",) and "Class 'a'" in fit.warnings[0]
    given, implied = map(float, re.findall(r"think_time of (\d+(?:\.\d+)?)", fit.warnings[0]))
    assert (given, implied) == (factor * THINK[0], pytest.approx(THINK[0], rel=0.1))
    assert f"count a throughput of {trace.throughput[0]:.3g}" in fit.warnings[0]


@pytest.mark.parametrize("kind", ["think_time", "total_demand", "throughput"])
def test_every_kind_of_anchor_is_checked(trace, kind):
    true = {
        "think_time": THINK,
        "total_demand": np.sum(traces.HEAVY, axis=0),
        "throughput": trace.throughput,
    }[kind]
    assert "anchor" in pmqn.fit_map(trace, **{kind: true}).info.checked
    with pytest.warns(pmqn.PmqnWarning, match=f"given a {kind}"):
        assert pmqn.fit_map(trace, **{kind: 2 * true}).info.failed == ("anchor", "anchor")


def test_another_unit_is_noted_unless_classes_mix_units(trace):
    assert "1000 times" in pmqn.fit_map(trace, think_time=1000 * THINK).info.notes[-1]
    for think_time in ({"a": 1000 * THINK[0]}, THINK * [1000, 1]):
        with pytest.warns(pmqn.PmqnWarning, match="anchor contradicts"):
            pmqn.fit_map(trace, think_time=think_time)


def test_it_does_not_run_with_nothing_to_compare(trace):
    for fit in (pmqn.fit_map(trace), pmqn.fit_map(trace.counts, total_demand=1, servers=[1, 1, np.inf])):
        assert "anchor" not in fit.info.checked
