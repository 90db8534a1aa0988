import errno
import json
import os
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from pathlib import Path

import loky
import numba
import pymc as pm
import pytest
from pytensor.link.c.exceptions import CompileError

import pmqn
from pmqn.cli import main
from pmqn.core.jit import compiled

LIMITED = """
import resource, sys, pmqn.cli
resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))
code = pmqn.cli.main()
import large
sys.exit(code)
"""


@pytest.fixture
def full_disk(monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", refuse)


def errors(text):
    return [line for line in text.splitlines() if not line.startswith(("Fitting", "Compiling", "Wrote", "["))]


def test_files_that_do_not_fit_cost_nothing_else(fit_command, start, states):
    expected = pmqn.fit_map(states, think_time=4).demands
    Path("large.py").write_text(f"TEXT = {'x' * 9000!r}")  # its bytecode must not be kept cut short
    outputs = ["--out", "fit.nc", "--report", "--jmva", "model.jmva"]
    process = start(LIMITED, *fit_command, "--map", "--json", *outputs)
    printed, told = process.communicate(timeout=300)
    assert process.returncode == 2
    [line] = errors(told)
    assert line.startswith("pmqn: error: Cannot write fit.nc or report.html: the limit on a file's size")
    assert json.loads(printed)["demands"][0]["estimate"] == pytest.approx(expected[0, 0])
    assert pmqn.read_jmva("model.jmva").demands == pytest.approx(expected)
    assert sorted(os.listdir()) == ["fit.nc", "large.py", "model.jmva", "states.csv"]
    assert Path("fit.nc").read_text() == "old"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("name", ["stdout", "stderr"])
def test_a_full_stream_does_not_cost_the_files(fit_command, monkeypatch, capsys, name):
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:  # closing it flushes, as exit does
        patch.setattr(sys, name, full)
        code = main([*fit_command, "--map", "--json", "--out", "fit.nc"])
    output = capsys.readouterr()
    assert pmqn.fit_info("fit.nc").stations == ("cpu", "think")
    if name == "stdout":
        [line] = errors(output.err)
        assert code == 2 and "Cannot write the results to standard output: the disk is full" in line
    else:
        assert code == 0 and json.loads(output.out)["demands"]


def test_many_fits_are_printed_though_none_is_saved(fit_command, full_disk, monkeypatch, capsys):
    monkeypatch.setattr(loky, "ProcessPoolExecutor", lambda *_, **__: OneThread())
    assert main([*fit_command, "--map", "--json", "--window", "100", "--out", "fits/"]) == 2
    output = capsys.readouterr()
    fits = json.loads(output.out)["fits"]
    assert [(len(fit["demands"]), fit["path"], "disk is full" in fit["error"]) for fit in fits] == [
        (2, None, True)
    ] * 2
    [line] = errors(output.err)
    assert "the disk is full" in line and "1 more fit could not be saved" in line
    assert os.listdir("fits") == []


class OneThread(ThreadPoolExecutor):
    """It starts sooner than processes do."""

    def shutdown(self, **_):
        super().shutdown()


def test_a_compiler_that_cannot_write_is_one_line(states, monkeypatch):
    @wraps(pm.sample)
    def sample(**_):
        raise CompileError(
            "Compilation failed:\nfatal error: error writing to x.s: No space left on device\n"
        )

    monkeypatch.setattr(pm, "sample", sample)
    with pytest.raises(
        pmqn.InputError, match=r"^Cannot write the sampler's compiled code in .*: the disk is"
    ):
        pmqn.fit(states, think_time=4, checks=False)


def test_in_python_it_is_an_os_error_with_the_path(fit_command, states, full_disk):
    with pytest.raises(OSError, match=r"^Cannot write fit\.nc: the disk is full\. Free some space") as caught:
        pmqn.save_fit(pmqn.fit_map(states, think_time=4), "fit.nc")
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.errno, str(copy)) == (errno.ENOSPC, str(caught.value))
    assert isinstance(copy, pmqn.PmqnError)
    assert Path("fit.nc").read_text() == "old"


def test_a_kernel_that_cannot_be_cached_still_runs(tmp_path, monkeypatch):
    def double(value):
        return 2 * value

    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    kernel = compiled(double)
    monkeypatch.setattr(os, "replace", refuse)
    assert kernel(21) == 42
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
