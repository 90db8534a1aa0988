"""The README and the manual run, and say what the code does."""

import os
import re
import shlex
import shutil
import subprocess
from decimal import Decimal
from pathlib import Path

import pytest

import pmqn
from pmqn.cli import main
from pmqn.fitting.checks.registry import CHECKS
from pmqn.fitting.load_tests.checks import LEVEL_CHECKS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


def page_id(page):
    return page.relative_to(ROOT).as_posix()


def examples(markdown):
    """Each python block, with the text block directly after it (its output) or None."""
    body = r"((?:(?!```).*\n)*)```$"
    found = re.finditer(rf"^```python\n{body}(?:\s*^```text\n{body})?", markdown, re.MULTILINE)
    return [match.groups() for match in found]


def tokens(text):
    """Numbers, words and punctuation. The digits in a name such as p95 belong to the word."""
    found = re.finditer(r"((?:(?<!\w)-)?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)|\w+|\S", text)
    return [Decimal(match[1].replace(",", "")) if match[1] else match[0] for match in found]


def agree(shown, printed):
    """Sampled figures differ between machines, so allow 10%, or one unit of the last digit shown."""
    if isinstance(shown, Decimal) and isinstance(printed, Decimal):
        return abs(printed - shown) <= max(abs(shown) / 10, Decimal(10) ** shown.as_tuple().exponent)
    return shown == printed


def is_output(shown, printed):
    """Whether a page's text is what was printed. A line of three dots stands for lines left out."""
    printed = tokens(printed)
    starts = [0]
    for part in map(tokens, re.split(r"^ *\.\.\. *$", shown, flags=re.MULTILINE)):
        ends = [
            start + len(part)
            for start in starts
            if start + len(part) <= len(printed) and all(map(agree, part, printed[start:]))
        ]
        if not ends:
            return False
        starts = range(ends[0], len(printed) + 1)
    return len(printed) in ends


def run_examples(markdown, capsys):
    namespace = {"__name__": "__main__"}
    for code, shown in examples(markdown):
        exec(code, namespace)
        printed = capsys.readouterr().out
        assert shown is None or is_output(shown, printed), f"The page shows\n{shown}\nbut got\n{printed}"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=page_id)
def test_python_blocks_run(page, capsys):
    run_examples(page.read_text(encoding="utf-8"), capsys)


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("capacity 100.0 /s", "capacity   109.0 /s", True),
        ("capacity 100.0 /s", "capacity 111.0 /s", False),
        ("capacity 100.0 /s", "knee 100.0 /s", False),
        ("0.0001", "0.0002", True),
        ("0.0001", "0.0003", False),
        ("1,020 at 1.0e-05", "980 at 9.5e-06", True),
        ("-5.0", "5.0", False),
        ("p95", "p99", False),
        ("a", "a\nb", False),
        ("b", "a\nb", False),
        ("a\nb", "a", False),
        ("...\nb\n...\nd", "a\nb\nd\nc\nd", True),
        ("a\n...", "a\nb", True),
        ("...\nc\n...\nb\n...", "a\nb\nc\nd", False),
    ],
)
def test_comparison_of_outputs(shown, printed, expected):
    assert is_output(shown, printed) is expected


def test_a_wrong_output_fails_its_page(capsys):
    page = "```python\nx = 20\nprint('unshown')\n```\n\n```python\nprint(x)\n```\n\n{}```text\n{}\n```\n"
    run_examples(page.format("", 20), capsys)
    run_examples(page.format("A file, which is not output:\n\n", 30), capsys)
    with pytest.raises(AssertionError, match="The page shows"):
        run_examples(page.format("", 30), capsys)


def test_commands_run():
    shutil.copy(pmqn.demo_path(), "activity.csv.gz")
    commands = "".join(blocks(ROOT / "docs/reference/cli.md", "sh")).replace("\\\n", "").splitlines()
    assert [main(shlex.split(command)[1:]) for command in commands] == [0] * 8


def test_the_load_test_tutorial_shows_what_its_commands_print(capsys):
    page = ROOT / "docs/tutorials/load_test.md"
    copy, *commands = map(shlex.split, blocks(page, "sh"))
    for path in copy[1:-1]:
        shutil.copy(ROOT / path, ".")
    for command, shown in zip(commands, blocks(page, "text")[:4], strict=True):
        assert main(command[1:]) == 0
        printed = capsys.readouterr().out
        # The ends of a forecast's interval are too noisy for the usual allowance.
        words = [[token for token in tokens(text) if isinstance(token, str)] for text in (shown, printed)]
        assert is_output(shown, printed) or ("--sweep" in command and words[0] == words[1]), printed


@pytest.mark.skipif(os.name != "posix", reason="It runs a shell script.")
@pytest.mark.parametrize(("verdict", "expected"), [(0, 0), (1, 1), (2, 2), (3, 0)])
def test_the_regression_gate_fails_only_on_a_regression_or_bad_input(verdict, expected):
    (script,) = blocks(ROOT / "docs/how_to/regression_gate.md", "sh")
    done = subprocess.run(["sh", "-ec", f"pmqn() {{ return {verdict}; }}\n{script}"], capture_output=True)
    assert done.returncode == expected


def test_every_check_has_advice():
    page = (ROOT / "docs/how_to/warnings.md").read_text(encoding="utf-8")
    names = {check.name for check in (*CHECKS, *LEVEL_CHECKS)} | {"convergence"}
    assert set(re.findall(r"^### (.*)", page, re.MULTILINE)) == names


def test_the_reference_names_everything_public():
    names = [
        *pmqn.__all__,
        *(f"plot.{name}" for name in pmqn.plot.__all__),
        *(f"tensor.{name}" for name in pmqn.tensor.__all__),
    ]
    page = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
