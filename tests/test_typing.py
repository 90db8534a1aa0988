"""What a user's type checker sees."""

import inspect
import re
import typing
from pathlib import Path

import pytest

import pmqn
from pmqn.algorithms.api import LogGOptions
from pmqn.algorithms.method import CHOOSERS, option_names
from pmqn.algorithms.registry import ALGORITHMS, GRADIENT
from pmqn.core.types import GradientOptions, MethodName

PROGRAM = """
from pathlib import Path
from typing import assert_type

import numpy as np
import pmqn

states = pmqn.read_states(Path("a.csv"), population={"a": 3}, time_unit="ms")
assert_type(states, pmqn.States)
fit = pmqn.fit_map(states, think_time={"a": 0.4}, servers={"cpu": 2, "disk": [1, 1.5]}, degree=3)
assert_type(fit, pmqn.MapFit)
assert_type(pmqn.max_load(fit, 0.2, mix=np.ones(2)).load, int)
assert_type(pmqn.summary("fit.nc").rows()[0]["estimate"], float)
assert_type(pmqn.log_g([[1.0], [2.0]], [3], [1, np.inf], method=pmqn.Method("le")), float)
assert_type(pmqn.predict(pmqn.fit(states, think_time=1, draws=10), [4]).throughput, pmqn.Measure)
assert_type(pmqn.fit_many({"a": states, "b": ("b.csv", {"think_time": 2})})["a"].error, str | None)
assert_type(pmqn.__version__, str)
pmqn.plot.throughput(fit, measured={20: 44.9})
pmqn.tensor.log_g(np.ones((2, 1)), [3])
pmqn.fit_mpa(states)  # wrong
pmqn.fit_map(states, think_tim=1)  # wrong
pmqn.fit_map(states, think_time={"a": "1"})  # wrong
pmqn.read_states("a.csv", stamp="begin")  # wrong
pmqn.log_g([[1.0]], [3], method="lee")  # wrong
pmqn.predict(fit).throughputs  # wrong
pmqn.plot.demand(fit)  # wrong
"""


def test_mypy_accepts_a_right_program_and_finds_each_mistake(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    monkeypatch.chdir(Path(pmqn.__file__).parents[1])
    (tmp_path / "program.py").write_text(PROGRAM)
    report = api.run([str(tmp_path / "program.py"), "--follow-imports=silent", f"--cache-dir={tmp_path}"])[0]
    wrong = [number for number, line in enumerate(PROGRAM.split("\n"), 1) if line.endswith("# wrong")]
    assert sorted(set(map(int, re.findall(r"program.py:(\d+): error", report)))) == wrong, report


def test_no_public_function_takes_or_returns_any():
    spaces = (pmqn, pmqn.plot, pmqn.tensor)
    functions = filter(
        inspect.isfunction, (getattr(space, name) for space in spaces for name in space.__all__)
    )
    hints = {(f.__name__, key): hint for f in functions for key, hint in f.__annotations__.items()}
    assert len(hints) > 200
    assert [key for key, hint in hints.items() if hint is typing.Any] == [("fit", "sample_kwargs")]


def test_the_types_of_methods_and_options_follow_the_table():
    assert set(typing.get_args(MethodName)) == {*CHOOSERS, *ALGORITHMS}
    assert set(LogGOptions.__annotations__) == {key for name in ALGORITHMS for key in option_names(name)}
    with_gradient = [entry for entry in ALGORITHMS.values() if GRADIENT in entry.traits]
    assert set(GradientOptions.__annotations__) == {key for entry in with_gradient for key in entry.options}
