"""Statistics of a level's equal slices of time, which allow for correlation between its requests."""

import numpy as np

from pmqn.core.types import Array


def batch_error(totals: Array, counts: Array, trend: bool) -> Array:
    """(classes,) relative standard errors of sum(totals) / sum(counts), from (batches, classes) of each.

    With `trend`, a straight line is taken out first: on a ramp it is the load's doing, and not noise.
    """
    n = len(totals)
    with np.errstate(divide="ignore", invalid="ignore"):
        residuals = totals / totals.sum(axis=0) - counts / counts.sum(axis=0)
        if trend:
            line = np.linspace(-1, 1, n)[:, None]
            residuals = residuals - line * (line * residuals).sum(axis=0) / (line**2).sum()
        squares = (residuals**2).sum(axis=0)
        # Batches that are short beside the system's memory are still correlated. The estimate is 1 / n low.
        correlation = np.nan_to_num((residuals[1:] * residuals[:-1]).sum(axis=0) / squares) + 1 / n
    correlation = correlation.clip(0, 0.7)
    return np.sqrt(squares * n / (n - 1 - trend) * (1 + correlation) / (1 - correlation))


def unsettled_slices(seconds: Array, counts: Array) -> int:
    """How many of the first slices to leave out, up to half, given their busy seconds and their requests.

    The marginal standard error rule (MSER) picks the cut that makes the mean of the rest most precise. Noise
    alone would often give a cut too, so the part left out must also differ clearly from the rest.
    """
    n = len(counts)
    cut = 0
    for series in (seconds, counts):
        best = int(np.argmin([series[i:].var() / (n - i) for i in range(n // 2 + 1)]))
        if best:
            noise = series[best:].std(ddof=1) * np.sqrt(1 / best + 1 / (n - best))
            if abs(series[:best].mean() - series[best:].mean()) > 4 * noise + 0.02 * series[best:].mean():
                cut = max(cut, best)
    return cut
