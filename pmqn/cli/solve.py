"""``pmqn solve``."""

from argparse import Namespace

import pmqn
from pmqn.cli.json_output import print_json, value_rows
from pmqn.core.named_networks import as_network
from pmqn.solving.performance import solve_network


def run(arguments: Namespace) -> None:
    model = pmqn.read_jmva(arguments.model)
    result = solve_network(as_network(model), arguments.method)
    if not arguments.json:
        print(result._layout(model.stations, model.classes).text())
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
