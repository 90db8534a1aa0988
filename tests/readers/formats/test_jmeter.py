import numpy as np
import pandas as pd
import pytest

from pmqn import InputError, read_states

UNIX_MS = 1_774_958_400_000
TRANSACTION = "Number of samples in transaction : 2, number of failing samples : 0"


def results(requests, stamp="start", group="Shoppers 1", label="page", message="OK"):
    return pd.DataFrame(
        {
            "timeStamp": requests[stamp] + UNIX_MS,
            "elapsed": requests["end"] - requests["start"],
            "label": label,
            "responseCode": 200,
            "responseMessage": message,
            "threadName": [f"{group}-{client + 1}" for client in requests["client"]],
            "dataType": "text",
            "success": "true",
        }
    )


def as_xml(frame, inside=""):
    samples = "".join(
        f'<httpSample t="{row.elapsed}" ts="{row.timeStamp}" lb="{row.label}" tn="{row.threadName}">'
        f"{inside}</httpSample>\n"
        for row in frame.itertuples()
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<testResults version="1.2">\n{samples}</testResults>'


@pytest.fixture(scope="module")
def requests(simulate):
    """Five threads that start 2 s apart and stop 1 s apart."""
    return simulate([(2000 * i, 80_000 + 1000 * i) for i in range(5)])


@pytest.fixture(scope="module")
def expected(requests):
    return read_states(results(requests))


def assert_same(states, expected):
    assert np.array_equal(states.counts, expected.counts)
    assert states.throughput == pytest.approx(expected.throughput, rel=0.003)


def test_threads_give_the_population_and_the_ramps(requests, expected, busy_at):
    assert (expected.stations, expected.classes) == (("system", "think"), ("Shoppers 1",))
    assert expected.population.tolist() == [5]
    assert expected.times[0] == pytest.approx(8, abs=0.1)
    assert expected.times[-1] == pytest.approx(requests.groupby("client")["end"].max().min() / 1000, abs=0.2)
    assert np.array_equal(expected.counts[:, 0, 0], busy_at(requests, expected.times))
    assert expected.throughput == pytest.approx([requests["end"].between(8000, 78_000).sum() / 70], rel=0.02)


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize(
    "save",
    [
        lambda frame: frame.sample(frac=1, random_state=0).to_csv(index=False),
        lambda frame: frame.to_csv(index=False, header=False, sep="\t"),
        lambda frame: frame.assign(timeStamp=pd.to_datetime(frame["timeStamp"], unit="ms")).to_csv(
            index=False, date_format="%Y/%m/%d %H:%M:%S.%f"
        ),
        as_xml,
        lambda frame: as_xml(frame, '<httpSample t="1" ts="1" lb="image"/><responseData>x</responseData>'),
        lambda frame: as_xml(frame).replace("</testResults>", '<httpSample t="1'),
        lambda frame: (
            as_xml(frame)
            .replace("<httpSample", f'<sample t="9" ts="1" rm="{TRANSACTION}"><httpSample')
            .replace("</httpSample>", "</httpSample></sample>")
        ),
    ],
    ids=["shuffled", "no header", "dates", "xml", "xml sub-results", "xml cut short", "xml transactions"],
)
def test_saved_forms(read, requests, expected, stamp, save):
    states = read(save(results(requests, stamp)))
    assert_same(states, expected)
    assert any(f"stamps as {stamp}s" in note for note in states.notes)


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("message", [TRANSACTION, "OK"], ids=["marked", "unmarked"])
def test_transactions_are_not_counted_again(requests, expected, stamp, message):
    pair = requests.groupby("client").cumcount() // 2
    spans = requests.groupby(["client", pair]).agg(start=("start", "min"), end=("end", "max")).reset_index()
    parents = results(spans, stamp, label="checkout", message=message)
    assert_same(read_states(pd.concat([results(requests, stamp), parents])), expected)


def test_transactions_alone_are_requests(requests, expected):
    assert_same(read_states(results(requests, message=TRANSACTION)), expected)


def test_sub_results_and_bad_rows_are_left_out(requests, expected):
    frame = results(requests)
    parts = [frame.assign(label=f"page-{i}", elapsed=frame["elapsed"] // 2) for i in (0, 1)]
    bad = [frame[:1].assign(elapsed=-5), frame[:1].assign(timeStamp=0)]
    states = read_states(pd.concat([frame, *parts, *bad]))
    assert_same(states, expected)
    assert any("2 rows with a negative" in note for note in states.notes)


def test_a_label_that_only_looks_like_a_sub_result_stays(requests, expected):
    assert_same(
        read_states(results(requests, label=np.where(requests.index % 2, "page", "page-2"))), expected
    )


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_a_steady_timer_shows_the_side_without_overlaps(stamp):
    elapsed = np.random.default_rng(0).integers(20, 200, 100)
    end = np.cumsum(elapsed + 1000)
    states = read_states(results(pd.DataFrame({"client": 0, "start": end - elapsed, "end": end}), stamp))
    assert any(f"stamps as {stamp}s, which" in note for note in states.notes)


def test_thread_groups_are_classes(simulate):
    requests = simulate([(0, 60_000)] * 5)
    setup = results(pd.DataFrame({"client": [0], "start": -500, "end": -100}), group="setUp 1")
    first = requests["client"] < 2
    states = read_states(pd.concat([setup, results(requests[first], group="B 2"), results(requests[~first])]))
    assert states.classes == ("B 2", "Shoppers 1")
    assert states.population.tolist() == [2, 3]


def test_steps_give_a_population_for_each_snapshot(simulate):
    frame = results(simulate([(0, 120_000), (1000, 120_000), (60_000, 120_000), (61_000, 120_000)]))
    states = read_states(frame)
    assert np.array_equal(states.population[:, 0], np.where(states.times < 60.5, 2, 4))
    assert np.array_equal(states.counts.sum(axis=1), states.population)
    assert set(read_states(frame, trim=False).population[:, 0]) == {1, 2, 3, 4}
    assert read_states(frame, start=70).population.tolist() == [4]


def test_without_thread_names(requests):
    frame = results(requests).drop(columns="threadName")
    with pytest.raises(InputError, match="--population"):
        read_states(frame)
    assert read_states(frame, population=5, stamp="start").population.tolist() == [5]


def test_the_wrong_side_is_refused(requests):
    with pytest.raises(InputError, match="overlap"):
        read_states(results(requests), stamp="end")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<testResults/>", "no sample"),
        pytest.param(
            f"<testResults>{'<sample>' * 2000}{'</sample>' * 2000}</testResults>", "lack", id="deep"
        ),
        ("<model/>", "JMVA model"),
        ("<html></html>", "<html>"),
        ("<testResults><sample></testResults>", "not valid XML"),
        ('<testResults><sample t="x" ts="1" tn="a 1-1"/></testResults>', "sample 1, column 't'"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><testResults>&b;</testResults>', "entities"),
    ],
)
def test_unusable_xml(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("header", [True, False])
def test_a_group_with_only_transactions_is_kept_beside_another(read, requests, expected, header):
    buyers = results(requests, group="Buyers 2", label="checkout", message=TRANSACTION)
    states = read(pd.concat([results(requests), buyers]).to_csv(index=False, header=header))
    assert states.classes == ("Buyers 2", "Shoppers 1")
    np.testing.assert_array_equal(states.counts, expected.counts[:, :, [0, 0]])


def test_binary_responses_do_not_spoil_the_xml(read, requests, expected):
    body = "<responseData>&#x1f;&#x8b;&#x8;&#x0;&#xd800;&#27;</responseData>"
    np.testing.assert_array_equal(read(as_xml(results(requests), body)).counts, expected.counts)


def test_another_tools_log_is_not_taken_to_be_in_milliseconds(read):
    with pytest.raises(InputError, match="whole milliseconds"):
        read("timestamp,elapsed,label\n1774958400,0.5,a\n1774958401,0.5,a\n", population=1)
    log = "timestamp,elapsed,label,station\n1774958400,1,a,db\n1774958402,1,a,db\n"
    states = read(log, population=1, stamp="start", interval=1, trim=False)
    assert (states.stations, states.counts[:, 0, 0].tolist()) == (("db", "think"), [1, 0, 1])


@pytest.mark.parametrize(
    "end", [40, UNIX_MS + 40_000, UNIX_MS / 1000 + 40, "12:00:40", "31.03.2026 12:00:40"]
)
def test_a_bound_may_be_spelled_as_the_file_does(requests, end):
    assert read_states(results(requests), end=end).times[-1] == pytest.approx(40, abs=0.1)
