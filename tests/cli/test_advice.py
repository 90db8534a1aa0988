"""Advice works when it is followed: each test takes the flag out of a message, and runs it."""

import html
import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import pmqn
from pmqn.cli import main
from pmqn.cli.parser import build_parser
from pmqn.cli.wording import Rewording
from pmqn.fitting.checks.convergence import check_sampler

FIT = ("fit", "states.csv", "--map", "--think-time", "4")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command, and return what it wrote to standard error."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments, code=0):
        try:
            returned = main(arguments)
        except SystemExit as stop:
            returned = stop.code
        command.out, errors = capsys.readouterr()
        assert returned == code, errors
        return errors

    return command


def advised(message, flag):
    """The last use of `flag` in `message` with its value, as a shell would split them."""
    return shlex.split(re.findall(rf"{flag} (?:'[^']*'|\S*[^\s.,])", message)[-1])


def draw(demand, size, servers=1, jobs=6):
    return pmqn.sample_states([[demand], [4.0]], [jobs], [servers, np.inf], size=size, rng=0)[..., 0]


def save(counts, station="cpu", first=0.0):
    table = pd.DataFrame(counts, columns=[station, "think"])
    table.insert(0, "time", first + np.arange(len(table)) / 4)
    table.to_csv("states.csv", index=False)


def test_a_warm_up_is_told_in_flags_everywhere_but_in_python(run, tmp_path):
    save(np.vstack([np.tile([0, 6], (150, 1)), draw(0.6, 850)]), "start=", first=5e6)
    fit = (*FIT, *advised(run(*FIT, code=2), "--columns"))  # the name looks like a log's column of starts
    told = run(*fit, "--json", "--out", "fit.nc", "--report")
    warning = json.loads(run.out)["warnings"][0]
    assert re.search(
        r"not in a steady state. Station '(start=|think)' held [06] jobs .* before time 50000\d\d",
        warning,
    )
    assert re.search(r"with --start 50000\d\d(\.\d+)?\.$", warning)
    assert warning in told and warning in html.unescape((tmp_path / "report.html").read_text("utf-8"))
    assert warning in run("predict", "fit.nc", "--json") and warning in json.loads(run.out)["warnings"][0]
    assert pmqn.fit_info(pmqn.load_fit("fit.nc")).warnings[0] == warning.replace("--start ", "start=")
    assert "warning" not in run(*fit, *advised(warning, "--start"))
    assert "start=" in run.out


def test_a_drift_gives_two_numbers_that_differ():
    counts = np.vstack([draw(1.0, 3000, jobs=266), draw(1.1, 3000, jobs=266)])
    with pytest.warns(pmqn.PmqnWarning) as caught:
        pmqn.fit_map(pmqn.States(counts[..., None], ["cpu", "think"]), think_time=4)
    pairs = [re.search(r"held (\S+) jobs .* and (\S+) after", str(one.message)) for one in caught]
    assert [pair.groups() for pair in pairs if pair and "262" in pair[0]] == [("262.0", "262.4")]


def test_a_poor_fit_leads_to_the_servers(run):
    save(draw(3.0, 1500, servers=3), "my db")
    warning = run(*FIT)
    assert "Poor fit. Station 'my db'" in warning and "taken to have 1 server." in warning
    assert "warning" not in run(*FIT, *advised(warning, "--servers"), "--json")
    assert json.loads(run.out)["servers"][0]["estimate"] == pytest.approx(3, abs=0.3)


def poor_fit(counts, stations=("cpu", "think"), **options):
    with pytest.warns(pmqn.PmqnWarning) as caught:
        pmqn.fit_map(pmqn.States(counts[..., None], stations), think_time=4, **options)
    return next(str(one.message) for one in caught if "Poor fit" in str(one.message))


def test_a_poor_fit_tells_a_small_gap_from_a_large_one():
    assert re.search(r"A gap of 2\.\d points is small", poor_fit(draw(0.2, 40_000, servers=6)))
    assert re.search(r"A gap of \d\d\.\d points is very large", poor_fit(np.tile([1, 5], (1000, 1))))


def test_a_poor_fit_at_think_does_not_ask_for_its_servers():
    # Each of many queues is nearly right, but they all fill and empty together.
    rng, queues = np.random.default_rng(0), 40
    busy = np.zeros((2000, queues), int)
    busy[np.arange(2000), rng.integers(queues, size=2000)] = 1
    counts = np.column_stack([busy, np.full(2000, 29)])
    warning = poor_fit(counts, [*(f"q{k}" for k in range(queues)), "think"])
    assert "Station 'think'" in warning and "server" not in warning


def test_a_short_trace_leads_to_independent(run):
    save(np.repeat(draw(0.6, 6), 5, axis=0))
    assert "give --independent if" in run(*FIT)
    assert "too short" not in run(*FIT, "--independent")


def test_errors_in_forecasts_lead_to_an_answer(run):
    data = ("fit", str(pmqn.demo_path()), "--map", "--end", "60", "--out", "fit.nc")
    anchor = advised(run(*data, code=2).replace("SECONDS", "0.5"), "--think-time")
    run(*data, *anchor)
    jobs = "browse=10,checkout=6.5,search=4"
    assert "--population of class 'checkout' is 6.5" in run(*data, *anchor, "--population", jobs, code=2)
    for flag, value in ("--population", "100"), ("--speedup", "2"):
        run("predict", "fit.nc", *advised(run("predict", "fit.nc", flag, value, code=2), flag))
    for arguments, named in [
        ("--population search=1.5", "--population of class 'search' is 1.5"),
        ("--servers cpu=1:0", "--servers of station 'cpu' has a speed of 0 with 2 jobs"),
        ("--sweep 10,10.5", "--sweep must list"),
        ("--max-response-time 0", "--max-response-time of class 'browse' is 0,"),
        ("--max-response-time 1 --min-servers db", "--min-servers names the unknown station 'db'"),
    ]:
        assert named in run("predict", "fit.nc", *arguments.split(), code=2)


def test_a_limit_in_milliseconds_is_doubted(run, request):
    saved = request.path.parents[1] / "inference/stored/version2_load_test_pymc6.nc"
    predict = ("predict", str(saved), "--mix", "0")  # which is refused, and so spares the search
    assert "If you meant 500 ms, give 0.5." in run(*predict, "--max-response-time", "500", code=2)
    assert "meant" not in run(*predict, "--max-response-time", "0.5", code=2)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("fit a.csv --think_time 1", "Did you mean --think-time? See pmqn fit --help."),
        ("predict a.nc --users 100", "Did you mean --population?"),
        ("fit a.csv --sweep 10", "--sweep goes with pmqn predict."),
        ("fit a.csv --think-time 400ms", "in seconds, that is 0.4."),
        ("fit a.csv --servers 4", "as in STATION=4"),
        ("fit a.csv --degree 3", "It goes with --method cub."),
        ("predict a.nc --sweep 10-100", "such as 50,100,200"),
        ("solve a.jmva --method recal", "auto, exact, mva, amva"),
        ("a.csv", "as in pmqn fit a.csv"),
    ],
)
def test_ordinary_slips_get_their_fix(run, tmp_path, arguments, advice):
    (tmp_path / "a.csv").touch()
    assert advice in run(*arguments.split(), code=2)


def test_the_samplers_advice_is_flags_that_ask_for_more():
    import xarray as xr

    draws = np.random.default_rng(0).normal(size=(2, 50, 1, 1)) + np.reshape([0, 5], (2, 1, 1, 1))
    statistics = xr.Dataset({"diverging": ("draw", [True]), "acceptance_rate": ("draw", [0.95])})
    reword = Rewording(build_parser().parse_args(FIT))
    told = " ".join(map(reword, check_sampler(draws, statistics).warnings))
    followed = build_parser().parse_args([*FIT, *advised(told, "--draws"), *advised(told, "--target-accept")])
    assert followed.draws > 50 and followed.target_accept > 0.95 and "tune" not in told


THRASHING = [[1, 0.1, 0.01], 1, np.inf]


@pytest.mark.parametrize(
    ("method", "n_queues", "population", "servers", "expected"),
    [
        ("recal", 12, [40], None, ["auto", "exact"]),
        ("recal", 12, [200] * 6, None, ["auto", "le"]),
        ("mom", 12, [200] * 6, None, ["auto", "le"]),
        ("cub", 12, [200] * 6, None, ["auto", "le"]),
        ("exact", 2, [200] * 6, [2, 1, np.inf], ["auto", "spa"]),
        ("spa", 2, [5, 5], THRASHING, ["auto", "exact"]),
        ("spa", 2, [200] * 6, THRASHING, []),
        ("ca", 2, [200] * 6, THRASHING, []),
        ("exact", 2, [200] * 6, THRASHING, []),
    ],
)
def test_a_budget_error_suggests_only_methods_that_work(method, n_queues, population, servers, expected):
    demands = np.random.default_rng(0).uniform(0.5, 1, (n_queues + bool(servers), len(population)))
    with pytest.raises(pmqn.BudgetError) as refusal:
        pmqn.log_g(demands, population, servers, method=method)
    suggested = re.findall(r"""['"](\w+)['"]""", str(refusal.value).partition(" Use ")[2])
    assert suggested == expected
    for other in suggested:
        assert np.isfinite(pmqn.log_g(demands, population, servers, method=other))
