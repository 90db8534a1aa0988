import logging
import os
import sys
from logging.handlers import BufferingHandler

import pytest

# Tests run in parallel processes, with which BLAS threads and forked chains would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session", autouse=True)
def _commands_sample_on_one_core():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pmqn.cli.fit.cores_for_chains", lambda: 1)
        yield


@pytest.fixture(autouse=True)
def _no_rewrite_fails():
    """PyTensor logs the traceback of a failed rewrite and carries on, so only users would see it."""
    handler = BufferingHandler(capacity=sys.maxsize)
    handler.setLevel(logging.ERROR)
    logger = logging.getLogger("pytensor.graph.rewriting")
    logger.addHandler(handler)
    yield
    logger.removeHandler(handler)
    assert not [record.getMessage() for record in handler.buffer]
