"""Whatever it is given, each reader of load tests and monitors returns a result or raises an InputError."""

import contextlib
import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from pmqn import InputError, read_load_test
from pmqn.readers import utilization
from pmqn.readers.utilization import read_utilization

quick = settings(max_examples=30, derandomize=True, deadline=None, database=None)

ODD = [
    "",
    " ",
    "0",
    "-1",
    "1",
    "2.5",
    "1,234",
    "1e9",
    "1e29",
    "1e-320",
    "1e400",
    "nan",
    "null",
    "50%",
    "12 ms",
]
ODD += ["think", "a:b", "users", "vus", "Total", "Aggregated", '"', "\n", "\0", ";", "²", "[]", "{}"]
ODD += ["0001-01-01T00:00+14", "9999-12-31 23:59", "12:00:00", "1800009999", "1900000000"]
cells = st.sampled_from(ODD) | st.text(max_size=6)
numbers = st.sampled_from([0, 1, 8, 0.5, -1, 1e300, float("nan"), float("inf")])
OPTIONS = {
    "start": numbers,
    "end": numbers,
    "trim": st.booleans(),
    "exclude": st.sampled_from(["a", "Users"]),
    "decimal": st.sampled_from(".,"),
}
options = st.lists(st.sampled_from(list(OPTIONS)), max_size=2).flatmap(
    lambda names: st.fixed_dictionaries({name: OPTIONS[name] for name in names})
)
LEVELS = (
    "level,class,users,req/s,latency (ms),think_time,p95,error %,cpu %,servers_cpu,start,end\n"
    "1,a,10,8,250,1,600,0,26,2,0,60\n1,b,5,4,250,1,500,1,26,2,0,60\n"
    "2,a,40,25,600,1,1500,0,81,2,60,120\n2,b,8,5,600,1,1400,2,81,2,60,120\n"
)
MONITORS = {
    "wide": "time,app (%),db\n2026-03-31 14:05:00,20,0.1\n2026-03-31 14:05:02,43,0.2\n"
    "2026-03-31 14:05:04,30,0.3\n",
    "long": "time,name,value\n1774965900,app,20%\n1774965900,db,1%\n1774965902,app,43%\n1774965902,db,3%\n",
    "prometheus": '{"status":"success","data":{"resultType":"matrix","result":[{"metric":{"pod":"app"},'
    '"values":[[1774965900,"0.2"],[1774965902,"0.43"]]},'
    '{"metric":{"pod":"db"},"values":[[1774965900,"1"]]}]}}',
}


@st.composite
def edited(draw, text):
    """The text with a few of its values replaced, and perhaps cut short."""
    parts = re.split(r'((?:[,\n"\[\]{}]|(?<="):)+)', text)
    for _ in range(draw(st.integers(1, 3))):
        parts[2 * draw(st.integers(0, len(parts) // 2))] = draw(cells)
    text = "".join(parts)
    return text[: int(len(text) * draw(st.sampled_from([1, 1, 1, 0.99, 0.7])))].encode()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("any_input") / "data"


@pytest.fixture(scope="module")
def texts(run, steps, writers):
    requests = run(steps([2, 4], 8), think=0.5)
    requests["group"] = np.where(requests.user % 2, "a", "Users")
    texts = {"levels": LEVELS, "bare levels": "users,tps\n1,10\n2,18\n4,25\n"}
    for tool in ("k6_csv", "k6_json", "locust"):
        written = writers[tool](requests)
        texts[tool] = written if isinstance(written, str) else written.to_csv(index=False)
    return texts


TESTS = ["levels", "bare levels", "k6_csv", "k6_json", "locust"]


def test_the_unedited_files_are_valid(save, texts):
    assert all(read_load_test(save(texts[kind])).throughput.any() for kind in TESTS)
    assert all("app" in read_utilization(save(text)).values for text in MONITORS.values())


@pytest.mark.parametrize("kind", TESTS)
@quick
@given(data=st.data(), options=options)
def test_edited_load_tests(path, texts, kind, data, options):
    path.write_bytes(data.draw(edited(texts[kind])))
    with contextlib.suppress(InputError):
        test = read_load_test(path, **options)
        for figure in (test.users, test.throughput):
            assert np.isfinite(figure).all() and figure.min() >= 0
        assert np.isfinite(test.response_time[test.throughput > 0]).all()


@pytest.mark.parametrize("kind", MONITORS)
@quick
@given(data=st.data())
def test_edited_monitors(path, kind, data):
    path.write_bytes(data.draw(edited(MONITORS[kind])))
    with contextlib.suppress(InputError):
        series = read_utilization(path)
        for name, values in series.values.items():
            assert np.isfinite(values).all() and values.min() >= 0
            assert (np.diff(series.times[name]) > 0).all()


KEYS = st.sampled_from(["status", "data", "result", "resultType", "metric", "values", "value", "unit"])
anything = st.recursive(
    st.none() | numbers | cells | st.just([[1774965900, "0.2"], [1774965902, "0.4"]]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=5,
)


@quick
@given(metric=anything, values=anything, wrapped=st.booleans())
def test_any_shape_of_json(metric, values, wrapped):
    with contextlib.suppress(InputError):
        series = read_utilization(
            {"result": [{"metric": metric, "values": values}]} if wrapped else {"data": values}
        )
        assert all(np.isfinite(values).all() for values in series.values.values())


@quick
@given(seed=st.integers(0, 1000), separator=st.sampled_from(";\t|"), decimal=st.sampled_from(".,"))
def test_any_levels_and_shares_come_back(path, seed, separator, decimal):
    rng = np.random.default_rng(seed)
    users = np.sort(rng.choice(900, rng.integers(2, 9), replace=False)) + 1
    seconds = rng.uniform(0.01, 3, len(users))
    frame = pd.DataFrame({"users": users, "req/s": users / (seconds + 1), "latency (ms)": 1000 * seconds})
    frame[rng.permutation(frame.columns)].to_csv(path, sep=separator, decimal=decimal)
    test = read_load_test(path)
    np.testing.assert_allclose(np.hstack([test.users, test.response_time]), np.column_stack([users, seconds]))
    np.testing.assert_allclose(test.think_time, 1)

    monitor = pd.DataFrame({"time": 1774965900 + users, "app %": 100 * seconds / 3})
    monitor.sample(frac=1, random_state=seed).to_csv(path, sep=separator, decimal=decimal)
    np.testing.assert_allclose(read_utilization(path).values["app"], seconds / 3)


@pytest.mark.parametrize("wrap", ["```json\n{}\n```\n", "// saved on Monday\n{}"])
def test_json_that_was_pasted(save, texts, wrap):
    pasted = read_load_test(save(wrap.format(texts["k6_json"])))
    assert np.array_equal(pasted.throughput, read_load_test(save(texts["k6_json"])).throughput)
    assert read_utilization(save(wrap.format(MONITORS["prometheus"]))).values["app"].tolist() == [0.2, 0.43]


def test_k6_as_one_array_is_refused_for_that(save, texts):
    with pytest.raises(InputError, match="one JSON array"):
        read_load_test(
            save(json.dumps([json.loads(line) for line in texts["k6_json"].splitlines()], indent=2))
        )


@pytest.mark.parametrize(
    "text",
    [
        "time,app\nms,%\n0,0.5\n2000,0.25\n",
        "time,app\n,-\n0,0.005\n2,0.0025\nAverage,0.004\n",
        "time,name,value\n,,(%)\n0,app,0.5\n0,db,1\n2,APP,0.25\n2,db,1\nTotal,,2.75\n",
    ],
)
def test_a_monitors_table_from_a_spreadsheet(save, text):
    series = read_utilization(save(text))
    assert (series.times["app"].tolist(), series.values["app"].tolist()) == ([0, 2], [0.005, 0.0025])


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("time;app\n0;1,250\n2;1,500\n", "with a decimal point"),
        ("time,app\n01/02/2026 23:59,0.1\n02/02/2026 00:00,0.1\n", "year first"),
        ("time,сервер\n0,0.1\n2,0.1\n".encode("cp1251"), r"as UTF-8\.$"),
    ],
)
def test_advice_on_a_monitors_file_names_no_option_of_the_data(save, text, advice):
    with pytest.raises(InputError, match=advice):
        read_load_test(save(LEVELS), save(text))


def test_limits(save, monkeypatch):
    with pytest.raises(InputError, match="'1e-320', which is too small"):
        read_load_test(save("users,tps\n1,1e-320\n"))
    with pytest.raises(InputError, match="100,000 rows at most"):
        read_load_test(save("users,tps\n" + "1,10\n" * 100_001))
    with pytest.raises(InputError, match="The table has 1,001 levels"):
        read_load_test(save("users,tps\n" + "1,10\n" * 1001))
    with pytest.raises(InputError, match="51 series"):
        read_utilization(pd.DataFrame({"time": [0, 1]} | {f"host{i}": 0.5 for i in range(51)}))
    monkeypatch.setattr(utilization, "MAX_UTILIZATION_BYTES", 2**20)
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_utilization(save(MONITORS["prometheus"] + " " * 2**20))
