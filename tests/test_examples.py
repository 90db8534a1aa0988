import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def test_the_map_script_prints_demands_and_a_prediction(capsys):
    runpy.run_path(str(ROOT / "examples" / "map_estimate.py"))
    output = capsys.readouterr().out
    assert re.search(r"cpu +browse +0\.0099", output)
    assert re.search(r"browse +20 +41\.\d", output)


def draw(script, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script, str(tmp_path / "picture.png")])
    axes = runpy.run_path(str(ROOT / "examples" / script))["axes"]
    plt.close(axes[0].figure)
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
    return axes


def test_the_forecast_passes_near_the_steps_that_it_did_not_see(tmp_path, monkeypatch):
    for ax, tolerance in zip(draw("forecast_plot.py", tmp_path, monkeypatch), [0.1, 0.25], strict=True):
        users, measured = ax.lines[-1].get_data()
        assert users.tolist() == [140, 180]
        assert_allclose(np.interp(users, *ax.lines[0].get_data()), measured, rtol=tolerance)


def test_the_database_picture_shows_the_errors_that_its_tutorial_states(tmp_path, monkeypatch):
    axes = draw("database_plot.py", tmp_path, monkeypatch)
    ratios = [np.interp(40, *ax.lines[0].get_data()) / ax.lines[-1].get_ydata()[0] for ax in axes]
    assert_allclose(ratios, [1.03, 0.89, 1.27], atol=0.015)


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
