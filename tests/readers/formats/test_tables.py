"""Long, wide and one-row-a-job tables, and the options that apply to them."""

import numpy as np
import pandas as pd
import pytest

from pmqn import InputError, read_states

LONG = """time,station,class,count
0.5,cpu,a,1
0.5,think,a,1
0.5,think,b,1
1.0,think,a,2
1.0,disk,b,1
1.5,cpu,a,2
1.5,cpu,b,1
"""
COUNTS = [[[1, 0], [0, 0], [1, 1]], [[0, 0], [0, 1], [2, 0]], [[2, 1], [0, 0], [0, 0]]]
JOBS = """time,pid,station,class
0.5,1,cpu,a\n0.5,2,think,a\n0.5,3,think,b
1.0,1,think,a\n1.0,2,think,a\n1.0,3,disk,b
1.5,1,cpu,a\n1.5,2,cpu,a\n1.5,3,cpu,b
"""
WIDE = "time,think:a,think:b,cpu:a,cpu:b,disk:b\n1.0,2,0,0,0,1\n0.5,1,1,1,0,0\n1.5,0,0,2,1,0\n"
BY_CLASS = "time,class,cpu,disk,think\n.5,a,1,0,1\n.5,b,0,0,1\n1,a,0,0,2\n1,b,0,1,0\n1.5,a,2,0,0\n1.5,b,1,0,0"
BUSY = "time,station,count\n0.0,cpu,1\n0.1,cpu,2\n0.2,cpu,1\n0.5,disk,1\n0.6,cpu,3\n"


@pytest.mark.parametrize("text", [LONG, JOBS, WIDE, BY_CLASS])
def test_every_shape_gives_the_same_states(read, text):
    states = read(text)
    assert states.counts.tolist() == COUNTS
    assert (states.stations, states.classes) == (("cpu", "disk", "think"), ("a", "b"))
    assert states.times.tolist() == [0.5, 1.0, 1.5]
    assert states.population is None


def test_a_clean_table_needs_no_notes(read):
    assert read(LONG).notes == ()


def test_one_column_a_station(read):
    states = read(",node10,Think,node2,host,total\n0,1,2,0,x,3\n1,0,1,2,x,3\n", interval=0.5)
    assert states.stations == ("node2", "node10", "think")
    assert states.counts[:, :, 0].tolist() == [[0, 1, 2], [2, 0, 1]]
    assert states.times.tolist() == [0, 0.5]
    assert "Columns not used: 'host', 'total'." in states.notes


def test_sample_numbers_group_rows_whose_times_differ(read):
    states = read("sample,time,station,count\n1,5.01,cpu,1\n1,5.02,think,1\n2,6.01,think,2\n")
    assert states.times.tolist() == [5.01, 6.01]
    assert states.counts[:, :, 0].tolist() == [[1, 1], [0, 2]]


def test_sample_numbers_that_start_again_are_ignored(read):
    states = read("sample,time,station,count\n1,5,cpu,1\n2,6,cpu,2\n1,7,cpu,3\n")
    assert states.counts.ravel().tolist() == [1, 2, 3]


def test_named_columns(read):
    text = LONG.replace("time,station,class,count", "when,Place,kind,how many")
    roles = {"time": "when", "station": "place", "class": "kind", "count": "how many"}
    assert read(text, columns=roles).counts.tolist() == COUNTS


def test_merge_exclude_and_cut(read):
    states = read(LONG, merge={"server": ["CPU", "disk"]}, exclude="a", start=1, end="1.5")
    assert (states.stations, states.classes) == (("server", "think"), ("b",))
    assert states.counts[:, :, 0].tolist() == [[1, 0], [1, 0]]
    assert states.times.tolist() == [1.0, 1.5]


def test_spellings_of_a_name_are_joined(read):
    states = read("time,station,count\n0,cafe\u0301,1\n1,CAFÉ,2\n2, café,3\n2,THINK,1\n")
    assert states.stations == ("café", "think")
    assert states.counts[:, 0, 0].tolist() == [1, 2, 3]
    assert any("'CAFÉ'" in note for note in states.notes)


@pytest.mark.parametrize("population", [3, [3], {"all": 3}, pd.Series({"all": 3})])
def test_population_restores_thinking_jobs_and_idle_ticks(read, population):
    states = read(BUSY, population=population)
    assert states.times.tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
    assert states.counts[:, 2, 0].tolist() == [2, 1, 2, 3, 3, 2, 0]
    assert states.population.tolist() == [3]
    assert any("Restored 2 ticks" in note for note in states.notes)


def test_idle_ticks_at_the_ends_of_a_cut_are_kept(read):
    assert read(BUSY, population=3, start=0.3, end=0.5).counts[:, 2, 0].tolist() == [3, 3, 2]


@pytest.mark.parametrize("busy_share", [0.9, 0.3, 0.05])
def test_idle_ticks_are_restored_despite_jitter(busy_share):
    rng = np.random.default_rng(1)
    busy = rng.random(4000) < busy_share
    busy[[0, -1]] = True
    times = 0.1 * np.arange(4000) + rng.uniform(0, 0.01, 4000)
    states = read_states(pd.DataFrame({"time": times[busy], "station": "cpu"}), population=2)
    assert np.array_equal(states.counts[:, 0, 0], busy)


def test_a_pause_in_the_recording_is_not_idle_time():
    frame = pd.DataFrame({"time": [*range(100), *range(5000, 5100)], "station": "cpu"})
    states = read_states(frame, population=2)
    assert len(states) == 200
    assert any("pause" in note for note in states.notes)


@pytest.mark.parametrize("busy", [(0, 1), (3, 4)], ids=["idle ticks listed", "never near idle"])
def test_a_samplers_own_gaps_are_not_filled(busy):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"time": rng.exponential(size=300).cumsum(), "cpu": rng.choice(busy, 300)})
    assert np.array_equal(read_states(frame, population=5).counts[:, 1, 0], 5 - frame["cpu"])


def test_uneven_ticks_need_an_interval(read):
    text = "time,station\n0,cpu\n2,cpu\n5,cpu\n7,cpu\n10,cpu\n"
    with pytest.raises(InputError, match="--interval"):
        read(text, population=1)
    assert len(read(text, population=1, interval=1)) == 11


def test_listed_think_rows_and_varying_totals_are_left_alone(read):
    states = read("time,cpu,think\n0,1,1\n1,1,2\n5,0,2\n", population=2)
    assert states.counts.sum(axis=(1, 2)).tolist() == [2, 3, 2]


def test_a_rare_extra_job_is_left_out():
    frame = pd.DataFrame({"time": range(20), "cpu": [1] * 19 + [3]})
    states = read_states(frame, population=2)
    assert len(states) == 19
    assert any("1 snapshot with one more" in note for note in states.notes)


def test_missing_counts_mark_a_station_as_not_observed(read):
    text = "time,cpu,disk\n0,1,\n1,NA,1\n2,1,1\n"
    with pytest.raises(InputError, match=r"row 3, column 'cpu'.*--allow-missing"):
        read(text)
    states = read(text, allow_missing=True, population=3)
    assert states.observed.tolist() == [[True, False, False], [False, True, False], [True, True, True]]
    assert states.counts[:, :, 0].tolist() == [[1, 0, 0], [0, 1, 0], [1, 1, 1]]
    merged = read(text, allow_missing=True, merge={"both": ["cpu", "disk"]})
    assert merged.observed.ravel().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2,cpu,a,-1", "row 9, column 'count' is '-1'.*negative"),
        ("2,cpu,a,0.5", "row 9.*whole number"),
        ("2,cpu,a,NaN", "row 9.*a count is needed"),
        ("2,cpu,a,many", "row 9.*must be a number"),
        ("2,cpu,a,1e12", "row 9.*at most"),
        ("inf,cpu,a,1", "row 9, column 'time'"),
        ("2,,a,1", "row 9.*needs a station"),
        ("2,cpu,a", "row 9.*3 fields"),
        ("1.0,think,a,2", "row 9.*of row 5 come again"),
        ("\n# note\n\n2,cpu,a,-1", "row 12,"),
    ],
)
def test_a_bad_row_is_named(read, row, message):
    with pytest.raises(InputError, match=message):
        read(f"{LONG}{row}\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"merge": {"x": ["gpu"]}}, "'gpu'.*only 'cpu', 'disk', 'think'"),
        ({"merge": {"x": "cpu", "y": "cpu"}}, "two stations"),
        ({"merge": ["cpu"]}, "must be a dict"),
        ({"columns": {"time": "ts"}}, "no column 'ts'"),
        ({"columns": {"colour": "time"}}, "unknown role"),
        ({"population": {"a": 2}}, "no number for 'b'"),
        ({"population": 3}, "1 number"),
        ({"population": [2.5, 1]}, "whole number"),
        ({"exclude": ["a", "b"]}, "leaves no class"),
        ({"start": 9}, "from 0.5 to 1.5"),
        ({"start": "2026-01-01"}, "plain numbers"),
        ({"end": "soon"}, "number or a date"),
        ({"interval": 0}, "positive"),
        ({"stamp": "end"}, "does not apply"),
        ({"decimal": ";"}, "one of"),
        ({"encoding": "klingon"}, "unknown"),
    ],
)
def test_a_bad_option_is_named(read, options, message):
    with pytest.raises(InputError, match=message):
        read(LONG, **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LONG.replace("count", "busy"), {}, "count=NAME"),
        (LONG.replace("class", "kind"), {}, "class=NAME"),
        (LONG.replace("station", "place"), {}, "station=NAME"),
        (LONG.replace("time", "when"), {}, "time=NAME"),
        (LONG.replace("class", "count"), {}, "could each be the count"),
        ("time,cpu:a,CPU:a\n0,1,1\n", {}, "appears twice"),
        ("time,place,value\n0,cpu,1\n0,disk,1\n", {}, "station=NAME"),
        ("when,cpu\n" + "".join(f"{i},1\n" for i in range(10)), {}, "'when' rises"),
        (BUSY, {"population": 1}, "3 busy jobs, more than its population of 1"),
        (BUSY, {"population": 3, "interval": 100}, "typically 0.1 apart"),
        (BUSY, {"population": 3, "interval": 1e-9}, "more than 20,000,000 ticks"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("n_names", "message"), [(20_000, "looks like an id"), (2_000, "too large an array")]
)
def test_an_enormous_array_is_refused(n_names, message):
    rows = np.arange(20_000)
    frame = pd.DataFrame({"time": rows, "station": rows % 400, "class": rows % n_names, "count": 1})
    with pytest.raises(InputError, match=message):
        read_states(frame)


def test_a_job_is_in_a_snapshot_once(read):
    text = "time,pid,station\n0,1,cpu\n0,2,think\n0,1,think\n0,2,think\n"
    with pytest.raises(InputError, match="row 4, column 'pid'"):
        read(text)
    assert read(text, columns={"client": ""}).counts.ravel().tolist() == [1, 3]


def test_oracle_ash_has_no_wait_class_on_the_cpu(read):
    states = read("SAMPLE_ID,SESSION_ID,WAIT_CLASS\n1,11,\n1,12,User I/O\n2,11,\n4,11,\n", population=3)
    assert states.stations == ("cpu", "think", "User I/O")
    assert states.counts[:, :, 0].tolist() == [[1, 1, 1], [1, 2, 0], [0, 3, 0], [1, 2, 0]]


@pytest.mark.parametrize(
    ("values", "stations"),
    [([0, 1, 1, 0] * 10, ("index", "web")), (range(40), ("web",)), (list(range(8)) * 5, ("web",))],
)
def test_a_wide_tables_index_may_be_a_station(values, stations):
    assert read_states(pd.DataFrame({"time": range(40), "web": 1, "index": values})).stations == stations


def test_stations_may_have_ports(read):
    assert read("time,web:8080,db:5432,think\n0,1,2,3\n").stations == ("db:5432", "think", "web:8080")


@pytest.mark.parametrize(
    ("times", "start"),
    [
        (["1769954399", "1769954400", "1769954401"], "14:00"),
        (["2026-02-01 13:59:59", "2026-02-01 14:00:00", "2026-02-01 14:00:01"], "01.02.2026 14:00"),
        (["2026-02-01 13:59:59", "2026-02-01 14:00:00", "2026-02-01 14:00:01"], "02/01/2026 14:00"),
        (["20260201135959", "20260201140000", "20260201140001"], "20260201140000"),
        (["20260201135959000", "20260201140000000", "20260201140001000"], "14:00"),
    ],
)
def test_times_and_bounds_in_other_spellings(read, times, start):
    text = "time,cpu\n" + "".join(f"{time},{jobs}\n" for time, jobs in zip(times, (5, 6, 7), strict=True))
    assert np.diff(read(text).times).tolist() == [1, 1]
    assert read(text, start=start).counts.ravel().tolist() == [6, 7]


def test_what_r_and_pandas_write(read, tmp_path):
    text = '"time"\t"station"\t"value"\n"1"\t0\t"cpu"\t1\n"2"\t0\t"think"\t2\n'
    assert read(text).counts.ravel().tolist() == [1, 2]
    pivoted = pd.DataFrame({("cpu", "a"): [1], ("cpu", "b"): [2], ("think", "a"): [3]}).rename_axis("time")
    pivoted.to_parquet(tmp_path / "pivoted")
    assert read_states(tmp_path / "pivoted").counts.tolist() == [[[1, 2], [3, 0]]]


def test_a_decimal_comma_in_one_column_casts_doubt_on_the_others(read):
    with pytest.raises(InputError, match="thousands separator"):
        read("start\tduration_ms\n0,5\t1.250\n2,5\t750\n", population=1)
