"""The docstrings are the API reference: their examples run, and the algorithms cite their sources."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pmqn
from pmqn.algorithms.registry import ALGORITHMS

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (pmqn, pmqn.plot, pmqn.tensor)
    for name in module.__all__
}
EXAMPLES = [
    example
    for name, documented in PUBLIC.items()
    if not inspect.ismodule(documented)
    for example in doctest.DocTestFinder().find(documented, name, globs={})
    if example.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_example_runs(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    try:
        outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    finally:
        plt.close("all")
    assert not outcome.failed, "".join(report)
    assert outcome.attempted == len(example.examples), "Examples may not be skipped."


def test_every_public_function_has_an_example():
    functions = {name for name, documented in PUBLIC.items() if inspect.isfunction(documented)}
    assert len(functions) > 30
    assert functions - {example.name for example in EXAMPLES} == set()


@pytest.mark.parametrize("name", ALGORITHMS)
def test_an_algorithm_cites_a_source_that_the_manual_lists(name):
    page = (Path(__file__).parents[1] / "docs/reference/methods.md").read_text(encoding="utf-8")
    (row,) = (row for row in page.split("## Sources")[1].splitlines() if f"`{name}`" in row)
    author, year = re.search(r"\| (\w+)[^|]*\((\d{4})\)", row).groups()
    assert re.search(rf"{author}\D*{year}", importlib.import_module(ALGORITHMS[name].module).__doc__)
