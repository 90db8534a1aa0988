"""What a fit to a load test found, and how it is put in words and tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal, TypedDict

from pmqn.core.tables import INTERVAL, Table, estimate_cells, number
from pmqn.core.wording.audience import worded
from pmqn.core.wording.figures import percent

Measured = Literal["throughput", "response_time"]
MOSTLY_FAILED = 0.5


class Figure(TypedDict):
    """A posterior median with its 95% interval."""

    estimate: float
    lower: float
    upper: float


class Comparison(Figure):
    measured: float


LevelRow = TypedDict(
    "LevelRow",
    {
        "level": int,
        "class": str,
        "users": float,
        "throughput": Comparison,
        "response_time": Comparison,
        "percentiles": dict[str, float],
        "requests": float | None,
        "think_time": float,
        "failed_share": float,
        "servers": dict[str, float],
        "utilization": dict[str, float],
        "agrees": bool,
        "on_curve": bool,
    },
)


class ResourceRow(TypedDict):
    station: str
    utilization: float
    servers_known: bool
    full_at: Figure


@dataclass(frozen=True)
class LoadTestInfo:
    """What a fit to a load test found. Times are in seconds, and throughputs are per second.

    A figure is a dict of ``estimate``, ``lower`` and ``upper``: the median and the 95% interval. Loads keep
    the mix of classes, the servers and the think times of the test's highest level.

    Attributes
    ----------
    highest_load, highest_throughput : float
        The most users, and the most successful requests per second, that the test measured.
    capacity : figure or None
        The peak throughput. None where the test did not reach its knee, and so shows only that the capacity
        is at least `highest_throughput`.
    knee : figure or None
        The number of users that would just fill the system if nobody had to wait.
    bottleneck : str or None
        The resource that limits the capacity, ``"system"`` if that is something unmeasured, or None with
        `capacity`.
    next_load : int or None
        The load to run next, where the test did not reach its knee.
    resources : tuple of dict
        For each measured resource, the busiest first: ``station``, its highest ``utilization``, the figure
        ``full_at``, the throughput that would fill it, and whether the fit was told its ``servers_known``.
    levels : tuple of dict
        For each level and class: ``level``, ``class``, ``users``, ``think_time``, ``failed_share``, the
        ``servers`` and ``utilization`` by station, and whether the fit ``agrees`` with the measurement. It is
        ``on_curve`` if it had the servers that forecasts keep. Its ``throughput`` and ``response_time`` are
        fitted figures that also hold what was ``measured``. ``percentiles`` are measured response times, by
        keys such as ``"95"``, and ``requests`` is None where the data do not count them.
    remarks : tuple of str
        Those of the fit's notes that bear on the answer.
    """

    highest_load: float
    highest_throughput: float
    capacity: Figure | None
    knee: Figure | None
    bottleneck: str | None
    next_load: int | None
    resources: tuple[ResourceRow, ...]
    levels: tuple[LevelRow, ...]
    remarks: tuple[str, ...]


def measured_levels(
    found: LoadTestInfo, classes: Sequence[str], measure: Measured | float
) -> list[tuple[float, float]]:
    """For each level on the curve, the users of all classes, and the measure of these `classes` together.

    A number is a percentile, which is known only for one class at a time.
    """
    points = []
    for _, group in groupby((row for row in found.levels if row["on_curve"]), lambda row: row["level"]):
        rows = list(group)
        users = sum(row["users"] for row in rows)
        chosen = [row for row in rows if row["class"] in classes]
        if not isinstance(measure, str):
            if len(chosen) == 1 and (time := chosen[0]["percentiles"].get(f"{measure:g}")):
                points.append((users, time))
        elif chosen:
            throughput = sum(row["throughput"]["measured"] for row in chosen)
            jobs = sum(row["throughput"]["measured"] * row["response_time"]["measured"] for row in chosen)
            points.append((users, throughput if measure == "throughput" else jobs / throughput))
    return sorted(points)


def rounded(value: float) -> str:
    """Three significant digits, with no exponent in the usual range."""
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 99.95 else number(value, 3)


def _with_interval(figure: Figure, unit: str) -> str:
    low, high = rounded(figure["lower"]), rounded(figure["upper"])
    return f"{rounded(figure['estimate'])} {unit} (95% interval {low} to {high})"


def lower_bound(found: LoadTestInfo) -> str:
    bound = f"Capacity is at least {rounded(found.highest_throughput)} per second; this test cannot show more"
    failed = max(row["failed_share"] for row in found.levels)
    if failed >= MOSTLY_FAILED:
        return (
            f"{bound}. Up to {percent(failed)} of its requests failed, so find out why before you add load."
        )
    return (
        f"{bound}, because it did not reach the knee, where throughput levels off. Run {found.next_load:,} "
        "users next."
    )


def answer(found: LoadTestInfo) -> list[str]:
    """The capacity, the knee and the bottleneck, in sentences."""
    busiest = found.resources[0] if found.resources else None
    busy = busiest and f"was up to {percent(busiest['utilization'])} busy"
    seen = busiest and f"{busiest['station']!r}, {busy}"
    if found.capacity is None or found.knee is None:
        unknown = "The bottleneck is not known."
        if busiest is not None:
            unknown += (
                f" The busiest measured resource, {seen}. At the same work per request it would be full "
                f"at {_with_interval(busiest['full_at'], 'per second')}, unless something else fills first."
            )
        return [lower_bound(found), unknown]
    if busiest is None:
        cause = worded("The bottleneck is something unmeasured. To name it, give the utilization option.")
    elif found.bottleneck == busiest["station"]:
        cause = f"The bottleneck is {found.bottleneck!r}, which {busy}."
    else:
        cause = (
            "The bottleneck is something unmeasured, such as a pool, a lock or the load generator. The "
            f"busiest measured resource, {seen}."
        )
    knee = f"The knee is at {_with_interval(found.knee, 'users')}. More users than that mostly add waiting."
    return [f"Capacity is {_with_interval(found.capacity, 'per second')}.", knee, cause]


def level_table(found: LoadTestInfo) -> Table:
    """Measured beside fitted. Columns that would be the same in every row are left out."""
    rows = found.levels
    columns = {}
    if len({row["class"] for row in rows}) > 1:
        columns["class"] = [row["class"] for row in rows]
    columns["users"] = [f"{round(row['users'], 1):g}" for row in rows]
    for station in rows[0]["servers"]:
        if len({row["servers"][station] for row in rows}) > 1:
            columns[f"servers of {station}"] = [f"{row['servers'][station]:g}" for row in rows]
    header = list(columns)
    cells = [list(line) for line in zip(*columns.values(), strict=True)]
    header += ["throughput", "fitted", INTERVAL, "response time", "fitted", INTERVAL]
    for row, line in zip(rows, cells, strict=True):
        for figure in (row["throughput"], row["response_time"]):
            estimate, interval = estimate_cells(figure["estimate"], figure["lower"], figure["upper"])
            decimals = len(estimate.partition(".")[2]) if "e" not in estimate else 9
            line += [f"{figure['measured']:.{decimals}f}", estimate, interval]
    if any(row["failed_share"] for row in rows):
        header.append("failed")
        cells = [[*line, percent(row["failed_share"], 1)] for row, line in zip(rows, cells, strict=True)]
    if not all(row["agrees"] for row in rows):
        header.append("agree")
        cells = [[*line, "yes" if row["agrees"] else "NO"] for row, line in zip(rows, cells, strict=True)]
    title = "Measured and fitted at each level, per second and in seconds"
    return Table(title, header, cells, int("class" in columns))
