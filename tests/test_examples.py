import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def test_the_map_script_prints_demands_and_a_prediction(capsys):
    runpy.run_path(str(ROOT / "examples" / "map_estimate.py"))
    output = capsys.readouterr().out
    assert re.search(r"cpu +browse +0\.0099", output)
    assert re.search(r"browse +20 +41\.\d", output)


def test_the_capacity_script_draws_a_curve_through_both_measurements(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["capacity_plot.py", str(tmp_path / "curve.png")])
    ax = runpy.run_path(str(ROOT / "examples" / "capacity_plot.py"))["ax"]
    plt.close(ax.figure)
    curve, measured = (dict(line.get_xydata()) for line in ax.lines)
    assert_allclose([curve[20], curve[40]], [measured[20], measured[40]], rtol=0.01)
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_saved_with_clean_outputs_and_working_links(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    outputs = [output for cell in code for output in cell["outputs"]]
    assert not [
        output for output in outputs if output["output_type"] == "error" or output.get("name") == "stderr"
    ]
    kinds = {kind for output in outputs for kind in output.get("data", {})}
    assert "image/png" in kinds and kinds <= {"image/png", "text/html", "text/plain"}
    text = "".join("".join(output.get("text") or output["data"]["text/plain"]) for output in outputs)
    assert not re.search(r"site-packages|/tmp/|/home/| at 0x|\x1b", text)
    prose = "".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    for link in re.findall(r"\]\(([^)]+)\)", prose):
        assert (path.parent / link).exists()


def test_the_notebook_runner_uses_this_interpreter_and_writes_only_when_asked(tmp_path):
    nbformat = pytest.importorskip("nbformat")
    pytest.importorskip("nbclient")

    def run(source, *flags):
        path = tmp_path / "one.ipynb"
        nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)]), path)
        command = [sys.executable, ROOT / "notebooks" / "execute.py", path, *flags]
        return subprocess.run(command, capture_output=True).returncode, nbformat.read(path, 4).cells[
            0
        ].outputs

    status, outputs = run("import sys; print(sys.prefix)", "--write")
    assert (status, outputs[0].text.strip()) == (0, sys.prefix)
    assert run("print(1)") == (0, [])
    assert run("1 / 0", "--write") == (1, [])
