"""The README, the manual and the docstrings run, and say what the code does."""

import doctest
import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest

import pmqn
from pmqn.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_blocks_run(page, capsys):
    exec("\n".join(blocks(page, "python")), {"__name__": "__main__"})
    if page.name == "README.md":
        # Sampled figures differ in their last digits between machines.
        printed, shown = (
            re.split(r"(\d+\.\d+)", " ".join(text.split()))
            for text in (capsys.readouterr().out, blocks(page, "text")[0])
        )
        assert printed[::2] == shown[::2]
        assert list(map(float, printed[1::2])) == pytest.approx(
            list(map(float, shown[1::2])), rel=0.02, abs=2e-4
        )


def test_commands_run():
    shutil.copy(pmqn.demo_path(), "activity.csv.gz")
    commands = "".join(blocks(ROOT / "docs/reference/cli.md", "sh")).replace("\\\n", "").splitlines()
    assert [main(shlex.split(command)[1:]) for command in commands] == [0] * 8


@pytest.mark.parametrize("name", [name for name in pmqn.__all__ if ">>>" in getattr(pmqn, name).__doc__])
def test_docstring_examples(name):
    documented = getattr(pmqn, name)
    (example,) = doctest.DocTestFinder(recurse=False).find(
        documented, globs=dict(vars(inspect.getmodule(documented)))
    )
    assert doctest.DocTestRunner().run(example).failed == 0


def test_the_reference_names_everything_public():
    names = [
        *pmqn.__all__,
        *(f"plot.{name}" for name in pmqn.plot.__all__),
        *(f"tensor.{name}" for name in pmqn.tensor.__all__),
    ]
    page = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
