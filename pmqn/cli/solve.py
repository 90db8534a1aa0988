"""``pmqn solve``."""

from argparse import Namespace
from dataclasses import replace

import pmqn
from pmqn.algorithms.method import CHOOSERS
from pmqn.algorithms.registry import ALGORITHMS, GRADIENT
from pmqn.cli.json_output import print_json, value_rows
from pmqn.core.errors import InputError
from pmqn.core.named_networks import NetworkModel, as_network
from pmqn.core.names import listing
from pmqn.solving.performance import solve_network

WITH_GRADIENT = [name for name, one in ALGORITHMS.items() if GRADIENT in one.traits and name != "nog"]
METHODS = (*CHOOSERS, "mva", "amva", *WITH_GRADIENT)


def run(arguments: Namespace) -> None:
    if arguments.method not in METHODS:
        raise InputError(f"solve has no method {arguments.method!r}. Choose from {', '.join(METHODS)}.")
    model = pmqn.read_jmva(arguments.model)
    options = {} if arguments.degree is None else {"degree": arguments.degree}
    result = solve_network(as_network(model), arguments.method, options)
    if not arguments.json:
        layout = result._layout(model.stations, model.classes)
        print(replace(layout, paragraphs=[*_what_is_counted(model), *layout.paragraphs]).text())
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
            "reference_stations": model.reference_stations,
            "method": result.method,
            "exact": result.exact,
        }
    )


def _what_is_counted(model: NetworkModel) -> list[str]:
    classes_by_cycle: dict[str, list[str]] = {}
    for name in model.classes:
        station = model.reference_stations.get(name)
        cycle = f"one visit to the reference station {station!r}" if station else "the visits as written"
        classes_by_cycle.setdefault(cycle, []).append(name)
    cycles = "; ".join(f"for {listing(names)}, {cycle}" for cycle, names in classes_by_cycle.items())
    is_think = as_network(model).servers.is_think
    thinking = [name for name, thinks in zip(model.stations, is_think, strict=True) if thinks]
    outside = f" outside {listing(thinking)}" if thinking else ""
    return [
        f"Throughput counts cycles, and response time is a cycle's time{outside}.",
        f"A cycle is, {cycles}.",
    ]
