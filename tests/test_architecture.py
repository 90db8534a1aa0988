"""The package has the shape that docs/architecture.md describes, and grows as that page says."""

import ast
import graphlib
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import pmqn
from pmqn.algorithms import registry as algorithms
from pmqn.evidence import registry as evidence
from pmqn.fitting.checks import registry as checks
from pmqn.readers.formats import registry as formats

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text("utf-8")
    for path in (ROOT / "pmqn").rglob("*.py")
}
HOMES = {
    alias.name: f"pmqn.{node.module or alias.name}"
    for node in ast.walk(ast.parse((ROOT / "pmqn/__init__.pyi").read_text("utf-8")))
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
}


def imports(source):
    """The modules named by any statement, by a string, or through a public name."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                found.add(whole if whole in SOURCES else HOMES.get(whole.removeprefix("pmqn."), node.module))
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "pmqn":
            found.add(HOMES.get(node.attr))
        elif isinstance(node, ast.Constant) and re.fullmatch(r"pmqn\.[\w.]*", str(node.value)):
            assert node.value in SOURCES, "a module's name is put together at run time"
            found.add(node.value)
    return found & (SOURCES.keys() - {"pmqn"})


def put_in_order(sources):
    return list(
        graphlib.TopologicalSorter({name: imports(text) for name, text in sources.items()}).static_order()
    )


def test_imports_point_up_the_layout():
    layers = re.findall(r"^\| `(\w+)", PAGE.split("## ")[1], re.MULTILINE)
    for name in SOURCES.keys() - {"pmqn", "pmqn.__main__"}:
        allowed = layers[: layers.index(name.split(".")[1]) + 1]
        assert [other for other in imports(SOURCES[name]) if other.split(".")[1] not in allowed] == [], name


def test_there_is_no_circle():
    assert set(put_in_order(SOURCES)) == SOURCES.keys()


@pytest.mark.parametrize(
    "line",
    [
        "def late():\n    from pmqn.core import network",
        "import_module('pmqn.core.network')",
        "import pmqn\nlater = lambda: pmqn.solve",
        "from pmqn import solve",
    ],
)
def test_a_circle_is_seen_however_it_is_written(line):
    with pytest.raises(graphlib.CycleError):
        put_in_order(SOURCES | {"pmqn.core.errors": line})


def test_a_name_put_together_at_run_time_is_refused():
    with pytest.raises(AssertionError, match="put together"):
        imports("import_module(f'pmqn.core.{name}')")


def test_no_folder_shadows_a_function_or_holds_too_much():
    assert {name.split(".")[1] for name in SOURCES if "." in name} & set(pmqn.__all__) == {"plot", "tensor"}
    for init in (ROOT / "pmqn").rglob("__init__.py"):
        assert len(list(init.parent.glob("[!_]*.py"))) <= 14, init.parent


@pytest.fixture
def add(tmp_path, monkeypatch):
    """Follow one of the page's recipes: save its file, and add its line to the table in `registry`."""
    monkeypatch.syspath_prepend(tmp_path)

    def follow(heading, registry, table):
        section = PAGE.split(f"### {heading}\n")[1]
        path, source, line = re.search(
            r"```py\n# (\S+)\.py\n(.*?)```.*? is `(.*?)`", section, re.DOTALL
        ).groups()
        package, _, name = path.replace("/", ".").rpartition(".")
        (tmp_path / f"{name}.py").write_text(source, encoding="utf-8")
        module = __import__(name)
        monkeypatch.setitem(sys.modules, f"{package}.{name}", sys.modules.pop(name))
        entries, names = getattr(registry, table), {**vars(registry), name: module}
        if isinstance(entries, dict):
            monkeypatch.setitem(entries, *eval(f"{{{line}}}", names).popitem())
        else:
            monkeypatch.setattr(registry, table, eval(f"[{line}]", names) + entries)

    return follow


STATES = pmqn.States(pmqn.sample_states([[1.0], [4.0]], [3], [1, np.inf], size=200, rng=0), ["cpu", "think"])


def test_adding_a_method(add):
    add("A method", algorithms, "ALGORITHMS")
    assert pmqn.log_g([[1.0], [2.0]], [1000], method="bottleneck") == pytest.approx(1000 * np.log(2))
    with pytest.raises(pmqn.MethodError, match="delay station"):
        pmqn.log_g([[1.0], [2.0]], [3], [1, np.inf], method="bottleneck")


def test_adding_a_format(add, tmp_path):
    add("A format", formats, "FORMATS")
    (tmp_path / "pool.csv").write_text("busy,size\n1,4\n3,4\n")
    assert pmqn.read_states(tmp_path / "pool.csv").counts[..., 0].tolist() == [[1, 3], [3, 1]]
    with pytest.raises(pmqn.InputError, match="does not apply to a pool's log"):
        pmqn.read_states(tmp_path / "pool.csv", stamp="end")


def test_adding_a_check(add):
    add("A check", checks, "CHECKS")
    assert "single" in pmqn.fit_map(STATES, think_time=4).info.checked
    with pytest.warns(pmqn.PmqnWarning, match="One job never queues"):
        fit = pmqn.fit_map([[0.2], [0.8]], n_samples=100, total_demand=1)
    assert fit.info.failed == ("single",)


def test_adding_a_kind_of_evidence_moves_map_sampling_and_loo_alike(add):
    rate = np.random.default_rng(0).exponential(0.6, size=(len(STATES), 1))
    states = pmqn.States(STATES.counts, STATES.stations, completion_rate=rate)
    before = pmqn.fit_map(states)
    add("A kind of evidence", evidence, "KINDS")
    peak = pmqn.fit_map(states)
    fit = pmqn.fit(states, progressbar=False, random_seed=0, cores=1, chains=2, draws=2000)
    # Two independent normal measurements of the log think time combine by their precisions.
    precision = (2 / np.log(np.divide(*before.interval(0.6827)[::-1]))[1, 0]) ** 2
    expected = np.exp((precision * np.log(before.demands[1, 0]) + 400 * np.log(4)) / (precision + 400))
    assert abs(before.demands[1, 0] / expected - 1) > 0.05
    assert peak.demands[1, 0] == pytest.approx(expected, rel=0.002)
    np.testing.assert_allclose(pmqn.summary(fit, 0.8).upper, peak.interval(0.8)[1], rtol=0.015)
    think = fit["posterior"]["demands"].values[..., 1, :]
    pointwise = pmqn.log_likelihood(fit, states)["log_likelihood"]["timer"]
    np.testing.assert_allclose(pointwise, -200 * np.log(think / 4) ** 2, atol=1e-9)


def test_no_kernel_relies_on_isfinite():
    for name, source in SOURCES.items():
        for node in ast.walk(ast.parse(source)):
            if "compiled" in map(ast.unparse, getattr(node, "decorator_list", [])):
                assert "isfinite" not in ast.unparse(node), f"{name}.{node.name}"
