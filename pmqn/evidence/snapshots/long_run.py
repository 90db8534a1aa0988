"""The variance of the sum of a correlated series."""

from typing import NamedTuple

import numpy as np

from pmqn.core.types import Array


class LongRun(NamedTuple):
    variance: Array  # of each column's sum
    window: Array  # the lags, on both sides, that it adds up
    freedom: Array  # its degrees of freedom

    @property
    def cautious(self) -> Array:
        """The variance to put in a normal interval, given that it is only an estimate.

        Half of the increase gives Student's interval. The rest allows for a window that was chosen from
        the same data, and stops early just when the variance looks small.
        """
        return self.variance * (1 + 5 / self.freedom)


def long_run_variance(series: Array) -> LongRun:
    """Geyer's (1992) initial monotone sequence estimate, for each centred column of `series`.

    It sums autocovariances in pairs for as long as they stay positive, so each series sets its own window.
    """
    n = len(series)
    variance, window = np.empty(series.shape[1]), np.empty(series.shape[1])
    for start in range(0, series.shape[1], 256):
        part = slice(start, start + 256)
        spectrum = np.fft.rfft(series[:, part], 2 * n, axis=0)
        lags = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, axis=0)[: 2 * max(n // 4, 1)]
        pairs = np.minimum.accumulate(np.maximum(lags[::2] + lags[1::2], 0), axis=0)
        variance[part] = np.maximum(2 * pairs.sum(axis=0) - lags[0], 0.25 * lags[0])
        window[part] = 4 * np.maximum(np.count_nonzero(pairs, axis=0), 1) - 1
    freedom = np.maximum(n / window - 1, 1)
    # Centring a series takes one degree of freedom from its variance.
    return LongRun(variance * (1 + 1 / freedom), window, freedom)


def long_run_correlation(series: Array, length: int) -> Array:
    """The correlation of the columns' sums, from overlapping batches of `length` rows."""
    running = np.cumsum(np.vstack([np.zeros_like(series[:1]), series]), axis=0)
    batches = running[length:] - running[:-length]
    batches /= np.sqrt((batches**2).sum(axis=0)) + 1e-300
    correlation = batches.T @ batches
    np.fill_diagonal(correlation, 1)
    return correlation
