import os

import pytest

# Tests run in parallel processes, with which BLAS threads and forked chains would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session", autouse=True)
def _commands_sample_on_one_core():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pmqn.cli.fit.cores_for_chains", lambda: 1)
        yield
