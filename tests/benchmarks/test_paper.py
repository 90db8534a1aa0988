"""The parts of the paper's experiments that their figures depend on."""

import math

import pandas as pd

from benchmarks.paper.ranking import with_ranks
from benchmarks.paper.run import Run, grid


def test_a_run_resumes_after_an_interrupted_write(tmp_path):
    run, computed = Run(tmp_path, quick=False), []

    def square(n):
        computed.append(n)
        return [{"square": n * n}]

    run.measure("squares", grid(n=[1, 2]), square)
    path = tmp_path / "squares.jsonl"
    path.write_bytes(path.read_bytes()[:-5])
    for _ in range(2):
        assert run.measure("squares", grid(n=[1, 2, 3]), square)["square"].tolist() == [1, 4, 9]
    assert computed == [1, 2, 2, 3]


def test_ties_share_a_rank_and_failures_come_last():
    records = pd.DataFrame({"program": "a", "error": [0.5, math.nan, 0.5000001, 0.1, 7.0, math.nan]})
    assert with_ranks(records)["rank"].tolist() == [2, 6, 2, 1, 4, 6]
