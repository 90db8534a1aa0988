"""``pmqn predict``."""

from argparse import Namespace

import pmqn
from pmqn.cli.json_output import Record, measure_rows, prediction_record, print_json
from pmqn.cli.output import tell
from pmqn.core.errors import InputError
from pmqn.results.api import as_fit


def run(arguments: Namespace) -> None:
    over_loads = arguments.sweep is not None or arguments.max_response_time is not None
    if (arguments.population if over_loads else arguments.mix) is not None:
        raise InputError("--mix goes with --sweep or --max-response-time, and --population without them.")
    if arguments.probability is not None and arguments.max_response_time is None:
        raise InputError("--probability goes with --max-response-time. Intervals are always 95%.")
    fit = as_fit(arguments.fit)
    changes = {name: getattr(arguments, name) for name in ("servers", "think_time", "speedup")}
    result: pmqn.Sweep | pmqn.Capacity | pmqn.Prediction
    record: Record
    if arguments.sweep is not None:
        result = pmqn.sweep(fit, arguments.sweep or None, mix=arguments.mix, **changes)
        loads = result.loads.tolist()
        record = {
            "throughput": measure_rows("load", loads, result.total_throughput),
            "response_time": measure_rows("load", loads, result.mean_response_time),
            "exact": result.exact,
        }
    elif arguments.max_response_time is not None:
        probability = 0.95 if arguments.probability is None else arguments.probability
        result = pmqn.max_load(fit, arguments.max_response_time, probability, mix=arguments.mix, **changes)
        record = {"load": result.load, "probability": result.probability, "at_least": result.at_least}
        record |= prediction_record(result.prediction) if result.prediction else {}
    else:
        result = pmqn.predict(fit, arguments.population, **changes)
        record = prediction_record(result)
    for message in fit.info.warnings:
        tell(f"warning from the fit: {message}")
    if arguments.json:
        print_json(record | {"warnings": fit.info.warnings})
    else:
        print(result._layout().text(warnings=False))
