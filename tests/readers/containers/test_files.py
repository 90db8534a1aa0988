"""The same table, as people and programs save it."""

import bz2
import gzip
import lzma
import pickle
import subprocess
import sys
from datetime import datetime, timedelta
from io import BytesIO, StringIO

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from pmqn import InputError, read_states
from pmqn.readers.containers.decoding import read_bytes

CLEAN = "time,station,class,count\n0.5,cpu,café,1\n0.5,think,café,2\n1.25,think,café,3\n"
HEADER, *ROWS = CLEAN.splitlines()
FRAME = pd.read_csv(StringIO(CLEAN))


def workbook(**sheets):
    book, file = openpyxl.Workbook(), BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


CELLS = [list(FRAME), *FRAME.to_numpy().tolist()]
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("0.5", '"0,5"').replace("1.25", '"1,25"'),
    "spaces": CLEAN.replace(",", " , "),
    "capitals": CLEAN.replace(HEADER, "Time (s),STATION,Job Class,Count"),
    "title": f"Queue lengths, by class\nTime,2026-03-31\n\n{CLEAN}",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "repeated header": "".join(f"{HEADER}\n{row}\n" for row in ROWS),
    "index": FRAME.to_csv(),
    "shuffled": FRAME.iloc[::-1, ::-1].to_csv(index=False),
    "trailing separator": "\n".join([HEADER, *(f"{row}," for row in ROWS)]),
    "unfinished line": CLEAN + "2.0,thi",
    "psql": "\n".join([HEADER, "-----+----", *ROWS, "(3 rows)"]).replace(",", " | "),
    "floats": FRAME.astype({"count": float}).to_csv(index=False),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "parquet": FRAME.astype({"station": "category"}).set_index("time").to_parquet(),
    "xlsx": workbook(about=[["Queue lengths"]], data=[["A title"], [], *([None, *row] for row in CELLS)]),
}
FRAMES = {
    "plain": FRAME,
    "nullable": FRAME.convert_dtypes(),
    "text": FRAME.astype(str),
    "mixed": FRAME.assign(count=[1, "2", 3.0]),
    "indexed": FRAME.set_index(["time", "station"]),
    "pivoted": FRAME.pivot_table("count", "time", ["station", "class"], fill_value=0),
    "arrow": pa.table(FRAME),
}


def assert_clean(states):
    assert states.counts[:, :, 0].tolist() == [[1, 2], [0, 3]]
    assert (states.stations, states.classes) == (("cpu", "think"), ("café",))
    assert states.times.tolist() == [0.5, 1.25]


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms(read, form):
    assert_clean(read(SAVED[form]))


@pytest.mark.parametrize("form", FRAMES)
def test_frames(form):
    assert_clean(read_states(FRAMES[form]))


def test_a_frame_error_names_the_index():
    with pytest.raises(InputError, match="index 11, column 'count' is empty"):
        read_states(FRAME.assign(count=[1, None, 3]).set_axis([10, 11, 12]))


def test_a_date_index_is_the_time(read):
    frame = pd.DataFrame(
        {"cpu": [1, 2]}, pd.date_range("2026-03-31", periods=2, freq="250ms", tz="Asia/Tokyo")
    )
    assert read_states(frame).times.tolist() == read(frame.to_parquet()).times.tolist() == [0, 0.25]
    assert read_states(frame, start="2026-03-31 00:00:00.1").counts.ravel().tolist() == [2]


def test_other_code_pages_need_the_option(read):
    content = CLEAN.replace("café", "поиск").encode("cp1251")
    with pytest.raises(InputError, match=r"Line 2 .*--encoding"):
        read(content)
    assert read(content, encoding="cp1251").classes == ("поиск",)


def test_a_comma_before_three_digits_needs_the_option(read):
    text = "time;cpu\n1,250;1\n2,500;2\n"
    with pytest.raises(InputError, match=r"row 2.*--decimal"):
        read(text)
    assert read(text, decimal=",").times.tolist() == [1.25, 2.5]
    assert read(text, decimal=".").times.tolist() == [1250, 2500]
    assert read(text + "1.002,5;1\n").times.tolist() == [1.25, 2.5, 1002.5]


def test_sheets_that_look_alike_need_the_option(read):
    content = workbook(monday=CELLS[:2], tuesday=CELLS)
    with pytest.raises(InputError, match="--sheet"):
        read(content)
    assert_clean(read(content, sheet="Tuesday"))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S.%f+02",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H:%M:%S",
        "%d/%m/%y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%y %I.%M.%S.%f %p",
        "[%d/%b/%Y:%H:%M:%S +0100]",
        "%a %b %d %H:%M:%S CET %Y",
        "%B %d, %Y %H:%M:%S",
    ],
)
def test_date_spellings(read, spelling):
    first = datetime(2026, 3, 31, 23, 59, 58)
    text = "time;cpu\n" + "".join(f"{first + timedelta(seconds=i):{spelling}};{i}\n" for i in (3, 0, 1))
    assert read(text).times.tolist() == [0, 1, 3]
    assert read(text, start="2026-03-31 23:59:59").times.tolist() == [1, 3]
    assert read(text, end="23:59:59").times.tolist() == [0, 1]


def test_a_date_and_a_time_in_two_columns(read):
    assert read("Date,Time,cpu\n2026-04-01,00:00:01,1\n2026-03-31,23:59:59,2\n").times.tolist() == [0, 2]
    text = "date,time,station,count\n2026-04-01,09:00,cpu,1\n2026-03-31,10:00,cpu,2\n"
    assert read(text).counts.ravel().tolist() == [2, 1]


def test_offsets_are_applied(read):
    assert read("time,cpu\n2026-10-25 02:59:59+02,1\n2026-10-25 02:00:00+01,2\n").times.tolist() == [0, 1]


def test_unix_times_stay_but_can_be_cut_by_date(read):
    states = read("time,cpu\n1774958400000,1\n1774958401000,2\n", start="2026-03-31T12:00:01Z")
    assert states.times.tolist() == [1774958401000]


def test_an_open_order_of_day_and_month_needs_the_option(read):
    text = "time,cpu\n01/02/2026 23:59:59,1\n02/02/2026 00:00:00,2\n"
    with pytest.raises(InputError, match="--day-first"):
        read(text)
    assert read(text, day_first=True).times.tolist() == [0, 1]
    assert read(text, day_first=False).times.tolist() == [0, 30 * 86400 + 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (" \n", "empty"),
        (HEADER, "no rows"),
        ("\n".join(ROWS), "No header"),
        (pickle.dumps(CELLS), "pickle"),
        ('[{"time": 1}]', "JSON"),
        (bytes(100), "not text"),
        (SAVED["gzip"][:-9], "cut short"),
        (SAVED["parquet"][:-9], "Parquet file is damaged"),
        (SAVED["xlsx"][:-99], "workbook is damaged"),
        ("time,cpu\n23:59:59,1\n00:00:00,1\n", "midnight"),
        ("time,cpu\n07:36.6,1\n07:36.7,1\n", "row 2"),
        ("time,cpu\n2026-03-31 10:00Z,1\n2026-03-31 11:00,1\n", "row 3.*time zone"),
        ("time,cpu\n2026-10-25 02:59 CEST,1\n2026-10-25 02:00 CET,1\n", "row 3.*time zone"),
        ('time,station,class\n0,cpu,"a\n1,cpu,a\n2,cpu,a\n', "line 2.*quote"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_unreadable_files(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_sources_that_are_not_files(tmp_path):
    for source, message in [(tmp_path / "no.csv", "no.csv.*no such"), (tmp_path, "folder"), ([1], "a path")]:
        with pytest.raises(InputError, match=message):
            read_states(source)


def test_decompression_stops_at_the_limit(tmp_path):
    (path := tmp_path / "big.gz").write_bytes(gzip.compress(bytes(2**23)))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_bytes(path, limit=2**20)


@pytest.mark.parametrize("dated", [False, True])
def test_a_table_of_many_blocks(read, dated):
    rng = np.random.default_rng(0)
    counts = rng.integers(0, 50, (30_000, 2, 2))
    tick, station, job_class = np.indices(counts.shape).reshape(3, -1)
    times = np.datetime64("2026-03-31T00:00:00") + tick if dated else tick
    frame = pd.DataFrame({"time": times, "station": station, "class": job_class, "count": counts.ravel()})
    text = frame.sample(frac=1, random_state=0).to_csv(index=False)
    states = read(text)
    assert np.array_equal(states.counts, counts)
    assert np.array_equal(states.times, np.arange(30_000))
    with pytest.raises(InputError, match="row 120003, column 'time'"):
        read(text + "\nnever,0,0,1\n")


def test_a_small_csv_needs_no_slow_imports(tmp_path):
    (path := tmp_path / "states.csv").write_text(CLEAN, encoding="utf-8")
    code = "import sys, pmqn; pmqn.read_states(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, path], text=True).split()
    assert not {"pandas", "pyarrow.compute", "numba", "pymc", "scipy", "openpyxl", "defusedxml"} & set(loaded)
