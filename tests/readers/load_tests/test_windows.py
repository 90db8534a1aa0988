"""The time kept from a log represents the test, as snapshots and as load levels."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pmqn
from pmqn import InputError, PmqnWarning, cli, read_load_test, read_states

LOGS = Path(__file__).with_name("logs")
READERS = pytest.mark.parametrize("read", [read_states, read_load_test])


def log(name):
    return LOGS / f"{name}.jtl.xz"


def fit(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PmqnWarning)
        return pmqn.fit_map(data, **options)


def said(fit, check):
    return " ".join(
        text for name, text in zip(fit.info.failed, fit.info.warnings, strict=True) if name == check
    )


def doubts(data):
    """What the check `window` will say, without the cost of a fit."""
    if isinstance(data, pmqn.LoadTest):
        return " ".join(data._window_warnings)
    return " ".join(data._logged.window_warnings)


def figures(data):
    """Requests per second, and the mean response and think times, of the first class."""
    if isinstance(data, pmqn.States):
        return data.throughput[0], *data.counts[:, :, 0].mean(axis=0) / data.throughput[0]
    columns = data.throughput, data.response_time, data.think_time
    return tuple(np.average(values[:, 0], weights=data.requests[:, 0]) for values in columns)


def ranges(text):
    return [
        {"start": float(a), "end": float(b)}
        for a, b in re.findall(r"--start ([\d.]+) --end (\d+(?:\.\d+)?)", text)
    ]


def appended(run, loads, pauses, seconds=30, ramp=0.0, **options):
    parts, at = [], 0.0
    for seed, (n, pause) in enumerate(zip(loads, pauses, strict=True)):
        parts.append(run([(at + ramp * user / n, at + seconds) for user in range(n)], seed=seed, **options))
        at += seconds + pause
    return pd.concat(parts, ignore_index=True)


@READERS
@pytest.mark.parametrize("trim", [True, False])
def test_three_appended_runs_are_used_and_listed(read, trim):
    data = read(log("appended_runs"), trim=trim)
    assert figures(data) == approx((4.78, 0.168, 1.92), rel=0.06) and not doubts(data)
    notes = " ".join(data.notes)
    assert "e+0" not in notes
    sizes = [
        re.search(r"The log has (\d+)", " ".join(read(log("appended_runs"), **one).notes))[1]
        for one in ranges(notes)
    ]
    assert sizes == ["295", "274", "290"]


def test_the_pauses_give_no_windows():
    assert len(read_states(log("appended_runs")).windows(20)) == 9


@READERS
def test_a_range_between_runs_gets_the_times_of_the_runs(read):
    with pytest.raises(InputError, match="--start 5000000 --end") as error:
        read(log("appended_runs"), start=100, end=900)
    assert figures(read(log("appended_runs"), **ranges(str(error.value))[1]))[2] == approx(2, rel=0.05)


@READERS
@pytest.mark.parametrize(
    ("loads", "pauses", "options"),
    [
        ([4] * 130, [20] * 130, {"seconds": 12}),
        ([5] * 24, 2.5 * 1.5 ** np.arange(24), {}),
        ([1, 2, 5, 10, 40], [30] * 5, {"think": 3, "seconds": 90}),
        ([40] * 3, [6] * 3, {"think": 4, "seconds": 80, "ramp": 30}),
    ],
    ids=["many", "pauses of every length", "growing", "short pauses and ramps"],
)
def test_pauses_between_runs_are_not_think_time(save, run, read, loads, pauses, options):
    data = read(save(appended(run, loads, pauses, **options), "jmeter"))
    assert f"Found {len(loads)} runs" in " ".join(data.notes)
    assert figures(data)[2] == approx(options.get("think", 1), rel=0.05)
    assert read is read_states or (data.users.max(axis=1) > 0).sum() >= len(loads)


@READERS
def test_runs_without_ids_share_the_population_or_get_a_warning(run, read):
    alike = appended(run, [10] * 4, [50] * 4)[["start", "end"]]
    assert figures(read(alike, population=10))[2] == approx(1, rel=0.04)
    unlike = appended(run, [10, 20], [50] * 2)[["start", "end"]]
    data = read(unlike, population=20)
    advice = said(fit(data), "recording")
    assert "applied to all 2 runs" in advice
    assert figures(read(unlike, population=10, **ranges(advice)[0]))[2] == approx(1, rel=0.04)


@READERS
@pytest.mark.parametrize(("n_users", "n_late"), [(1, 0), (50, 0), (10, 8)])
def test_journeys_in_step_are_not_runs(save, read, n_users, n_late):
    """Each user makes four requests of 0.1 s, and then thinks for 20 s."""
    starts = np.add.outer(20.4 * np.arange(30), 0.1 * np.arange(4)).ravel()
    rows = [
        (user, 1.8e9 + start + user / 100)
        for user in range(n_users)
        for start in starts[80 * (user < n_late) :]
    ]
    requests = pd.DataFrame(rows, columns=["user", "start"]).assign(group="a", ok=True)
    data = read(save(requests.assign(end=requests.start + 0.1), "jmeter"))
    assert figures(data)[2] == approx(5, rel=0.08)


@READERS
def test_notes_count_only_the_range_kept(read):
    data = read(log("second_run_fails"), end=62)
    notes = " ".join(data.notes)
    assert "295 requests" in notes and not re.search("569|274|fail|runs", notes)
    assert not fit(data).info.failed


@pytest.mark.parametrize("options", [{}, {"servers": {"system": 1}}])
def test_failures_in_snapshots_are_a_warning_with_their_share(save, run, options):
    assert "100%" in said(fit(read_states(log("all_failed")), **options), "failures")
    requests = run([(0, 60)] * 5)
    states = read_states(save(requests.assign(ok=requests.index % 4 > 0), "request_log"))
    assert re.search(r"2[45](\.\d)?%", said(fit(states, **options), "failures"))


def test_a_window_of_snapshots_has_its_own_failures():
    states = read_states(log("second_run_fails"))
    first = fit(states.between(end=62)).info
    assert "failed" in " ".join(states.notes) and "failed" not in " ".join(first.notes) and not first.failed
    assert "100%" in said(fit(states.between(start=1000)), "failures")


@pytest.mark.parametrize("as_states", [False, True])
def test_the_ramp_shows_four_workers(as_states):
    result = fit(read_states(log("four_workers")) if as_states else log("four_workers"))
    alone = pmqn.predict(result, population=1)
    assert (alone.response_time.estimate[0], alone.throughput.estimate[0]) == approx((1, 1), rel=0.06)
    assert "window" in result.info.checked and not result.info.failed


def test_a_fit_that_the_trimmed_ramp_contradicts():
    warning = said(fit(read_states(log("four_workers")), servers={"system": 1}), "window")
    assert re.search(r"With 1 user .* 0\.9\d* s, and the fit gives 0\.25 s", warning)
    assert not fit(read_states(log("four_workers")), servers={"system": 4}).info.failed
    assert said(fit(read_states(log("four_workers"), trim=False), servers={"system": 1}), "window")


def test_a_test_no_longer_than_its_requests():
    states, test = read_states(log("stalls")), read_load_test(log("stalls"))
    assert figures(states)[:2] == approx((13, 19.8), rel=0.02)
    assert test.throughput / (1 - test.failed_share) == approx(13, rel=0.04)
    assert "too short" in doubts(states) and "too short" in doubts(test)
    early = fit(states.between(end=20), servers={"system": 1})
    assert "The snapshots do not represent the log" in said(early, "window")
    headline = str(pmqn.summary(fit(test)))
    assert "find out why before you add load" in " ".join(headline.split()) and "users next" not in headline


def test_an_interval_in_step_with_the_requests():
    starts = np.arange(300.0)
    paced = pd.DataFrame({"start": starts, "end": starts + 0.55, "client": 1})
    for interval, agrees in ((1, False), (None, True)):
        result = fit(read_states(paced, interval=interval), servers={"system": 1})
        assert bool(said(result, "window")) != agrees


@READERS
def test_a_group_that_finishes_no_request(read):
    assert "'Export 2' finishes no request in the time kept" in said(fit(read(log("idle_group"))), "window")
    assert not doubts(read(log("idle_group"), exclude="Export 2"))
    with pytest.raises(InputError, match="'Export 2' finishes no request in the time kept"):
        fit(read_states(log("idle_group")), servers={"system": 1})


def spike(run):
    """A hundred more users come at the end, and time out."""
    late = run([(90 + user / 20, 91) for user in range(100)], service=8, seed=1)
    return pd.concat([run([(0, 100)] * 10), late.assign(user=late.user + 10)])


def stall_as_users_leave(run):
    """Half of the users have stopped when the system hangs."""
    requests = run([(0, 200 + 2 * (user >= 5)) for user in range(10)])
    last = requests.index.isin(requests[requests.user >= 5].groupby("user").tail(1).index)
    return requests.assign(end=requests.end + last * 4 * requests.user)


def failures_as_users_leave(run):
    late = run([(100, 101 + user / 5) for user in range(10)], think=0, service=0.05, seed=1)
    return pd.concat([run([(0, 99)] * 10), late.assign(ok=False)])


@READERS
@pytest.mark.parametrize("make", [spike, stall_as_users_leave, failures_as_users_leave])
def test_a_part_left_out_that_changes_the_totals(save, run, read, make):
    requests = make(run)
    path = save(requests, "jmeter")
    warning = doubts(read(path))
    mean = float(re.search(r"the log has .*? response time of ([\d.]+) s", warning)[1])
    assert mean == approx((requests.end - requests.start).mean(), rel=0.01)
    option, time = re.search(r"cut it with --(start|end) (\d+(?:\.\d+)?)", warning).groups()
    assert not doubts(read(path, **{option: float(time)}))
    assert "--no-trim" not in warning or not doubts(read(path, trim=False))


@READERS
@pytest.mark.parametrize("servers", [1, 1000])
@pytest.mark.parametrize("shape", ["together", "up and down", "steps", "all ramp"])
def test_ordinary_tests_pass(save, run, steps, read, shape, servers):
    lives = {
        "together": [(0, 150)] * 8,
        "up and down": [(2 * user, 200 - 2 * user) for user in range(30)],
        "steps": steps([2, 8, 32], 50),
        "all ramp": [(3 * user, 120) for user in range(40)],
    }
    assert not doubts(read(save(run(lives[shape], servers=servers), "jmeter")))


def test_the_check_is_printed_reported_and_saved(save, run, tmp_path, capsys):
    out, page = tmp_path / "fit.nc", tmp_path / "fit.html"
    arguments = [save(spike(run), "jmeter"), "--map", "--json", "--out", out, "--report", page]
    assert cli.main(["fit", *map(str, arguments)]) == 0
    printed = capsys.readouterr()
    assert "does not represent the test" in printed.err
    assert '"window"' in json.dumps(json.loads(printed.out))
    assert "window" in pmqn.fit_info(pmqn.load_fit(out)).failed
    text = page.read_text("utf-8")
    assert (
        "Does the part that was fitted represent the whole test?" in text
        and "does not represent the test" in text
    )


def test_the_check_fails_for_snapshots_too(save, run):
    states = read_states(save(spike(run), "jmeter"))
    for options in ({}, {"servers": {"system": 1}, "checks": False}):
        assert "does not represent the test" in said(fit(states, **options), "window")


def test_a_log_of_failures_on_the_command_line(capsys):
    assert cli.main(["fit", str(log("all_failed")), "--map"]) == 0
    assert re.search(r"100%.*look\s+faster\s+than\s+it\s+is", capsys.readouterr().err, re.DOTALL)


def test_a_log_of_failures_clears_no_system():
    failing = fit(log("all_failed"))
    assert pmqn.compare(failing, failing).verdict == "cannot tell"


def test_a_table_of_levels_has_no_window(save):
    result = fit(save("users,throughput\n1,50\n10,470\n20,810\n40,1020\n80,990\n160,930\n"))
    assert result.info.stations == ("system", "think") and result.info.n_samples == 6
    assert "window" not in result.info.checked
