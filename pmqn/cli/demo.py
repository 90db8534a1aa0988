"""``pmqn demo``."""

from argparse import Namespace

import pmqn
from pmqn.cli.files import check_outputs, saving
from pmqn.cli.fit import estimate
from pmqn.cli.json_output import fit_record, prediction_record, print_json
from pmqn.core.tables import INTERVAL, Layout, Table, estimate_cells
from pmqn.demo import Measurements
from pmqn.evidence.observations import gather
from pmqn.fitting.peak import FitOptions
from pmqn.forecasts.prediction import Prediction, measure_cells
from pmqn.results.info import provenance
from pmqn.results.summary import Summary

GAPS = (
    "A real system is not exactly product-form, and the intervals do not cover that. The CPU demand of "
    "checkout is well below its measurement, probably because Linux favours short tasks. The measured lock "
    "demands are nominal, and leave out timer and wake-up delay."
)


def run(arguments: Namespace) -> None:
    check_outputs(arguments, [])
    states = pmqn.demo_states()
    measured, doubled = pmqn.demo_measurements(), pmqn.demo_measurements(doubled=True)
    options = FitOptions(pmqn.Method("auto"), random_seed=arguments.seed)
    fitted = estimate(arguments, gather(states, think_time=measured["think_time"]), options)
    result, prediction = pmqn.summary(fitted), pmqn.predict(fitted, doubled["population"])
    points = {sum(run["population"].values()): sum(run["throughput"].values()) for run in (measured, doubled)}
    title = "PostgreSQL with 20 clients"
    with saving(arguments, fitted, states, title=title, unit="s", measured_throughput=points):
        if arguments.json:
            at_double = prediction_record(prediction) | {"measured": doubled}
            print_json(fit_record(result) | {"measured": measured, "doubled": at_double})
        else:
            print(_comparison(result, prediction, measured, doubled).text())


def _comparison(
    result: Summary, prediction: Prediction, measured: Measurements, doubled: Measurements
) -> Layout:
    demands = [
        [
            row["station"],
            row["class"],
            *estimate_cells(1000 * row["estimate"], 1000 * row["lower"], 1000 * row["upper"]),
            f"{1000 * measured[row['station']][row['class']]:.2f}",
        ]
        for row in result.rows()
        if row["station"] in measured
    ]
    throughputs = [
        [name, str(doubled["population"][name]), *cells, f"{doubled['throughput'][name]:.2f}"]
        for name, cells in zip(prediction.classes, measure_cells(prediction.throughput), strict=True)
    ]
    tables = [
        Table(
            "PostgreSQL with 20 clients: service demands in ms",
            ["station", "class", "estimate", INTERVAL, "measured"],
            demands,
            2,
        ),
        Table(
            "With 40 clients: throughput per second",
            ["class", "clients", "predicted", INTERVAL, "measured"],
            throughputs,
        ),
    ]
    return Layout(tables, [*provenance(result.info), GAPS])
