"""The results of a forecast."""

from dataclasses import dataclass, replace

import numpy as np

from pmqn.core.names import jobs_word
from pmqn.core.numbers import central_interval
from pmqn.core.servers import Servers
from pmqn.core.tables import INTERVAL, Layout, Printable, Table, estimate_cells, labelled
from pmqn.core.types import Array
from pmqn.core.wording.figures import figure
from pmqn.results.load_test_info import LoadTestInfo, lower_bound

MEASURES = ("throughput", "response_time", "utilization", "queue_length")


@dataclass(frozen=True, eq=False)
class Measure:
    """A forecast quantity with its uncertainty.

    It holds one value for each posterior draw, that is, for each plausible set of service demands. The
    shapes that are given for a Measure elsewhere leave out this first axis.

    Attributes
    ----------
    draws : ndarray, shape (draws, ...)
        The value in each draw.

    Examples
    --------
    >>> import numpy as np
    >>> import pmqn
    >>> measure = pmqn.Measure(np.arange(101.0))
    >>> float(measure.estimate), [round(end) for end in measure.interval(0.9)]
    (50.0, [5, 95])
    """

    draws: Array

    @property
    def estimate(self) -> Array:
        """The best single value, which is the median over the draws."""
        return np.median(self.draws, axis=0)

    def interval(self, probability: float = 0.95) -> tuple[Array, Array]:
        """Return the credible interval, a range that holds the value with the given probability.

        Parameters
        ----------
        probability : float
            The probability inside the interval. The rest is split equally between the two sides.

        Returns
        -------
        lower : ndarray
            The lower end, with the shape of `estimate`.
        upper : ndarray
            The upper end.
        """
        return central_interval(self.draws, probability)

    def __repr__(self) -> str:
        return f"Measure(estimate={np.array2string(np.asarray(self.estimate), precision=4)})"


def measure_cells(measure: Measure) -> list[list[str]]:
    """An estimate and an interval for each entry of a one-dimensional measure."""
    return [estimate_cells(*figures) for figures in zip(measure.estimate, *measure.interval(), strict=True)]


def chance_text(probability: float) -> str:
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Printable):
    """What `Prediction` and `Sweep` share. In a sweep, every array has a leading axis of loads."""

    stations: tuple[str, ...]
    classes: tuple[str, ...]
    population: Array
    throughput: Measure
    response_time: Measure
    utilization: Measure
    queue_length: Measure
    exact: bool
    warnings: tuple[str, ...]
    _servers: Servers
    _load_test: LoadTestInfo | None = None
    _is_as_tested: bool = False  # whether the load test's levels are measurements of this very system
    _tightest: Array | None = None  # `bottleneck`, where it is not read off the utilization
    arrival_rate: Array | None = None
    percent: float | None = None
    percentile: Measure | None = None
    overall_percentile: Measure | None = None

    @property
    def overload_probability(self) -> Array:
        """The probability that the system cannot keep up with the arrival rate. It is 0 for a population."""
        return np.isinf(self.response_time.draws).any(axis=-1).mean(axis=0)

    @property
    def total_throughput(self) -> Measure:
        """The requests (cycles) completed per unit of time, summed over the classes."""
        return Measure(self.throughput.draws.sum(axis=-1))

    @property
    def mean_response_time(self) -> Measure:
        """The mean response time of all requests, with each class weighted by its throughput."""
        jobs = (self.throughput.draws * self.response_time.draws).sum(axis=-1)
        return Measure(jobs / self.total_throughput.draws)

    @property
    def bottleneck(self) -> Array:
        """The probability that each station is the nearest to saturation, with shape (stations,)."""
        if self._tightest is not None:
            return self._tightest
        # A station that slows down when crowded saturates at its last speed, below its peak.
        rates = np.where(self._servers.is_delay[:, None], 1, self._servers.rates)
        draws = self.utilization.draws * rates.max(axis=1) / rates[:, -1]
        highest = draws >= draws.max(axis=-1, keepdims=True)
        return (highest / highest.sum(axis=-1, keepdims=True) * (draws > 0)).mean(axis=0)

    @property
    def bottleneck_known(self) -> bool:
        """False for a load test that stopped below its knee, whose data cannot identify the bottleneck."""
        return self._load_test is None or self._load_test.capacity is not None

    @property
    def _load_header(self) -> str:
        return jobs_word(self._load_test is not None) if self.arrival_rate is None else "arrival rate"

    @property
    def _unit(self) -> str:
        return "in the time unit of your inputs" if self._load_test is None else "per second and in seconds"

    def _with_caveats(self, *tables: Table) -> Layout:
        caveats = []
        if self.arrival_rate is not None and np.any(self.overload_probability > 0.025):
            caveats.append(
                "A system that cannot keep up has a growing queue, and so unbounded response times."
            )
        if self._load_test is None and not self.exact:
            caveats.append("Approximate: this network is too large to solve exactly.")
        if self._load_test is not None and not self.bottleneck_known:
            caveats.append(
                f"{lower_bound(self._load_test)} Beyond that, rely on the intervals, not the estimates."
            )
        return Layout(tables, caveats, labelled("Warning from the fit", self.warnings))


class Prediction(Forecast):
    """The forecast that `predict` returns. Print it to see tables.

    Times and rates are in the fit's unit of time, which is seconds for a load test.

    Attributes
    ----------
    stations : tuple of str
        The names of the stations, in the order of the arrays.
    classes : tuple of str
        The names of the classes, in the order of the arrays.
    population : ndarray, shape (classes,)
        The number of users (jobs) in each class. It is all 0 in a forecast for an arrival rate.
    arrival_rate : ndarray of shape (classes,), or None
        The requests that arrive per unit of time, if the forecast is for an arrival rate.
    overload_probability : float
        The probability that the system cannot keep up with the arrival rate. In the draws where it cannot,
        the response times are ``inf`` and the throughput is the most that can be served in the same mix.
    throughput : Measure, shape (classes,)
        The requests (cycles) completed per unit of time.
    response_time : Measure, shape (classes,)
        The mean time per request, without the think time. If a station is named ``think``, only the time at
        that station is left out. Otherwise the time at every delay station is.
    utilization : Measure, shape (stations,)
        The fraction of time that each of a station's servers is busy, as in `Performance`.
    queue_length : Measure, shape (stations, classes)
        The mean number of jobs at each station, whether waiting or in service.
    total_throughput : Measure
        The throughput summed over the classes.
    mean_response_time : Measure
        The mean response time of all requests together.
    percent : float or None
        The percentile that was asked for, such as 95.
    percentile : Measure of shape (classes,), or None
        That percentile of each class's response time.
    overall_percentile : Measure or None
        That percentile of all requests together.
    bottleneck : ndarray, shape (stations,)
        The probability that each station is the nearest to saturation.
    bottleneck_known : bool
        False for a load test that stopped below its knee. In that case `bottleneck` mostly reflects the
        model's assumptions and not the data.
    exact : bool
        False if the network was too large to solve exactly and an approximation was used, or if a load
        test's classes were pooled.
    warnings : tuple of str
        The warnings from the fit, which apply to its forecasts too.
    """

    def _layout(self) -> Layout:
        is_closed = self.arrival_rate is None
        loads = self.population if self.arrival_rate is None else self.arrival_rate
        header = ["class", self._load_header]
        rows = [
            [name, str(load) if is_closed else figure(load, 4)]
            for name, load in zip(self.classes, loads, strict=True)
        ]
        measures = {"throughput": self.throughput, "response time": self.response_time}
        if self.percentile is not None:
            measures[f"p{self.percent:g}"] = self.percentile
        for title, measure in measures.items():
            header += [title, INTERVAL]
            rows = [row + cells for row, cells in zip(rows, measure_cells(measure), strict=True)]
        busy = self.utilization
        chances = [f"{chance:.0%}" if self.bottleneck_known else "unknown" for chance in self.bottleneck]
        by_station = zip(self.stations, measure_cells(busy), chances, busy.estimate, strict=True)
        layout = self._with_caveats(
            Table(f"Predicted performance, {self._unit}", header, rows),
            Table(
                "Utilization per server",
                ["station", "utilization", INTERVAL, "chance it is the bottleneck"],
                [[name, *cells, chance] for name, cells, chance, share in by_station if share > 0],
            ),
        )
        overload = (
            f"The chance that the system cannot keep up is {chance_text(float(self.overload_probability))}."
        )
        return layout if is_closed else replace(layout, lead=[overload])
