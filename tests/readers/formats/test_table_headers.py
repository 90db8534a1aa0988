"""Headers of two rows, and columns whose names could mean several things."""

from io import BytesIO, StringIO

import numpy as np
import pandas as pd
import pytest

from pmqn import InputError, fit_map, read_load_test, read_states

COUNTS = np.array([[[1, 0], [1, 3]], [[0, 2], [2, 1]], [[2, 1], [0, 2]]])
GRID = pd.MultiIndex.from_product([["cpu", "think"], ["a", "b"]], names=["station", "class"])
PIVOT = pd.DataFrame(COUNTS.reshape(3, 4), pd.Index([0.0, 1.0, 2.0], name="time"), GRID)
FRAMES = {
    "named": PIVOT,
    "unnamed": PIVOT.rename_axis(columns=[None, None]),
    "no index name": PIVOT.rename_axis(index=None),
    "classes above": PIVOT.swaplevel(axis=1).sort_index(axis=1),
    "unnamed classes above": PIVOT.swaplevel(axis=1).sort_index(axis=1).rename_axis(columns=[None, None]),
    "values on top": pd.concat({"count": PIVOT}, axis=1),
    "time as a column": PIVOT.reset_index(),
}


def excel(frame):
    frame.to_excel(book := BytesIO())
    return book.getvalue()


def assert_is_the_pivot(states):
    assert (states.stations, states.classes) == (("cpu", "think"), ("a", "b"))
    assert np.array_equal(states.counts, COUNTS)
    assert states.times.tolist() == [0, 1, 2]


@pytest.mark.parametrize("kind", FRAMES)
def test_what_pandas_writes_for_a_multi_index(read, kind):
    frame = FRAMES[kind]
    assert_is_the_pivot(read_states(frame))
    for content in (frame.to_csv(), excel(frame), frame.to_parquet()):
        assert_is_the_pivot(read(content))


@pytest.mark.parametrize(
    "header",
    [
        "time,cpu,cpu,think,think\n,a,b,a,b",
        "time,cpu,,think,\n,a,b,a,b",
        ",cpu,,think,\ntime,a,b,a,b",
        "time,cpu,,think,\ntime,a,b,a,b",
        "Queue lengths,,,,\n\nTime (s),cpu,,think,\n,a,b,a,b",
        "station,cpu,,think,\ntime,a,b,a,b",
        ",Jobs,,,\ntime,cpu:a,cpu:b,think:a,think:b",
        "Server,db1,,,\ntime,cpu:a,cpu:b,think:a,think:b",
    ],
)
def test_merged_cells_and_titles(read, header):
    assert_is_the_pivot(read(f"{header}\n{PIVOT.to_csv(header=False)}"))


def test_pandas_placeholders_are_blanks():
    assert_is_the_pivot(
        read_states(pd.read_csv(StringIO(PIVOT.reset_index().to_csv(index=False)), header=[0, 1]))
    )


def test_other_pivots(read):
    numbered = PIVOT.rename(columns={"a": 1, "b": 2})
    for frame in (numbered, numbered.rename_axis(index=None), numbered.rename_axis(columns=[None, None])):
        assert read(frame.to_csv()).classes == ("1", "2")
    assert read("station,time,count\nserver,0,1\nthink,0,2\n").counts.ravel().tolist() == [1, 2]
    assert read(PIVOT.iloc[:, ::2].to_csv()).counts.tolist() == COUNTS[:, :, :1].tolist()
    under_values = pd.concat({"count": PIVOT.xs("a", axis=1, level=1)}, axis=1)
    assert read(under_values.to_csv()).stations == read_states(under_values).stations == ("cpu", "think")
    states = read("time,cpu,,disk,\n,a,b,a,b\n0,1,2,3,4\n")
    assert states.stations == ("cpu", "disk") and any(
        "upper row for the stations" in note for note in states.notes
    )


def test_a_spreadsheets_totals_and_groups(read):
    states = read("time,cpu,,,think,,\n,a,b,Total,a,b,Total\n0,1,2,3,3,4,7\n")
    assert states.counts.tolist() == [[[1, 2], [3, 4]]]
    assert read("time,Stations,\n,cpu,disk\n0,1,2\n").stations == ("cpu", "disk")
    pooled = "time,cpu,,think\n,a,b,\n0,1,2,3\n"
    with pytest.raises(InputError, match=r"'think' names no class.*population"):
        read(pooled)
    assert read(pooled, population=[2, 4]).counts.tolist() == [[[1, 2], [1, 2]]]


def test_a_table_of_levels_with_merged_cells(tmp_path):
    (path := tmp_path / "levels").write_text(
        "users,tps,latency,\n,,mean (ms),p95 (ms)\n10,8,250,600\n40,25,600,1500\n"
    )
    test = read_load_test(path)
    assert test.response_time.ravel().tolist() == [0.25, 0.6]
    assert test.percentiles[95].ravel().tolist() == [0.6, 1.5]


WEB, DB = np.array([0, 2, 1, 3, 1, 0]), np.array([1, 1, 0, 2, 3, 0])
THINK = 6 - WEB - DB


@pytest.mark.parametrize("first", ["web", "queue"])
@pytest.mark.parametrize("name", ["jobs", "n", "count"])
@pytest.mark.parametrize("clock", [{"time": range(6)}, {}])
def test_a_station_named_like_a_count(first, name, clock):
    states = read_states(pd.DataFrame(clock | {first: WEB, name: DB, "think": THINK}))
    found = dict(zip(states.stations, states.counts[:, :, 0].T.tolist(), strict=True))
    assert found == {first: WEB.tolist(), name: DB.tolist(), "think": THINK.tolist()}


@pytest.mark.parametrize(
    ("values", "reason"),
    [(range(1, 7), "numbers the rows"), (WEB + DB, "sum of the other"), (6, "always 6, as a population")],
)
def test_a_column_n_that_is_no_station(values, reason):
    states = read_states(pd.DataFrame({"n": values, "time": range(6), "db": DB, "web": WEB}), population=6)
    assert states.counts[:, :, 0].T.tolist() == [DB.tolist(), THINK.tolist(), WEB.tolist()]
    assert any(reason in note for note in states.notes)


def test_how_often_a_state_was_seen_is_no_station():
    frame = pd.DataFrame({"web": [0, 1, 2], "think": [2, 1, 0], "n": [50, 30, 20]})
    with pytest.raises(InputError, match="how often each state"):
        read_states(frame)
    assert "n" in read_states(frame, columns={"count": ""}).stations


def test_a_column_n_of_a_long_table_counts_jobs_unless_it_counts_rows():
    frame = pd.DataFrame({"time": [0, 0, 1, 1, 2, 2], "station": ["web", "db"] * 3})
    assert read_states(frame.assign(n=WEB)).counts[:, ::-1].ravel().tolist() == WEB.tolist()
    assert read_states(frame.assign(n=range(1, 7))).counts.ravel().tolist() == [1] * 6
    numbered = frame.assign(station=[1, 2] * 3, n=WEB).rename(columns={"station": "node"})
    assert read_states(numbered).counts.ravel().tolist() == WEB.tolist()


def test_a_column_n_numbers_a_log_and_is_the_load_of_levels():
    log = pd.DataFrame({"n": range(1, 7), "start": range(6), "end": np.arange(6) + 0.5})
    assert read_states(log, population=1, trim=False).stations == ("system", "think")
    levels = pd.DataFrame({"n": range(1, 7), "x": [10, 18, 24, 28, 30, 31]})
    assert read_load_test(levels).users.ravel().tolist() == [1, 2, 3, 4, 5, 6]


def test_a_class_seen_only_in_dropped_snapshots():
    rows = [(time, "web", "disk" if job < time % 3 else "cpu") for time in range(60) for job in range(3)]
    frame = pd.DataFrame([*rows, (30, "cron", "cpu")], columns=["time", "class", "station"])
    with pytest.raises(InputError, match=r"'cron' has a job in only 1 of 60 .* dropped .*--exclude cron"):
        fit_map(read_states(frame), total_demand=1)
    assert read_states(frame, exclude="cron").counts.sum(axis=(1, 2)).tolist() == [3] * 60
