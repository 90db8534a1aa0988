import json
import subprocess
import sys

import numpy as np
import pytest

import pmqn
from pmqn.cli import main
from pmqn.core.tables import Table

FIT = [
    "fit",
    str(pmqn.demo_path()),
    "--merge",
    "lock=Lock,Timeout",
    "--think-time",
    "browse=0.4,search=0.8",
    "--think-time",
    "checkout=0.3",
]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments, code=0):
        try:
            returned = main(arguments)
        except SystemExit as stop:
            returned = stop.code
        output = capsys.readouterr()
        assert returned == code, output.err
        return output.err if code else json.loads(output.out) if "--json" in arguments else output.out

    return command


def test_demo_in_a_new_process(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "pmqn", "demo", "--json"],
        capture_output=True,
        text=True,
        check=True,
        cwd=tmp_path,
    )
    result = json.loads(done.stdout)
    assert result["r_hat"] < 1.01 and result["divergences"] == 0 and result["warnings"] == []
    assert "warning" not in done.stderr.lower() and "Prior: Dirichlet" in done.stderr
    for row in result["doubled"]["throughput"]:
        assert row["estimate"] == pytest.approx(
            result["doubled"]["measured"]["throughput"][row["class"]], rel=0.08
        )


def test_demo_shows_the_measurements_beside_the_estimates(run, tmp_path):
    lines = [line.split() for line in run("demo", "--map", "--report").splitlines()]
    assert ["cpu", "browse", "9.923", "9.88"] in [line[:3] + line[-1:] for line in lines]
    assert ["browse", "20", "42.07"] in [line[:2] + line[-1:] for line in lines]
    assert "PostgreSQL" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_fit_predict_and_solve(run):
    result = run(*FIT, "--map", "--prior", "flat", "--json", "--out", "fit.nc", "--jmva", "model.jmva")
    assert (result["method"], result["warnings"]) == ("ca", [])
    assert list(result["demands"][0]) == ["station", "class", "estimate", "lower", "upper"]
    np.testing.assert_allclose(
        [1000 * row["estimate"] for row in result["demands"][:6]],
        [9.922, 4.724, 56.516, 2.773, 25.676, 0],
        atol=6e-4,
    )

    doubled = run("predict", "fit.nc", "--population", "browse=20,search=8,checkout=12", "--json")
    np.testing.assert_allclose(
        [row["estimate"] for row in doubled["throughput"]], [41.85, 28.28, 6.96], rtol=0.003
    )
    assert [row["station"] for row in doubled["utilization"]] == ["cpu", "lock", "think"]
    swept = run("predict", "fit.nc", "--sweep", "20,40", "--json")
    assert swept["throughput"][1]["estimate"] == pytest.approx(41.85 + 28.28 + 6.96, rel=0.003)
    limit = ("predict", "fit.nc", "--max-response-time", "0.2")
    assert 20 < run(*limit, "--json")["load"] < run(*limit, "--servers", "cpu=2", "--json")["load"]
    assert "largest load" in run(*limit)

    solved = run("solve", "model.jmva", "--json")
    np.testing.assert_allclose(
        [row["value"] for row in solved["queue_length"]],
        pmqn.demo_states().counts.mean(axis=0).ravel(),
        atol=1e-6,
    )
    assert "exact" in run("solve", "model.jmva")


def test_plain_le_warns_on_standard_error(capsys):
    assert main([*FIT, "--map", "--method", "le", "--json"]) == 0
    output = capsys.readouterr()
    assert f"warning: {json.loads(output.out)['warnings'][0]}" in output.err


def test_windows_on_a_dask_scheduler_then_skipped(run):
    distributed = pytest.importorskip("distributed")
    arguments = (*FIT, "--map", "--window", "200", "--out", "fits", "--json")
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        first = run(*arguments, "--scheduler", cluster.scheduler_address)
    assert [fit["name"].rpartition("@")[2] for fit in first["fits"]] == ["0-200", "200-400"]
    assert sum(fit["n_samples"] for fit in first["fits"]) == 4000
    assert run(*arguments) == first


HEADER = "time,station,class,count\n0,think,a,2\n"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (None, [], "no such file"),
        ("", [], "empty"),
        (HEADER + "0,cpu,a,-1\n", [], "3"),
        (HEADER + "0,cpu,a,1\n", [], "No anchor"),
        (HEADER + "0,cpu,a,1\n", ["--think-time", "b=1"], "unknown class 'b'"),
        (HEADER + "0,cpu,a,1\n", ["--think-time", "a=fast"], "'fast' is not a number"),
        (HEADER + "0,cpu,a,1\n", ["--think-time", "a=1", "--think-time", "a=2"], "twice"),
        (HEADER + "0,cpu,a,1\n", ["--think-time", "1", "--servers", "cpu=0"], "a number from 1"),
        (HEADER + "0,cpu,a,1\n", ["--think-time", "1", "--method", "best"], "Unknown method"),
        (HEADER + "0,cpu,a,1\n", ["--think-time", "1", "--out", "states.csv"], "overwrite"),
        (HEADER + "0,cpu,a,1\n", ["--think-time", "1", "--out", "no/fit.nc"], "does not exist"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(run, tmp_path, content, options, message):
    if content is not None:
        (tmp_path / "states.csv").write_text(content)
    error = run("fit", "states.csv", *options, code=2)
    assert message in error and error.count("\n") == 1


def test_names_cannot_control_the_terminal():
    states = pmqn.States(pmqn.sample_states([[1.0], [2.0]], [3], size=100, rng=0), ["\x1b[2J", "<b>"])
    fit = pmqn.fit_map(states, total_demand=3, checks=False)
    assert "\\x1b[2J" in repr(fit) and "\x1b" not in repr(fit)
    assert "&lt;b&gt;" in fit._repr_html_()


@pytest.mark.parametrize("option", ["--report", "--out", "--jmva"])
def test_an_output_never_replaces_another_kind_of_file(run, tmp_path, option):
    (tmp_path / "a.jtl").write_text("timeStamp,elapsed\n")
    assert "another kind of file" in run(*FIT, "--map", option, "a.jtl", code=2)
    assert (tmp_path / "a.jtl").read_text() == "timeStamp,elapsed\n"
    for _ in range(2):
        run(*FIT, "--map", option, "mine")


def test_files_are_saved_though_nobody_reads_the_output(tmp_path):
    command = [sys.executable, "-u", "-m", "pmqn", *FIT, "--map", "--out", "fit.nc"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert (process.returncode, pmqn.fit_info(tmp_path / "fit.nc").n_samples) == (141, 4000)


def test_a_folder_makes_one_file_one_of_many(run, tmp_path):
    (fit,) = run(*FIT, "--map", "--out", "fits/", "--json")["fits"]
    assert (tmp_path / fit["path"]).parent == tmp_path / "fits"


def test_options_repeat_and_ignore_letter_case(run):
    exclusions = ("--exclude", "search", "--exclude", "checkout")
    result = run(*FIT[:4], *exclusions, "--think-time", "BROWSE=0.4", "--servers", "CPU=1", "--map", "--json")
    assert {row["class"] for row in result["demands"]} == {"browse"}


def test_a_logs_report_is_in_seconds(run, tmp_path):
    (tmp_path / "log.csv").write_text("start,duration\n0,1\n0,3\n2,2\n")
    options = ("--population", "2", "--map", "--report-unit", "ms")
    assert "in seconds" in run("fit", "log.csv", *options, "--report", code=2)
    assert "go with --report" in run("fit", "log.csv", *options, code=2)


def test_solve_leaves_only_think_out_of_the_response_time(tmp_path, capsys):
    model = pmqn.NetworkModel([[0.01], [0.15], [1]], [1], [1, np.inf, np.inf], ["cpu", "net", "Think"])
    pmqn.write_jmva(model, tmp_path / "model.jmva")
    for method in ("auto", "mva"):
        assert main(["solve", str(tmp_path / "model.jmva"), "--json", "--method", method]) == 0
        assert json.loads(capsys.readouterr().out)["response_time"][0]["value"] == pytest.approx(0.16)


def test_wide_characters_keep_a_table_aligned():
    table = Table("", ["name", "n"], [["数据库", "1"], ["[b]:smile:", "22"]])
    assert table.text().split("\n")[1:] == [
        "name         n",
        "----------  --",
        "数据库       1",
        "[b]:smile:  22",
    ]
