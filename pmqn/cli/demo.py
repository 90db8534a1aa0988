"""``pmqn demo``."""

from argparse import Namespace

import pmqn
from pmqn.cli.files import check_outputs, saving
from pmqn.cli.fit import estimate
from pmqn.cli.json_output import Record, fit_record, measure_rows, prediction_record, print_json
from pmqn.cli.output import compilation_notice, tell
from pmqn.core.load_test import LoadTest
from pmqn.core.tables import INTERVAL, Layout, Table, estimate_cells
from pmqn.demo import Measurements
from pmqn.evidence.observations import gather
from pmqn.fitting.peak import FitOptions
from pmqn.forecasts.prediction import Prediction, measure_cells
from pmqn.forecasts.sweep import Sweep
from pmqn.results.info import provenance
from pmqn.results.load_test_info import rounded
from pmqn.results.summary import Summary

TITLE = "PostgreSQL with 20 clients"
LOWER_STEPS = 270
"""The seconds of the load test that are fitted: six steps of eight."""
GAPS = (
    "PostgreSQL is not exactly product-form, and intervals from snapshots do not cover that. The CPU "
    "demand of checkout is well below its measurement, probably because Linux favours short tasks. The "
    "measured lock demands are nominal, and leave out timer and wake-up delay."
)


def run(arguments: Namespace) -> None:
    check_outputs(arguments, [])
    with compilation_notice(*(() if arguments.map else ("sampling",)), "curve", "forecasts"):
        _show(arguments)


def _show(arguments: Namespace) -> None:
    states = pmqn.demo_states()
    measured, doubled = pmqn.demo_measurements(), pmqn.demo_measurements(doubled=True)
    options = FitOptions(pmqn.Method("auto"), random_seed=arguments.seed)
    fitted = estimate(arguments, gather(states, think_time=measured["think_time"]), options)
    result = pmqn.summary(fitted)
    prediction = pmqn.predict(fitted, doubled["population"])
    points = {sum(run["population"].values()): sum(run["throughput"].values()) for run in (measured, doubled)}
    tell("Fitting the lower steps of a load test.")
    lower, whole = pmqn.demo_load_test(end=LOWER_STEPS), pmqn.demo_load_test()
    forecast = pmqn.sweep(
        pmqn.fit_map(lower, random_seed=arguments.seed), whole.users[len(lower) :, 0].round()
    )
    with saving(arguments, fitted, states, title=TITLE, unit="s", measured_throughput=points):
        if arguments.json:
            at_double = prediction_record(prediction) | {"measured": doubled}
            load_test = _forecast_record(forecast, whole)
            print_json(
                fit_record(result) | {"measured": measured, "doubled": at_double, "load_test": load_test}
            )
        else:
            tables = [
                _forecast_table(forecast, lower, whole),
                _demands(result, measured),
                _throughputs(prediction, doubled),
            ]
            print(Layout(tables, [*provenance(result.info), GAPS]).text())


def _forecast_record(forecast: Sweep, whole: LoadTest) -> Record:
    pairs = {
        "throughput": (forecast.total_throughput, whole.throughput),
        "response_time": (forecast.mean_response_time, whole.response_time),
    }
    loads = forecast.loads.tolist()
    return {
        name: [
            row | {"measured": value}
            for row, value in zip(
                measure_rows("load", loads, measure), measured[-len(loads) :, 0], strict=True
            )
        ]
        for name, (measure, measured) in pairs.items()
    }


def _forecast_table(forecast: Sweep, lower: LoadTest, whole: LoadTest) -> Table:
    later = slice(len(lower), None)
    columns = (
        forecast.loads,
        measure_cells(forecast.total_throughput),
        whole.throughput[later, 0],
        measure_cells(forecast.mean_response_time),
        whole.response_time[later, 0],
    )
    rows = [
        [str(users), *rates, rounded(rate), *times, rounded(time)]
        for users, rates, rate, times, time in zip(*columns, strict=True)
    ]
    header = ["users", "throughput", INTERVAL, "measured", "response time", INTERVAL, "measured"]
    title = (
        f"A web shop, forecast from its steps up to {lower.users.max():.0f} users: per second and in seconds"
    )
    return Table(title, header, rows, 0)


def _demands(result: Summary, measured: Measurements) -> Table:
    rows = []
    for row in result.rows():
        station, job_class = row["station"], row["class"]
        if station in measured:
            cells = estimate_cells(1000 * row["estimate"], 1000 * row["lower"], 1000 * row["upper"])
            rows.append([station, job_class, *cells, f"{1000 * measured[station][job_class]:.2f}"])
    header = ["station", "class", "estimate", INTERVAL, "measured"]
    return Table(f"{TITLE}: service demands in ms", header, rows, 2)


def _throughputs(prediction: Prediction, doubled: Measurements) -> Table:
    rows = [
        [name, str(doubled["population"][name]), *cells, f"{doubled['throughput'][name]:.2f}"]
        for name, cells in zip(prediction.classes, measure_cells(prediction.throughput), strict=True)
    ]
    header = ["class", "clients", "predicted", INTERVAL, "measured"]
    return Table("With 40 clients: throughput per second", header, rows)
