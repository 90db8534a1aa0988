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

TITLE = "PostgreSQL with 20 clients"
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
    with saving(arguments, fitted, states, title=TITLE, unit="s", measured_throughput=points):
        if arguments.json:
            at_double = prediction_record(prediction) | {"measured": doubled}
            print_json(fit_record(result) | {"measured": measured, "doubled": at_double})
        else:
            tables = [_demands(result, measured), _throughputs(prediction, doubled)]
            print(Layout(tables, [*provenance(result.info), GAPS]).text())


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
