import ctypes
import multiprocessing
import os
import signal
import time
from functools import cached_property, partial
from pathlib import Path

import pandas as pd
import pymc as pm
import pytest

import pmqn
from pmqn.cli import main
from pmqn.fitting import api
from pmqn.tensor.base import PythonOp

SAMPLING = {"chains": 2, "tune": 20, "draws": 40, "progressbar": False, "random_seed": 0, "checks": False}


class Press:
    """A sampler's callback that presses Ctrl-C at one of its calls."""

    def __init__(self, at, press=lambda: signal.raise_signal(signal.SIGINT)):
        self.at, self.press, self.calls = at, press, 0

    def __call__(self, trace, draw):
        self.calls += 1
        if self.calls == self.at:
            self.press()


def throw():
    raise KeyboardInterrupt


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(
    ("cores", "callback"), [(1, Press(5)), (1, Press(100)), (2, Press(100)), (1, Press(30, throw))]
)
def test_sampling_stops_at_once_and_returns_nothing(states, cores, callback):
    with pytest.raises(KeyboardInterrupt):
        pmqn.fit(states, think_time=4, cores=cores, callback=callback, **SAMPLING)
    assert callback.calls == callback.at
    assert not [child for child in multiprocessing.active_children() if "chain" in child.name]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_load_test_stops_too():
    levels = pd.DataFrame(
        {"users": [5, 20, 60], "throughput": [4.5, 16, 25], "response_time": [0.1, 0.25, 1.4]}
    )
    with pytest.raises(KeyboardInterrupt):
        pmqn.fit(levels, cores=1, callback=Press(100), **SAMPLING)


def test_fewer_draws_than_were_asked_for_are_no_fit(states, monkeypatch):
    monkeypatch.setattr(pm, "sample", partial(pm.sample, callback=Press(100, throw)))
    with pytest.raises(KeyboardInterrupt):
        pmqn.fit(states, think_time=4, cores=1, **SAMPLING)


def test_the_chains_of_jax_stop_too(states, monkeypatch):
    pytest.importorskip("numpyro")
    press = Press(300, lambda: os.kill(os.getpid(), signal.SIGINT))

    @cached_property
    def counted(op):
        run = op.build()
        return lambda *arrays: press(None, None) or run(*arrays)

    counted.__set_name__(PythonOp, "run")
    monkeypatch.setattr(PythonOp, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        pmqn.fit(states, think_time=4, nuts_sampler="numpyro", **SAMPLING | {"chains": 1, "draws": 20_000})
    calls = press.calls
    time.sleep(0.1)
    assert press.calls == calls < 10_000


def disguise(*_):
    try:
        signal.raise_signal(signal.SIGINT)
    except BaseException as error:
        raise SystemError("as Numba does") from error


def drop(*_):
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()  # as in LLVM's callbacks
    for _ in range(500):
        time.sleep(0.01)
    pytest.fail("It went on.")


@pytest.mark.parametrize("library", [disguise, drop])
def test_no_library_hides_it(states, monkeypatch, library):
    monkeypatch.setattr(api, "find_map", library)
    with pytest.raises(KeyboardInterrupt):
        pmqn.fit_map(states, think_time=4)


def assert_nothing_replaced():
    assert sorted(os.listdir()) == ["fit.nc", "states.csv"]
    assert Path("fit.nc").read_bytes() == b"old"


@pytest.mark.parametrize(
    ("number", "code", "line"),
    [(signal.SIGINT, 130, "pmqn: interrupted"), (signal.SIGTERM, 143, "pmqn: terminated")],
)
def test_the_command_replaces_nothing(fit_command, monkeypatch, capsys, number, code, line):
    def press():
        assert callable(signal.getsignal(number))
        signal.raise_signal(number)

    monkeypatch.setattr(pm, "sample", partial(pm.sample, cores=1, callback=Press(450, press)))
    assert main([*fit_command, "--chains", "2", "--draws", "100", "--out", "fit.nc", "--report"]) == code
    output = capsys.readouterr()
    assert (output.out, output.err.splitlines()[-1]) == ("", line)
    assert_nothing_replaced()


def test_nor_does_it_while_the_last_output_is_made(fit_command, monkeypatch):
    monkeypatch.setattr(pmqn, "write_report", lambda *_, **__: signal.raise_signal(signal.SIGINT))
    assert main([*fit_command, "--map", "--out", "fit.nc", "--jmva", "model.jmva", "--report"]) == 130
    assert_nothing_replaced()


LONG_CALL = """
import hashlib, sys, pmqn, pmqn.cli, pmqn.core.files

def compute(path):
    with pmqn.core.files.atomic_write("fit.nc") as draft:
        draft.write_text("new")
        print(flush=True)
        hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)  # like a kernel, it never looks for signals

pmqn.read_jmva = compute
sys.exit(pmqn.cli.main(["solve", "model.jmva"]))
"""


def test_a_long_call_does_not_hold_the_command(fit_command, start):
    process = start(LONG_CALL)
    process.stdout.readline()
    time.sleep(0.2)
    process.send_signal(signal.SIGINT)
    assert (process.communicate(timeout=20)[1], process.returncode) == ("pmqn: interrupted\n", 130)
    assert_nothing_replaced()
