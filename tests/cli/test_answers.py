import json

import pandas as pd
import pytest

import pmqn
from pmqn.cli import main


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("answers")
    test = pmqn.demo_load_test()
    pmqn.save_fit(pmqn.fit_map(test, servers={"app": 1}), folder / "fit.nc")
    table = test.to_frame()[["users", "throughput", "response_time", "p95"]]
    table.to_csv(folder / "same.csv", index=False)
    table[:3].to_csv(folder / "short.csv", index=False)
    (folder / "slower").mkdir()
    for factor in (1.3, 1.35):
        times = table[["response_time", "p95"]] * factor
        slower = pd.concat([table.users, table.throughput / factor, times], axis=1)
        slower.to_csv(folder / "slower" / f"{factor}.csv", index=False)
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(command, code=0):
        assert main(command.split()) == code
        printed = capsys.readouterr()
        return printed.err if code == 2 else json.loads(printed.out) if "--json" in command else printed.out

    return run


def test_percentiles(run):
    record = run("predict fit.nc --sweep 60,180 --percentile 95 --json")
    assert [row["estimate"] for row in record["percentile"]] == pytest.approx([0.15, 1.154], rel=0.1)
    assert record["percentile"][0].keys() == record["response_time"][0].keys()
    most = run("predict fit.nc --max-response-time 0.4 --percentile p95 --json")
    assert 110 < most["lower"] <= most["load"] < most["estimate"] < most["upper"] < 140
    assert "p99" in run("predict fit.nc --percentile 99")


def test_arrival_rates(run):
    flooded = run("predict fit.nc --arrival-rate 200 --percentile 95 --json")
    assert flooded["overload_probability"] == 1 and flooded["percentile"][0]["estimate"] is None
    assert run("predict fit.nc --sweep 50,200 --as-rate --json")["overload_probability"][0]["value"] == 0
    assert "requests per second" in run("predict fit.nc --max-response-time 0.3 --as-rate")


def test_sizing(run):
    record = run("predict fit.nc --min-servers app --max-response-time 0.15 --population 300 --json")
    assert 3 == record["estimate"] <= record["servers"] and record["at_least"] and record["binding"] is None


def test_the_exit_code_is_the_verdict(run):
    assert run("compare fit.nc same.csv --json")["verdict"] == "no regression"
    assert run("compare same.csv slower --markdown --percentile 95", 1).startswith("**Regression.**")
    assert "Run 80 users" in run("compare same.csv short.csv --tolerance 10%", 3)


def test_reports_answer_an_objective(run, folder):
    most = run("predict fit.nc --max-response-time 0.4 --percentile 95 --report one.html --json")
    page = (folder / "one.html").read_text(encoding="utf-8")
    assert "p95 within 0.4 s" in page and f"{most['load']} users" in page and "at app" in page
    run("compare fit.nc slower --report two.html", 1)
    page = (folder / "two.html").read_text(encoding="utf-8")
    assert (
        page.index("Regression.") < page.index("<h3>Before") < page.index("<h3>After")
        and "an example" in page
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("predict fit.nc --min-servers app", "--max-response-time"),
        ("predict fit.nc --as-rate", "--as-rate goes with"),
        ("predict fit.nc --sweep --arrival-rate 5", "--as-rate goes with"),
        ("predict fit.nc --servers app=2 --report", "as it was fitted"),
        ("fit same.csv --percentile 95", "go with --report"),
        ("compare fit.nc missing.csv", "missing.csv"),
        ("compare fit.nc fit.nc --think-time 1", "saved fits"),
        ("compare fit.nc same.csv --report same.csv", "given twice"),
    ],
)
def test_refusals(run, command, message):
    assert message in run(command, 2)
