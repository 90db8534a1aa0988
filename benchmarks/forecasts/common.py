"""What the parts of the study share."""

import warnings
from pathlib import Path

import numpy as np

import pmqn

DATA = Path(__file__).parent / "data"


def fitted(data, sample):
    """By `fit` or `fit_map`, with their defaults. The study judges the forecasts, whatever the checks say."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmqn.PmqnWarning)
        return pmqn.fit(data, random_seed=0, quiet=True) if sample else pmqn.fit_map(data, random_seed=0)


def errors(measure, measured):
    return np.abs(measure.estimate / np.asarray(measured) - 1)


def covers(measure, measured):
    lower, upper = measure.interval()
    return (lower <= np.asarray(measured)) & (np.asarray(measured) <= upper)


def width(measure):
    lower, upper = measure.interval()
    return upper / lower
