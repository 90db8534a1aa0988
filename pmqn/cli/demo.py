"""``pmqn demo``."""

from argparse import Namespace

import pmqn
from pmqn.cli import fit, predict
from pmqn.cli.output import print_json
from pmqn.report.layouts import INTERVAL, measure_cells, provenance
from pmqn.report.tables import Layout, Table, estimate_cells

GAPS = (
    "A real system is not exactly product-form, and the intervals do not cover that. The CPU demand of "
    "checkout is well below its measurement, probably because Linux favours short tasks. The measured lock "
    "demands are nominal, and leave out timer and wake-up delay."
)


def run(arguments: Namespace) -> None:
    fit.check_outputs(arguments, [])
    states, measured, doubled = (
        pmqn.demo_states(),
        pmqn.demo_measurements(),
        pmqn.demo_measurements(doubled=True),
    )
    fitted = fit.estimate(arguments, states, {"think_time": measured["think_time"]}, {})
    result, prediction = pmqn.summary(fitted), pmqn.predict(fitted, doubled["population"])
    if arguments.json:
        print_json(
            fit.as_json(result)
            | {"measured": measured, "doubled": predict.as_json(prediction) | {"measured": doubled}}
        )
    else:
        demands = [
            [
                row["station"],
                row["class"],
                *estimate_cells(*(1000 * row[key] for key in ("estimate", "lower", "upper"))),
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
        print(Layout(tables, [*provenance(result.info), GAPS]).text())
    points = {sum(run["population"].values()): sum(run["throughput"].values()) for run in (measured, doubled)}
    fit.write_outputs(
        arguments, fitted, states, title="PostgreSQL with 20 clients", unit="s", measured_throughput=points
    )
