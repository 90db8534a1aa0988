import json
import math
from xml.etree import ElementTree

import numpy as np
import pytest

from pmqn import InputError, NetworkModel, read_jmva, write_jmva
from pmqn.cli import main


def station(kind, name, times, visits=(1, 1), attributes=""):
    tag = "servicetimes" if ";" in times[0] else "servicetime"
    return (
        f'<{kind} name="{name}" {attributes}><servicetimes><{tag} customerclass="b">{times[1]}</{tag}>'
        f'<{tag} customerclass="a">{times[0]}</{tag}></servicetimes><visits>'
        f'<visit customerclass="a">{visits[0]}</visit><visit customerclass="b">{visits[1]}</visit>'
        f"</visits></{kind}>"
    )


MODEL = (
    '<model><parameters><classes><closedclass name="a" population="2.0"/>'
    '<closedclass name="b" population="1"/></classes><stations>'
    + station("delaystation", "usuários", ("7", "9"))
    + station("listation", "disk", ("0.25", "0.5"), (8, 0))
    + station("ldstation", "pool", ("3", "1"), attributes='servers="4"')
    + station("ldstation", "cache", ("4;8;1", "2;4;0.5"))
    + station("ldstation", "pair", ("6;3;3", "0;0;0"))
    + "</stations></parameters></model>"
)


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (path := tmp_path / "model.jmva").write_text(text, encoding=encoding)
        return read_jmva(path)

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "iso-8859-1"])
def test_reading(load, encoding):
    model = load(f'<?xml version="1.0" encoding="{encoding}"?>{MODEL}', encoding)
    assert model.demands.tolist() == [[7, 9], [2, 0], [3, 1], [4, 2], [6, 0]]
    assert model.population.tolist() == [2, 1]
    assert model.servers == [math.inf, 1, 4, (1, 0.5, 4), 2]
    assert (model.stations[0], model.classes) == ("usuários", ("a", "b"))


def test_round_trip(load, tmp_path):
    model = load(MODEL.replace("disk", "a &lt;&amp;&quot; b"))
    write_jmva(model, tmp_path / "copy.jmva")
    copy = read_jmva(tmp_path / "copy.jmva")
    assert np.array_equal(copy.demands, model.demands)
    assert (copy.servers, copy.stations, copy.classes) == (model.servers, model.stations, model.classes)


def test_a_load_dependent_station_has_one_time_for_each_job(tmp_path):
    write_jmva(NetworkModel([[6.0]], [4], [(2.0, 3.0)]), tmp_path / "model.jmva")
    root = ElementTree.parse(tmp_path / "model.jmva")
    assert root.findtext("parameters/stations/ldstation/servicetimes/servicetimes") == "3.0;2.0;2.0;2.0"
    assert root.find("parameters/stations").get("number") == "1"


def test_a_refused_model_leaves_the_old_file(tmp_path):
    (path := tmp_path / "model.jmva").write_text("old")
    for model in (NetworkModel([[1]], [1], stations=["a\0"]), NetworkModel([[1]], [10**9], [(1, 2)]), "fit"):
        with pytest.raises(InputError):
            write_jmva(model, path)
    assert path.read_text() == "old"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('<closedclass name="b" population="1"', '<openclass name="b" rate="1"', "'b' is open"),
        ('population="2.0"', 'population="2.5"', "class 'a' is 2.5"),
        ('population="2.0"', 'population="2" priority="1"', "priorities"),
        (">0.25<", ">-1<", "service time of 'a' at station 'disk' is '-1'"),
        ('servers="4"', 'servers="0"', "servers at station 'pool'"),
        ("2;4;0.5", "2;4;4", "differently for each class"),
        ('<visit customerclass="b">0</visit>', "", "<visits> of station 'disk'"),
        ('name="pool"', 'name="disk"', "used twice"),
        ("</model>", "", "cut short"),
        ("</model>", "<blockingRegion/></model>", "blocking region"),
        ("<model>", '<!DOCTYPE model [<!ENTITY a "b">]><model>', "entities"),
        ("parameters", "settings", "no classes and stations"),
        (MODEL, "time,cpu", "not XML"),
    ],
    ids=range(13),
)
def test_unusable_models(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(MODEL.replace(old, new))


def with_references(model, **stations):
    entries = "".join(f'<Class name="{name}" refStation="{station}"/>' for name, station in stations.items())
    return model.replace("</parameters>", f"<ReferenceStation>{entries}</ReferenceStation></parameters>")


def test_throughput_is_counted_at_the_reference_station(tmp_path, capsys):
    model = (
        '<model><parameters><classes><closedclass name="a" population="10"/>'
        '<closedclass name="b" population="0"/></classes><stations>'
        + station("delaystation", "users", ("1", "1"), (4, 1))
        + station("listation", "cpu", ("0.01", "1"), (20, 1))
        + "</stations></parameters></model>"
    )
    (path := tmp_path / "model.jmva").write_text(with_references(model, a="users"))
    assert main(["solve", str(path), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    # The machine-repair model, in which a pause of 1 is followed by five services of 0.01.
    idle = 1 / sum(math.perm(10, n) * 0.05**n for n in range(11))
    throughput = (1 - idle) / 0.05
    assert result["throughput"][0]["value"] == pytest.approx(throughput) == pytest.approx(9.241, abs=5e-4)
    assert result["response_time"][0]["value"] == pytest.approx(10 / throughput - 1)
    assert result["reference_stations"] == {"a": "users"}
    assert main(["solve", str(path)]) == 0
    text = capsys.readouterr().out
    assert "for 'a', one visit to the reference station 'users'; for 'b', the visits as written" in text


def test_each_class_has_its_own_reference_station_which_survives_writing(load, tmp_path):
    model = load(with_references(MODEL, b="pool", a="disk"))
    write_jmva(model, tmp_path / "copy.jmva")
    for read in (model, read_jmva(tmp_path / "copy.jmva")):
        assert (read.demands * [8, 1]).tolist() == [[7, 9], [2, 0], [3, 1], [4, 2], [6, 0]]
        assert read.reference_stations == {"a": "disk", "b": "pool"}


@pytest.mark.parametrize("references", [{"b": "disk"}, {"b": "Arrival Process"}, {"c": "disk"}])
def test_a_reference_station_that_counts_nothing_is_not_used(load, references):
    with pytest.warns(UserWarning, match="reference station"):
        model = load(with_references(MODEL, **references))
    assert np.array_equal(model.demands, load(MODEL).demands)


def test_a_written_class_refers_to_its_think_station_or_one_that_it_uses(tmp_path):
    stations = ["cpu", "disk", "net", "think"]
    model = NetworkModel(
        [[1, 0], [1, 1], [1, 1], [1, 0]], [1, 1], [1, 1, math.inf, math.inf], stations, ["a", "b"]
    )
    write_jmva(model, tmp_path / "model.jmva")
    *_, element = ElementTree.parse(tmp_path / "model.jmva").find("parameters")
    assert (element.tag, element.attrib) == ("ReferenceStation", {"number": "2"})
    assert [(entry.tag, entry.get("name"), entry.get("refStation")) for entry in element] == [
        ("Class", "a", "think"),
        ("Class", "b", "disk"),
    ]
    with pytest.raises(InputError, match="'gpu' for 'class0'"):
        NetworkModel([[1]], [1], reference_stations={"class0": "gpu"})
