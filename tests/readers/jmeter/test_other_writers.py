"""Results as old versions, plugins, Taurus and spreadsheets write them."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pmqn import InputError, read_load_test, read_states

UNIX_MS = 1_774_958_400_000
WORKER = "parallel bzm - Parallel Controller"
ONE_SAMPLE = "Number of samples in transaction : 1, number of failing samples : 0"


@pytest.fixture(scope="module")
def frame(simulate):
    """Four threads for 30 s, with a quarter of the requests failing."""
    requests = simulate([(0, 30_000)] * 4)
    return pd.DataFrame(
        {
            "timeStamp": requests["start"] + UNIX_MS,
            "elapsed": requests["end"] - requests["start"],
            "label": "page",
            "responseCode": "200",
            "responseMessage": "OK",
            "threadName": [f"Users 1-{client + 1}" for client in requests["client"]],
            "dataType": "text",
            "success": np.where(requests.index % 4, "true", "false"),
            "bytes": 512,
            "allThreads": 4,
        }
    )


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "results").write_text(text)
        return tmp_path / "results"

    return saved


def totals(frame, name="Users 1"):
    return {name: approx((len(frame), frame["elapsed"].sum()))}


def interleaved(*frames):
    return pd.concat(frames).sort_index(kind="stable")


@pytest.mark.parametrize(
    "unsaved", [[], ["dataType"], ["responseMessage"], ["dataType", "responseMessage"]], ids=str
)
def test_failures_are_found_without_a_header(frame, saved, unsaved):
    path = saved(frame.drop(columns=unsaved).to_csv(index=False, header=False, sep="|"))
    assert read_load_test(path).throughput == approx(0.75 * len(frame) / 30, rel=0.05)


@pytest.mark.parametrize("variables", [{}, {"account": "a,\nb"}], ids=str)
def test_a_header_that_names_an_unwritten_idle_time(frame, saved, requests_of, variables):
    header = ",".join([*frame.columns, "IdleTime", *variables])
    rows = frame.assign(**variables).to_csv(index=False, header=False)
    assert requests_of(saved(f"{header}\n{rows}")) == totals(frame)


def test_sample_variables_named_like_columns(frame, requests_of):
    assert requests_of(frame.assign(URL="null", url="/a", Elapsed=1)) == totals(frame)


@pytest.mark.parametrize("options", [{}, {"population": 4}], ids=str)
def test_stamps_that_a_spreadsheet_rounded(frame, options):
    dates = pd.to_datetime(frame["timeStamp"], unit="ms").dt
    for stamps in (
        "1.77496E+12",
        frame["timeStamp"].round(-4),
        dates.strftime("%Y-%m-%d %H:%M"),
        dates.strftime("%M:%S.%f").str[:7],
    ):
        with pytest.raises(InputError, match=r"lost digits.*spreadsheet"):
            read_load_test(frame.assign(timeStamp=stamps), **options)


@pytest.mark.parametrize("n_listeners", [2, 3])
def test_listeners_that_share_a_file(frame, requests_of, n_listeners):
    frame = frame.assign(elapsed=frame["elapsed"] * (frame.index % 3 > 0))
    copies = interleaved(*[frame] * n_listeners)
    assert requests_of(copies) == totals(frame)
    assert any("several listeners" in note for note in read_states(copies).notes)
    unnamed = read_load_test(copies.drop(columns="threadName"), population=4)
    assert any(f"{n_listeners} times too high" in warning for warning in unnamed.warnings)


def test_requests_that_agree_by_chance_are_not_copies(frame, requests_of):
    rng = np.random.default_rng(0)
    quick = frame.sample(3000, replace=True, random_state=0).assign(
        timeStamp=UNIX_MS + 1000 * rng.integers(0, 30, 3000), elapsed=rng.integers(1, 9, 3000)
    )
    assert requests_of(quick, population=4, stamp="start")["Users 1"][0] == 3000


@pytest.mark.parametrize(
    ("prefixes", "classes"),
    [(("Load1_", "Load2_"), ("Users 1",)), (("buy_", "browse_"), ("browse_Users 1", "buy_Users 1"))],
)
def test_a_machine_name_before_the_group(frame, prefixes, classes):
    both = interleaved(*(frame.assign(threadName=prefix + frame["threadName"]) for prefix in prefixes))
    test = read_load_test(both)
    assert test.classes == classes and test.users.sum() == 8


@pytest.mark.parametrize("name", ["setUp 线程组", "Groupe d'unités de début", "Montar grupo de Hilos"])
def test_translated_setup_groups(frame, requests_of, name):
    setup = frame.head(40).assign(timeStamp=UNIX_MS - 1000 * np.arange(40, 0, -1), threadName=f"{name} 1-1")
    assert requests_of(pd.concat([setup, frame])) == totals(frame)


def test_a_translated_open_model_group(frame):
    names = frame["threadName"].str.replace("Users", "Groupe d'unités en modèle ouvert")
    with pytest.raises(InputError, match="at a set rate"):
        read_load_test(frame.assign(threadName=names))


def test_a_renamed_plugin_group_that_replaces_its_threads(frame):
    frame = frame.assign(threadName=[f"shop-ThreadStarter 1-{i + 1}" for i in frame.index])
    with pytest.raises(InputError, match=r"Concurrency Thread Group.*population.*Arrivals"):
        read_load_test(frame)
    assert read_load_test(frame, population=4).users.tolist() == [[4]]


@pytest.mark.parametrize("form", ["controller", "user", "object"])
def test_a_parallel_controller_with_a_parent_sample(frame, requests_of, form):
    names = {
        "controller": WORKER,
        "user": "parallel " + frame["threadName"],
        "object": "org.apache.jmeter.threads.JMeterThread@1b2c - bzm - Parallel Controller - page",
    }
    slow = frame.assign(threadName=names[form])
    quick = slow.assign(label="image", elapsed=frame["elapsed"] // 2)
    parents = frame.assign(label="bzm - Parallel Controller")
    assert requests_of(interleaved(quick, slow, parents)) == totals(frame)


def test_a_parallel_controller_without_a_parent_sample(frame):
    frame = frame.assign(threadName=frame["threadName"].where(frame.index % 2 == 0, WORKER))
    with pytest.raises(InputError, match=r"Generate parent sample.*population"):
        read_load_test(frame)
    assert any("one after another" in warning for warning in read_load_test(frame, population=4).warnings)


def test_a_group_that_is_only_named_parallel(frame, requests_of):
    renamed = frame.assign(threadName="parallel " + frame["threadName"])
    assert requests_of(renamed) == totals(frame, "parallel Users 1")


def test_the_metrics_of_perfmon_are_not_requests(frame):
    metrics = frame.assign(label="web1 CPU", responseCode="", responseMessage="", threadName="")
    with pytest.raises(InputError, match="PerfMon"):
        read_load_test(metrics, population=4)


def test_the_advised_population_is_the_file_s_own(frame):
    with pytest.raises(InputError, match=r"--population 4\. "):
        read_load_test(frame.drop(columns="threadName"))


@pytest.mark.parametrize(
    "element",
    [
        '<httpSample t="{}" ts="{}" tn="{}"/>\n',
        '<sampleResult time="{}" timeStamp="{}" threadName="{}"><sampleResult time="1"/></sampleResult>\n',
    ],
)
@pytest.mark.parametrize("n_files", [1, 2])
def test_joined_xml_and_its_oldest_format(frame, saved, requests_of, element, n_files):
    samples = [element.format(*row) for row in frame[["elapsed", "timeStamp", "threadName"]].to_numpy()]
    document = '<?xml version="1.0"?>\n<testResults version="1.2">\n{}</testResults>\n'
    text = "".join(document.format("".join(part)) for part in np.array_split(samples, n_files))
    assert requests_of(saved(text)) == totals(frame)


def test_empty_transactions_without_messages(frame, requests_of):
    empty = frame.assign(timeStamp=frame["timeStamp"] - 2, elapsed=0, label="skipped", dataType="")
    both = interleaved(empty, frame).drop(columns="responseMessage")
    assert requests_of(both) == totals(frame) and not read_load_test(both).warnings
    (warning,) = read_load_test(both.drop(columns="dataType")).warnings
    assert "0 ms as requests: 'skipped'" in warning
    quick = both.assign(dataType="text")
    assert requests_of(quick)["Users 1"][0] == len(both) and not read_load_test(quick).warnings


@pytest.mark.parametrize("unsaved", [[], ["IdleTime"], ["IdleTime", "responseMessage"]], ids=str)
@pytest.mark.parametrize("includes_timers", [False, True])
def test_transactions_that_hide_their_timers(frame, unsaved, includes_timers):
    cycles = -frame.groupby("threadName")["timeStamp"].diff(-1).dropna().astype(int)
    parents = frame.loc[cycles.index].assign(responseMessage=ONE_SAMPLE, dataType="")
    if includes_timers:
        parents = parents.assign(elapsed=cycles, IdleTime=0)
    else:
        parents = parents.assign(IdleTime=cycles - parents["elapsed"])
    warnings = read_load_test(parents.drop(columns=unsaved)).warnings
    assert any("not as thinking" in warning for warning in warnings) == includes_timers
