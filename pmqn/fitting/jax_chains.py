"""Ctrl-C for the samplers of JAX, which make all their draws in one call that never looks for signals."""

import logging
import threading
from collections.abc import Callable
from concurrent import futures
from contextvars import copy_context
from typing import NoReturn

import pymc as pm
from pytensor.graph.traversal import ancestors

from pmqn.core.types import ArviZFit
from pmqn.tensor.base import PythonOp

JAX_SAMPLERS = ("numpyro", "blackjax")
PATIENCE = 3.0
"""The seconds to wait for the chains to stop. One that is still being compiled stops at its first step."""
_LOG = logging.getLogger("jax._src.callback")


class _Abandoned(Exception):
    pass


def sample_in_a_thread(model: pm.Model, sample: Callable[[], ArviZFit]) -> ArviZFit:
    """This thread stays free for signals, and stops the chains by making the model's Ops fail."""
    result: futures.Future = futures.Future()

    def work() -> None:
        try:
            with model:
                result.set_result(sample())
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=copy_context().run, args=(work,), daemon=True).start()
    try:
        while not futures.wait([result], 0.2).done:  # on Windows a signal ends no wait
            pass
    except BaseException:
        _abandon(model, result)
        raise
    return result.result()


def _abandon(model: pm.Model, result: futures.Future) -> None:
    nodes = (variable.owner for variable in ancestors(model.potentials) if variable.owner)
    ops = [node.op for node in nodes if isinstance(node.op, PythonOp)]

    def refuse(*_: object) -> NoReturn:
        raise _Abandoned

    def is_news(record: logging.LogRecord) -> bool:
        return not (record.exc_info and record.exc_info[0] is _Abandoned)

    def restore(_: futures.Future) -> None:
        _LOG.removeFilter(is_news)
        for op in ops:
            op.__dict__.pop("run", None)

    _LOG.addFilter(is_news)
    for op in ops:
        op.run = refuse
    result.add_done_callback(restore)
    futures.wait([result], PATIENCE)
