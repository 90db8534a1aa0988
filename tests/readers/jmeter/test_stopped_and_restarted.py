"""Results of a JMeter that was killed, or that was run again and again into one file."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pmqn import InputError, read_load_test, read_states

UNIX_MS = 1_774_958_400_000
HEADER = (
    "timeStamp,elapsed,label,responseCode,responseMessage,threadName,dataType,success,failureMessage,bytes\n"
)
MESSAGE = '"Expected ""ok"", but got:\nname,time,count\n\n\tat a.b(C.java:1)"'


def rows(message="OK", failure=""):
    return [
        f"{UNIX_MS + 500 * i},100,page,200,{message},Users 1-{i % 2 + 1},text,true,{failure},512\n"
        for i in range(12)
    ]


@pytest.mark.parametrize("long", [MESSAGE, '"' + "\tat a.b(C.java:1)\n" * 150 + '"'], ids=["short", "long"])
@pytest.mark.parametrize("column", ["message", "failure"])
def test_a_first_row_that_spans_lines_without_a_header(requests_of, tmp_path, column, long):
    (tmp_path / "results").write_text("".join(rows(**{column: long})[:1] + rows()[1:]))
    assert requests_of(tmp_path / "results") == {"Users 1": approx((12, 1200))}


@pytest.mark.parametrize("header", [HEADER, ""], ids=["header", "none"])
@pytest.mark.parametrize("ending", ["", "\n", "\r\n"])
def test_a_last_row_that_is_cut_anywhere(requests_of, read, tmp_path, header, ending):
    *whole, last = rows(MESSAGE, MESSAGE)
    for size in range(1, last.rindex(","), 3):
        (tmp_path / "results").write_bytes((header + "".join(whole) + last[:size] + ending).encode())
        assert requests_of(tmp_path / "results") == {"Users 1": approx((11, 1100))}, last[:size]
    for size in (20, last.index("name")):
        notes = read(header + "".join(whole) + last[:size] + ending).notes
        assert sum(bool(re.search("Left out 1 .*unfinished", note)) for note in notes) == 1


def test_a_stray_quote_or_a_short_row_is_no_cut(read):
    lines = rows()
    with pytest.raises(InputError, match="line 11, a double quote"):
        read(HEADER + "".join([*lines[:9], lines[9].replace("OK", '"OK'), *lines[10:]]))
    with pytest.raises(InputError, match="row 11"):
        read(HEADER + "".join([*lines[:9], lines[9][:20] + "\n", *lines[10:]]))


def appended(loads, loops, pause, think=2.0, ramp=1.0, seed=0, prefix=""):
    """Each thread makes `loops` requests of 0.1 s. A row counts the threads that are alive as it ends."""
    rng, parts, at = np.random.default_rng(seed), [], 0.0
    for n in loads:
        cycles = 0.1 + think * rng.uniform(0.5, 1.5, (n, loops))
        start = at + ramp * np.arange(n)[:, None] / n + cycles.cumsum(axis=1) - cycles[:, :1]
        end = (start + 0.1).ravel()
        alive = ((start[:, 0] <= end[:, None]) & (end[:, None] <= start[:, -1] + 0.1)).sum(axis=1)
        names = np.repeat([f"{prefix}Users 1-{i + 1}" for i in range(n)], loops)
        stamps = UNIX_MS + (1000 * start.ravel()).round().astype(int)
        columns = {"timeStamp": stamps, "elapsed": 100, "label": "page", "threadName": names}
        parts.append(pd.DataFrame(columns | {"grpThreads": alive, "allThreads": alive}))
        at = end.max() + pause
    return pd.concat(parts).sort_values("timeStamp", ignore_index=True)


def n_runs(data):
    found = re.search(r"Found (\d+) runs", " ".join(data.notes))
    return int(found[1]) if found else 1


@pytest.mark.parametrize("reader", [read_states, read_load_test])
@pytest.mark.parametrize(
    ("loads", "loops", "pause"),
    [([5] * 8, 4, 5), ([3] * 6, 10, 2), ([10, 2, 10, 4], 12, 3), ([2] * 10, 3, 6)],
)
def test_counts_of_threads_show_runs_that_pauses_do_not(reader, loads, loops, pause):
    assert n_runs(reader(appended(loads, loops, pause))) == len(loads)


def test_short_pauses_between_runs_are_not_think_time():
    states = read_states(appended([5] * 20, 4, 5).drop(columns="grpThreads"))
    assert states.counts[:, -1, 0].mean() / states.throughput[0] == approx(2, rel=0.12)


def test_runs_whose_threads_hardly_overlap():
    assert n_runs(read_states(appended([30] * 6, 3, 1.5, think=0.5, ramp=5))) == 6


@pytest.mark.parametrize("reader", [read_states, read_load_test])
def test_runs_of_a_few_requests_get_a_warning(reader):
    for loops in (3, 20):
        data = reader(appended([5] * 3, loops, 8))
        said = " ".join([*data.notes, *getattr(data, "warnings", ())])
        assert ("requests in a run" in said) == (loops == 3)


def test_counts_of_one_injector_or_wrong_counts_part_no_run():
    both = [appended([3], 30, 0, think=8, seed=i, prefix=f"10.0.0.{i}:1099-") for i in (1, 2)]
    assert n_runs(read_states(pd.concat(both).sort_values("timeStamp"))) == 1
    assert n_runs(read_states(appended([4], 30, 0, think=8).assign(grpThreads=1, allThreads=1))) == 1


@pytest.mark.parametrize("seed", [2, 3])
def test_a_level_has_no_more_users_than_there_were_threads(seed):
    assert read_load_test(appended([2], 7, 0, think=0.2, ramp=0, seed=seed)).users.max() <= 2
