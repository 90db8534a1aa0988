import warnings

import numpy as np
import pandas as pd
import pytest

import pmqn


@pytest.fixture(scope="session")
def shop():
    return pmqn.fit_map(pmqn.demo_load_test(), servers={"app": 1})


@pytest.fixture(scope="session")
def half_of_shop():
    return pmqn.fit_map(pmqn.demo_load_test(end=180), servers={"app": 1})


@pytest.fixture(scope="session")
def exact_test():
    """Makes the fit to an exact table of levels: a queue with some servers, and a think time of 1 s."""

    def fit(loads, demand=0.08, workers=4, columns=None, **options):
        solved = [pmqn.solve([[demand], [1.0]], [users], [workers, np.inf]) for users in loads]
        table = pd.DataFrame({"users": loads, "requests": 5000})
        table["throughput"] = [one.throughput[0] for one in solved]
        table["response_time"] = [one.response_time[0] for one in solved]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pmqn.PmqnWarning)
            return pmqn.fit_map(table.assign(**columns or {}), **options)

    return fit
