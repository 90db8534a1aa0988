"""Files that JMeter 5.5 wrote against a local server.

In `starts`, `ends` and `no_renaming`, each thread group has another shape: redirects, embedded resources,
post-processors' sub-results, and transactions that are nested, empty, named like their request or left on an
error. A P in its name stands for parent samples, an N for none, and a t for included timers. A post-processor
logged each sampler apart from the results, and `requests.json` has its counts and total ms. One thread of
each group was kept.
"""

import json
import lzma
import re
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from pmqn import InputError, read_load_test, read_states

RECORDED = Path(__file__).parent / "recorded"
TRUE = json.loads((RECORDED / "requests.json").read_text())


def recorded(name):
    return pd.read_csv(RECORDED / f"{name}.csv.xz", dtype=str, keep_default_na=False)


def assert_true(found, true):
    assert {name: n for name, (n, _) in found.items()} == {name: n for name, (n, _) in true.items()}
    # A sub-result may extend its request after the post-processor has logged it.
    assert [found[name][1] for name in true] == approx([total for _, total in true.values()], rel=0.02)


@pytest.mark.parametrize("run", TRUE)
@pytest.mark.parametrize("unsaved", [[], ["IdleTime", "URL"], ["responseMessage"]], ids=str)
def test_every_sampler_counts_once(requests_of, run, unsaved):
    assert_true(requests_of(recorded(run).drop(columns=unsaved)), TRUE[run])


@pytest.mark.parametrize("run", TRUE)
def test_servers_that_send_no_reason_phrase(requests_of, run):
    frame = recorded(run)
    frame.loc[frame["URL"] != "null", "responseMessage"] = ""
    assert_true(requests_of(frame), TRUE[run])


@pytest.mark.parametrize("run", ["starts", "ends"])
def test_sorted_rows(requests_of, run):
    assert_true(requests_of(recorded(run).sort_values("timeStamp", kind="stable")), TRUE[run])


@pytest.mark.parametrize("run", TRUE)
def test_sums_show_transactions_without_messages_or_idle_times(requests_of, run):
    frame = recorded(run).drop(columns=["responseMessage", "IdleTime", "URL"])
    found = requests_of(frame)
    shapes = [name for name in TRUE[run] if re.match("tx|nest|plain|items|err", name)]
    assert_true(*({name: figures[name] for name in shapes} for figures in (found, TRUE[run])))


@pytest.mark.parametrize("messages", [True, False])
def test_xml(requests_of, tmp_path, messages):
    text = lzma.decompress((RECORDED / "starts.xml.xz").read_bytes()).decode()
    (tmp_path / "results").write_text(text if messages else re.sub(r' rm="[^"]*"', "", text))
    assert_true(requests_of(tmp_path / "results"), TRUE["starts"])


@pytest.mark.parametrize("run", TRUE)
def test_without_thread_names(requests_of, run):
    frame = recorded(run)
    frame = frame[~frame["threadName"].str.match("debug|prepare|tearDown")].drop(columns="threadName")
    true = [figures for name, figures in TRUE[run].items() if not name.startswith("debug")]
    assert requests_of(frame, population=25)["all"] == approx(
        tuple(map(sum, zip(*true, strict=True))), rel=0.002
    )


@pytest.mark.parametrize("unsaved", [[], ["IdleTime"]], ids=str)
def test_a_transaction_whose_requests_are_omitted_stands_for_them(requests_of, unsaved):
    frame = recorded("starts_without_sub_results").drop(columns=unsaved)
    found = requests_of(frame)
    assert found["txP 18"][0] == TRUE["starts"]["txP 18"][0] // 3
    for name, (_, total) in found.items():
        assert total == approx(TRUE["starts"][name][1], rel=0.06)  # less the transaction that was cut off
    assert any("as one request each" in note for note in read_states(frame).notes)


@pytest.mark.parametrize(
    ("name", "n_requests", "mean"),
    [
        ("empty_txn_parent.csv", 84, 82),
        ("no_renaming_silent.csv", 221, 203),
        ("txn_at_test_end.csv", 18, 183),
        ("xml_subresult.xml", 60, 124),
    ],
)
def test_one_group_of_four_threads(requests_of, name, n_requests, mean):
    path = RECORDED / f"{name}.xz"
    ((count, total),) = requests_of(path).values()
    assert (count, round(total / count)) == (n_requests, mean)
    assert read_states(path).population.max() == 4
    assert read_load_test(path).response_time == approx(mean / 1000, rel=0.15)


@pytest.mark.parametrize("read", [read_states, read_load_test])
def test_statistical_mode_is_refused(tmp_path, read):
    frame = recorded("statistical")
    for name, text in {
        "counted": frame.to_csv(index=False),
        "default": frame.drop(columns="SampleCount").to_csv(index=False),
        "no header": frame.drop(columns="SampleCount").to_csv(index=False, header=False),
        "xml": '<testResults><sample t="90" ts="1" sc="3" tn="G 1-1"/></testResults>',
        "xml of 5.5": "<testResults><statSample><saveConfig/><<statSample>",
    }.items():
        (tmp_path / name).write_text(text)
        with pytest.raises(InputError, match="mode=Statistical"):
            read(tmp_path / name)


def test_requests_named_by_url_without_thread_names(requests_of):
    frame = recorded("no_renaming")
    frame = frame[frame["threadName"].str.match("plain|deep")].drop(columns="threadName")
    true = TRUE["no_renaming"]["plain 1"][0] + TRUE["no_renaming"]["deep 5"][0]
    paths = {"get": "/get", "redir": "/redir", "page": "/page", "rp": "/redirpage"}
    host = frame["URL"].iloc[0].rpartition("/")[0]
    frame["label"] = frame["label"].replace({label: host + path for label, path in paths.items()})
    assert requests_of(frame, population=2, stamp="start")["all"][0] == true
