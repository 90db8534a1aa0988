"""``pmqn solve``."""

from argparse import Namespace

import pmqn
from pmqn.cli.output import print_json, value_rows
from pmqn.report.layouts import performance_layout


def run(arguments: Namespace) -> None:
    model = pmqn.read_jmva(arguments.model)
    result = pmqn.solve(model.demands, model.population, model.servers, method=arguments.method)
    if not arguments.json:
        print(performance_layout(result, model.stations, model.classes).text())
        return
    by_station = zip(model.stations, result.queue_length, strict=True)
    print_json(
        {
            "queue_length": [
                {"station": name} | row
                for name, jobs in by_station
                for row in value_rows("class", model.classes, jobs)
            ],
            "throughput": value_rows("class", model.classes, result.throughput),
            "response_time": value_rows("class", model.classes, result.response_time),
            "utilization": value_rows("station", model.stations, result.utilization),
            "method": result.method,
            "exact": result.exact,
        }
    )
