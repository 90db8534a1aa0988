"""``pmqn predict``."""

from argparse import Namespace
from typing import Any

import pmqn
from pmqn.cli.output import measure_rows, print_json, tell, value_rows
from pmqn.core.errors import InputError
from pmqn.report.layouts import layout
from pmqn.results.storage import read_groups


def run(arguments: Namespace) -> None:
    over_loads = arguments.sweep is not None or arguments.max_response_time is not None
    if (arguments.population if over_loads else arguments.mix) is not None:
        raise InputError("--mix goes with --sweep or --max-response-time, and --population without them.")
    if arguments.probability is not None and arguments.max_response_time is None:
        raise InputError("--probability goes with --max-response-time. Intervals are always 95%.")
    fit = read_groups(arguments.fit)
    changes = {name: getattr(arguments, name) for name in ("servers", "think_time", "speedup")}
    if arguments.sweep is not None:
        result = pmqn.sweep(fit, arguments.sweep or None, mix=arguments.mix, **changes)
        loads = result.loads.tolist()
        record = {
            "throughput": measure_rows("load", loads, result.total_throughput),
            "response_time": measure_rows("load", loads, result.mean_response_time),
            "exact": result.exact,
        }
    elif arguments.max_response_time is not None:
        result = pmqn.max_load(
            fit,
            arguments.max_response_time,
            0.95 if arguments.probability is None else arguments.probability,
            mix=arguments.mix,
            **changes,
        )
        record = {"load": result.load, "probability": result.probability}
        record |= as_json(result.prediction) if result.prediction else {}
    else:
        result = pmqn.predict(fit, arguments.population, **changes)
        record = as_json(result)
    warnings = pmqn.fit_info(fit).warnings
    for message in warnings:
        tell(f"warning from the fit: {message}")
    if arguments.json:
        print_json(record | {"warnings": warnings})
    else:
        print(layout(result, warnings=False).text())


def as_json(prediction: Any) -> dict[str, Any]:
    return {
        "throughput": measure_rows("class", prediction.classes, prediction.throughput),
        "response_time": measure_rows("class", prediction.classes, prediction.response_time),
        "utilization": measure_rows("station", prediction.stations, prediction.utilization),
        "bottleneck": value_rows("station", prediction.stations, prediction.bottleneck),
        "population": value_rows("class", prediction.classes, prediction.population),
        "exact": prediction.exact,
    }
