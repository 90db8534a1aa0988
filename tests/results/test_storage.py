from pathlib import Path

import arviz as az
import numpy as np
import pytest
import xarray as xr

import pmqn

STORED = Path(__file__).parents[1] / "inference" / "stored"  # released files neither change nor move
SERVERS = [[1, 1.5], np.inf]


@pytest.fixture(scope="module")
def states():
    counts = pmqn.sample_states([[1.0, 0.4], [4.0, 3.0]], [3, 2], SERVERS, size=300, rng=0)
    return pmqn.States(counts, ["a/b é", "think"], ["1", "<y>"])


@pytest.mark.parametrize("function", ["fit", "fit_map"])
def test_a_saved_fit_gives_the_same_answers(states, function, tmp_path):
    sampling = {"chains": 2, "progressbar": False} if function == "fit" else {}
    fit = getattr(pmqn, function)(states, servers=SERVERS, think_time=[4, 3], random_seed=0, **sampling)
    pmqn.save_fit(fit, tmp_path / "fit.nc")
    loaded = pmqn.load_fit(tmp_path / "fit.nc")
    pmqn.save_fit(loaded, tmp_path / "fit.nc")
    for copy in (loaded, tmp_path / "fit.nc", az.from_netcdf(tmp_path / "fit.nc")):
        assert pmqn.fit_info(copy) == pmqn.fit_info(fit)
        assert pmqn.summary(copy).rows() == pmqn.summary(fit).rows()
        np.testing.assert_allclose(
            pmqn.predict(copy, [6, 4]).throughput.estimate,
            pmqn.predict(fit, [6, 4]).throughput.estimate,
            rtol=0.01,
        )
    assert ("sample_stats" in loaded) == (function == "fit")


@pytest.mark.parametrize("name", ["version1_pymc5.nc", "version1_pymc6.nc", "version1_map.nc"])
def test_released_formats_still_open(name):
    fit = pmqn.load_fit(STORED / name)
    info = pmqn.fit_info(fit)
    assert (info.stations, info.servers, info.population) == (("cpu", "think"), ((1.0, 1.5), np.inf), (3,))
    assert az.from_netcdf(STORED / name)["posterior"]["demands"].shape[2:] == (2, 1)
    expected = pmqn.solve([[1.0], [4.0]], [6], SERVERS).throughput
    np.testing.assert_allclose(pmqn.predict(fit, [6]).throughput.estimate, expected, rtol=0.03)


def test_an_interrupted_write_leaves_the_old_file(states, tmp_path, monkeypatch):
    fit, path = pmqn.fit_map(states, servers=SERVERS, think_time=1), tmp_path / "fit.nc"
    pmqn.save_fit(fit, path)
    before, write = path.read_bytes(), Path.write_bytes

    def write_then_stop(*args, **kwargs):
        write(*args, **kwargs)
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "write_bytes", write_then_stop)
    with pytest.raises(KeyboardInterrupt):
        pmqn.save_fit(fit, path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_other_files_are_refused(tmp_path):
    whole = (STORED / "version1_map.nc").read_bytes()
    for content in (b"", b"time,station\n", whole[: len(whole) // 2]):
        (tmp_path / "bad.nc").write_bytes(content)
        with pytest.raises(pmqn.InputError, match="not a saved fit"):
            pmqn.load_fit(tmp_path / "bad.nc")
    for attributes, message in [
        ({}, "not a pmqn fit"),
        ({"pmqn_format_version": 99}, "Upgrade"),
        ({"pmqn_format_version": 1}, "damaged"),
    ]:
        xr.Dataset({"x": ("draw", [1.0])}, attrs=attributes).to_netcdf(
            tmp_path / "other.nc", group="posterior", engine="h5netcdf"
        )
        with pytest.raises(pmqn.InputError, match=message):
            pmqn.predict(tmp_path / "other.nc")


def test_a_stored_load_test_still_answers():
    fit = pmqn.load_fit(STORED / "version2_load_test_pymc6.nc")
    assert pmqn.fit_info(fit).load_test.bottleneck == "app"
    measured = 115.9, 1.154  # by the shop at 180 users
    found = pmqn.predict(fit, 180, percentile=95)
    assert (found.throughput.estimate[0], found.percentile.estimate[0]) == pytest.approx(measured, rel=0.06)
    assert pmqn.min_servers(fit, "app", 0.2, arrival_rate=150).estimate == 2


def test_stored_servers_are_still_paired_with_the_demands():
    path = STORED / "version2_inferred_map.nc"
    lower, upper = pmqn.predict(path, 30, draws=100).throughput.interval()
    assert lower < pmqn.solve([[0.4], [1.0]], [30], [3, np.inf]).throughput < upper < 1.1 * lower
