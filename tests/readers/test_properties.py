"""Whatever it is given, each reader returns a result or raises an InputError."""

import contextlib
import gzip
import re
from io import BytesIO, StringIO

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from pmqn import InputError, NetworkModel, read_jmva, read_states, write_jmva

quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)

TEXTS = {
    "long": "time,station,class,count\n0,cpu,a,1\n0,disk,b,1\n1,cpu,a,2\n3,cpu,b,1\n",
    "jobs": "sample,time,station\n1,31/03/2026 10:00,cpu\n1,31/03/2026 10:00,cpu\n2,31/03/2026 10:01,disk\n",
    "wide": "time,cpu:a,think:a,cpu:b\n0,1,1,0\n1,2,0,1\n",
    "postgres": "now,pid,application_name,state,wait_event_type\n"
    "2026-03-31 10:00:00+00,1,a,active,\n2026-03-31 10:00:00+00,2,b,idle,Client\n"
    "2026-03-31 10:00:01+00,1,a,active,Lock\n",
    "log": "client,request,class,station,start,end\n1,1,a,cpu,0,1\n1,1,a,disk,1,2\n"
    "2,2,b,cpu,0,3\n1,3,a,cpu,3,4\n",
    "durations": "user,time,duration\n1,0,1\n1,1,5\n2,1,2\n2,3,4\n1,6,1\n",
    "jmeter": "timeStamp,elapsed,label,responseMessage,threadName,IdleTime\n1774958400000,50,a,OK,G 1-1,0\n"
    "1774958400000,20,a-0,OK,G 1-1,0\n1774958400060,90,b,OK,G 1-1,0\n1774958400010,99,a,OK,G 1-2,0\n"
    "1774958400000,140,c,Number of samples in transaction,G 1-1,10\n",
    "xml": '<testResults><sample t="9" ts="0" tn="G 1-1"><httpSample t="5" ts="1"/></sample>\n'
    '<httpSample t="30" ts="20" lb="a" tn="G 1-1"/></testResults>',
}
ODD = [
    "",
    " ",
    "0",
    "-1",
    "1",
    "2.5",
    "1,234",
    "1e29",
    "1e-320",
    "1e400",
    "nan",
    "think",
    "cpu",
    "a:b",
    "start",
]
ODD += [
    "count",
    '"',
    "\n",
    "\0",
    ";",
    "0001-01-01T00:00+14",
    "9999-12-31 23:59",
    "25:61",
    "1 May",
    "12:00:00",
    "²",
]
cells = st.sampled_from(ODD) | st.text(max_size=6)
numbers = st.sampled_from([0, 1, 3, 0.5, -1, 1e300, 1e-300, float("nan"), float("inf")])
OPTIONS = {
    "population": numbers
    | st.lists(st.integers(0, 4), max_size=3)
    | st.dictionaries(cells, numbers, max_size=1),
    "merge": st.dictionaries(
        cells, st.lists(st.sampled_from(["cpu", "disk", "think", "system"])), max_size=2
    ),
    "columns": st.dictionaries(
        st.sampled_from(["time", "station", "class", "count", "start", "end", "duration", "client"]),
        st.sampled_from([None, "time", "class", "label", "pid"]),
        max_size=2,
    ),
    "exclude": st.sampled_from(["a", "G 1"]),
    "start": numbers | cells,
    "end": numbers | cells,
    "interval": numbers,
    "allow_missing": st.booleans(),
    "cycle": st.just("cpu"),
    "stamp": st.sampled_from(["start", "end"]),
    "trim": st.booleans(),
    "time_unit": st.sampled_from(["ns", "h"]),
    "duration_unit": st.sampled_from(["ns", "h"]),
    "encoding": st.sampled_from(["utf-16", "cp1251", "hex", "idna"]),
    "decimal": st.sampled_from(".,"),
}
options = st.lists(st.sampled_from(list(OPTIONS)), max_size=3).flatmap(
    lambda names: st.fixed_dictionaries({name: OPTIONS[name] for name in names})
)


@st.composite
def edited(draw, text):
    """The text with a few of its values replaced."""
    parts = re.split(r'([,\n"<>])', text)
    for _ in range(draw(st.integers(0, 3))):
        parts[2 * draw(st.integers(0, len(parts) // 2))] = draw(cells)
    return "".join(parts).encode()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "data"


def check(source, **options):
    with contextlib.suppress(InputError):
        states = read_states(source, **options)
        assert states.counts.min() >= 0
        assert np.isfinite(states.times).all()


@pytest.mark.parametrize("kind", TEXTS)
def test_the_unedited_files_are_valid(read, kind):
    assert read(TEXTS[kind]).counts.any()


@pytest.mark.parametrize("kind", TEXTS)
@quick
@given(data=st.data(), options=options)
def test_edited_text(path, kind, data, options):
    path.write_bytes(data.draw(edited(TEXTS[kind])))
    check(path, **options)


@pytest.fixture(scope="module")
def containers():
    frame, book = pd.read_csv(StringIO(TEXTS["long"])), BytesIO()
    frame.to_excel(book)
    text = TEXTS["long"].encode()
    return {"text": text, "gzip": gzip.compress(text), "parquet": frame.to_parquet(), "xlsx": book.getvalue()}


@pytest.mark.parametrize("kind", ["text", "gzip", "parquet", "xlsx"])
@quick
@given(position=st.integers(0, 10**4), patch=st.binary(min_size=1, max_size=4))
def test_damaged_bytes(path, containers, kind, position, patch):
    content = containers[kind]
    position %= len(content)
    path.write_bytes(content[:position] + patch + content[position + len(patch) :])
    check(path)


PLAIN = [st.none(), st.floats(), st.integers(), st.booleans(), cells, st.binary(max_size=3), numbers | cells]
EXOTIC = [
    st.dates(),
    st.datetimes(),
    st.timedeltas(),
    st.decimals(),
    st.complex_numbers(),
    st.lists(st.none()),
]
values = st.sampled_from(PLAIN + EXOTIC)


@quick
@given(kind=st.sampled_from(["long", "wide", "postgres", "log", "durations", "jmeter"]), data=st.data())
def test_frames_with_any_type_of_column(kind, data):
    frame = pd.read_csv(StringIO(TEXTS[kind]))
    column = data.draw(st.lists(data.draw(values), min_size=len(frame), max_size=len(frame)))
    frame[data.draw(st.sampled_from(list(frame)))] = pd.Series(column, dtype=object)
    check(frame[: data.draw(st.sampled_from([9, 1, 0]))])


@quick
@given(data=st.data())
def test_edited_models(path, data):
    write_jmva(NetworkModel([[1, 2], [3, 4], [5, 6]], [2, 1], [2, (1, 1.5), np.inf]), path)
    path.write_bytes(data.draw(edited(re.sub(r">\s+<", "><", path.read_text()))))
    with contextlib.suppress(InputError):
        assert np.isfinite(read_jmva(path).demands).all()


@quick
@given(seed=st.integers(0, 1000), separator=st.sampled_from(",;\t|"))
def test_any_counts_come_back_from_shuffled_rows(path, seed, separator):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 9, rng.integers(1, 12, 3))
    rows = np.column_stack([*np.indices(counts.shape).reshape(3, -1), counts.ravel()])
    frame = pd.DataFrame(rng.permutation(rows), columns=["sample", "station", "class", "count"])
    frame.to_csv(path, sep=separator)
    assert np.array_equal(read_states(path).counts, counts)
