"""The docstrings are the API reference: their examples run, and the algorithms cite their sources."""

import doctest
import inspect

import matplotlib.pyplot as plt
import pytest

import pmqn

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
