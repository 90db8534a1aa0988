"""Compiled code outlives an upgrade on disk, and must never be used after one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pmqn

OP = """
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from pmqn.setting import LEVEL
from pmqn.tensor.base import KernelOp


class Raise(KernelOp):
    __props__ = ("native",)

    def __init__(self, native):
        self.native = native

    def make_node(self, values):
        return Apply(self, [values], [pt.dvector()])

    def output_shapes(self, shape):
        return [shape]

    def build(self):
        def add_level(values):
            return values + LEVEL

        return add_level
"""
GRAPH = """
import pytensor, pytensor.tensor as pt
from pmqn.example import Raise
values = pt.dvector()
for native in (True, False):
    print(*pytensor.function([values], Raise(native)(values), mode="NUMBA")([0.0]))
"""
KERNELS = """
from pmqn.core.jit import compiled
from pmqn.setting import LEVEL


@compiled
def inner():
    return LEVEL
"""
CALLER = """
from pmqn.core.jit import compiled
from pmqn.example import inner


@compiled
def outer():
    return inner()
"""
CALL = "from pmqn.caller import outer; print(outer(), len(outer.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    source = Path(pmqn.__file__).parent
    return shutil.copytree(source, tmp_path / "pmqn", ignore=shutil.ignore_patterns("__pycache__"))


def run(package, level, script):
    (package / "setting.py").write_text(f"LEVEL = {level}\n")
    variables = {"PYTENSOR_FLAGS": f"base_compiledir={package.parent / 'graphs'}", "PYTHONPATH": ""}
    command = [sys.executable, "-B", "-c", script]
    done = subprocess.run(command, cwd=package.parent, env=os.environ | variables, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().split()


def test_a_graph_is_compiled_again_after_a_change_to_any_file(package):
    (package / "example.py").write_text(OP)
    assert run(package, 1.0, GRAPH) == ["1.0", "1.0"]
    assert run(package, 2.0, GRAPH) == ["2.0", "2.0"]


def test_a_kernel_is_cached_until_a_constant_that_it_depends_on_changes(package):
    (package / "example.py").write_text(KERNELS)
    (package / "caller.py").write_text(CALLER)
    assert [run(package, level, CALL) for level in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


def test_code_that_a_race_saved_under_another_signature_is_not_used(package):
    (package / "example.py").write_text(
        KERNELS.replace("()", "(x)").replace("return LEVEL", "return x * LEVEL")
    )
    script = "from pmqn.example import inner; print(inner(1), inner(0.5))"
    assert run(package, 2, script) == ["2", "1.0"]
    first, second = (package / "__pycache__").glob("example.*.nbc")
    second.write_bytes(first.read_bytes())
    assert run(package, 2, script) == ["2", "1.0"]
