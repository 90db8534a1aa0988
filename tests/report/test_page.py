import base64
import os
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import pmqn
from pmqn.fitting.checks import registry
from pmqn.report.verdicts import verdicts

CHECKS = [check for check in registry.CHECKS if check.not_run is not None]  # the others only where they ran
QUESTIONS = {check.name: check.question for check in CHECKS}


class Page(HTMLParser):
    """A report's tags, its text, and the text inside each picture."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text, self.pictures = set(), [], "", {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        attributes = dict(attrs)
        self.tags.add(tag)
        self.addresses += [attributes[key] for key in ("src", "srcset", "href") if key in attributes]
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(attributes["src"].partition(",")[2]))
            self.pictures[attributes["alt"]] = [node.text.strip() for node in svg.findall(".//{*}text")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def report(tmp_path):
    def write(fit, **options):
        pmqn.write_report(fit, tmp_path / "report.html", **options)
        return Page(tmp_path / "report.html")

    return write


def outcomes(fit):
    by_question = {verdict.question: verdict.outcome for verdict in verdicts(fit.info)}
    assert len(by_question) == len(QUESTIONS), "a warning belongs to no check"
    return {name: by_question[question] for name, question in QUESTIONS.items()}


def test_the_demo_report_is_complete_and_self_contained(report, demo, demo_fit):
    page = report(demo_fit, data=demo, title="Shop", unit="s", measured_throughput={40: 76.8})
    assert "The bottleneck is cpu, which is busy 56% of the time" in page.text
    assert "44.9 cycles per s" in page.text
    assert "cpubrowse0.0099" in page.text and "locksearch–under 0.0001" in page.text
    assert page.text.count("Passed") == len(QUESTIONS) and "gave a warning" not in page.text
    assert {"Measured", "Throughput (cycles per s)"} <= set(page.pictures["Throughput against load"])
    assert {"Service demands", "Jobs over time", "Queue lengths at lock"} <= set(page.pictures)
    assert not page.tags & {"script", "link", "iframe", "object"}
    assert all(address.startswith("data:image/svg+xml") for address in page.addresses)


def test_names_stay_text_in_any_script_and_warnings_come_first(report, simulate):
    names, job = ['<u>"$x^$"&</u>', "_数据库 <$1$>"], "<script>\x1b"
    halves = [simulate([[demand], [0.05], [1]], [6], 1000, names, [job]) for demand in (0.1, 0.2)]
    data = pmqn.States(np.concatenate([half.counts for half in halves]), halves[0].stations, [job])
    with pytest.warns(pmqn.PmqnWarning):
        fit = pmqn.fit_map(data, think_time=1)
    page = report(fit, data=data, title="</title><u>", unit="<u>秒")
    assert not page.tags & {"u", "script"}
    assert all(text in page.text for text in [*names, r"<script>\x1b", "</title><u>", *fit.warnings])
    assert set(names) <= set(page.pictures["Service demands"]) & set(page.pictures["Jobs over time"])
    assert "Service demand (<u>秒)" in page.pictures["Service demands"]
    assert page.text.index("gave a warning") < page.text.index("bottleneck")
    assert outcomes(fit)["drift"] == "warning"


def test_a_close_race_names_no_single_bottleneck(report):
    fit = pmqn.fit_map([[2.0], [2.0], [1.0]], n_samples=500, total_demand=1)
    page = report(fit)
    assert "do not single out a bottleneck" in page.text and "cycles per unit of time" in page.text
    assert "Jobs over time" not in page.pictures


def test_a_check_that_did_not_run_is_not_called_passed(simulate):
    data = simulate([[0.1], [1]], [5])
    skipped = {
        "means": pmqn.fit_map(data.counts.mean(axis=0), n_samples=100, total_demand=1),
        "short": pmqn.fit_map(data[:20], think_time=1, independent=True),
        "off": pmqn.fit_map(data, think_time=1, checks=False),
    }
    not_run = {
        key: {name for name, outcome in outcomes(fit).items() if outcome == "not run"}
        for key, fit in skipped.items()
    }
    assert not_run["short"] == {"drift", "occupancy", "length"}
    assert not_run["means"] == not_run["short"] | {"population"}
    assert not_run["off"] == not_run["short"] | {"determined", "approximation"}


@pytest.mark.parametrize(
    ("check", "demand", "size", "options"),
    [
        ("occupancy", 0.15, 5000, {"servers": {"s0": 3}}),
        ("length", 0.15, 20, {}),
        ("determined", 500.0, 100, {"independent": True}),
        ("approximation", 0.15, 20_000, {"method": "le"}),
        ("convergence", 0.15, 100, {"time_limit": 0, "start": [[1e-4], [1]]}),
    ],
)
def test_each_warning_is_filed_under_its_check(check, demand, size, options, simulate):
    with pytest.warns(pmqn.PmqnWarning):
        fit = pmqn.fit_map(simulate([[demand], [1]], [5], size), think_time=1, **options)
    assert outcomes(fit)[check] == "warning"


def test_an_unfamiliar_warning_is_still_shown(demo_fit):
    first = verdicts(replace(demo_fit.info, warnings=("Something new.",), failed=("new",)))[0]
    assert (first.outcome, first.sentences) == ("warning", ["Something new."])


def test_the_users_style_neither_reaches_the_page_nor_changes(demo_fit, tmp_path):
    pmqn.save_fit(demo_fit, tmp_path / "fit.nc")
    pmqn.write_report(tmp_path / "fit.nc", tmp_path / "plain.html")
    with mpl.rc_context({"text.color": "white", "text.usetex": True, "svg.fonttype": "path"}):
        settings = mpl.rcParams.copy()
        pmqn.write_report(tmp_path / "fit.nc", tmp_path / "styled.html")
        assert mpl.rcParams == settings
    assert (tmp_path / "plain.html").read_bytes() == (tmp_path / "styled.html").read_bytes()


def test_bad_input_leaves_the_old_report_whole(demo, demo_fit, tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(pmqn.InputError, match="different stations"):
        pmqn.write_report(demo_fit, path, data=demo.counts)
    with pytest.raises(pmqn.InputError, match="measured_throughput must map"):
        pmqn.write_report(demo_fit, path, measured_throughput=44.9)
    with pytest.raises(pmqn.InputError, match="folder does not exist"):
        pmqn.write_report(demo_fit, tmp_path / "missing" / "report.html")
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_map_report_needs_neither_pymc_nor_pyplot(tmp_path):
    code = (
        "import sys, pmqn\n"
        "data = pmqn.sample_states([[1.0], [2.0]], [3], size=500, rng=0)\n"
        "pmqn.write_report(pmqn.fit_map(data, total_demand=3), sys.argv[1], data=data)\n"
        "assert not {'pymc', 'matplotlib.pyplot'} & set(sys.modules)"
    )
    environment = os.environ | {"MPLBACKEND": "module://no_such_backend"}
    subprocess.run(
        [sys.executable, "-W", "error", "-c", code, tmp_path / "r.html"], check=True, env=environment
    )
    assert "The bottleneck is station1" in Page(tmp_path / "r.html").text


def test_a_load_test_of_one_user_has_a_page(tmp_path):
    fit = pmqn.fit_map(pd.DataFrame({"users": [1], "throughput": [9.132], "response_time": [0.1095]}))
    pmqn.write_report(fit, tmp_path / "report.html")
    assert "At least 1 user" in (tmp_path / "report.html").read_text(encoding="utf-8")
