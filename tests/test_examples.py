import json
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

ROOT = Path(__file__).parents[1]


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
