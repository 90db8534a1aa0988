"""The form in which users get a MAP fit."""

from pmqn.core.numbers import as_generator, check_count, check_probability
from pmqn.core.tables import Layout, Printable
from pmqn.core.types import Array, Seed
from pmqn.results.fit import Fit


class MapFit(Printable):
    """The result of `fit_map`. Printing it shows a table.

    Attributes
    ----------
    demands : ndarray, (stations, classes)
        The estimate, in the time unit of your inputs.
    stations, classes : tuple of str
    converged : bool
    method : str
        The algorithm used for log G.
    warnings : tuple of str
        What the checks found.
    info : FitInfo
        All that the fit records about itself.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self.info = fit.info
        self.demands = fit.estimate
        self.stations, self.classes = fit.info.stations, fit.info.classes
        self.converged = "convergence" not in fit.info.failed
        self.method = fit.info.method
        self.warnings = fit.info.warnings

    def interval(self, probability: float = 0.95) -> tuple[Array, Array]:
        """Central intervals for the demands.

        They are normal in the log demand. For a demand seen only a few times they have the gamma shape of
        a small count, and for one never seen they start at zero.

        Parameters
        ----------
        probability : float
            The probability inside each interval.

        Returns
        -------
        lower, upper : ndarray, (stations, classes)
        """
        return self._fit.interval(check_probability(probability))

    def draws(self, size: int = 4000, *, rng: Seed = None) -> Array:
        """Draws from the approximation behind `interval`.

        Parameters
        ----------
        size : int
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray, (size, stations, classes)
        """
        return self._fit.sample(check_count(size, "size", 1), as_generator(rng))

    def _layout(self) -> Layout:
        return self._fit.summary()._layout()
