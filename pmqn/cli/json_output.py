"""The objects that ``--json`` prints. Their keys are part of the public interface."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict

from pmqn.core.types import Array
from pmqn.core.wording.audience import worded
from pmqn.forecasts.capacity import Capacity
from pmqn.forecasts.prediction import Measure, Prediction
from pmqn.forecasts.sizing import Sizing
from pmqn.forecasts.sweep import Sweep
from pmqn.results.summary import Summary

Record = dict[str, object]
MESSAGES = ("warnings", "notes", "remarks", "error", "reason", "advice")


def print_json(result: Record) -> None:
    print(json.dumps(_with_messages_worded(result), indent=2, allow_nan=False))


def _with_messages_worded(value: object, is_message: bool = False) -> object:
    if isinstance(value, dict):
        return {key: _with_messages_worded(item, key in MESSAGES) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_messages_worded(item, is_message) for item in value]
    return worded(value) if is_message and isinstance(value, str) else value


def measure_rows(key: str, names: Sequence[object], measure: Measure) -> list[Record]:
    figures = zip(names, measure.estimate, *measure.interval(), strict=True)
    return [{key: name, **_figure(*row)} for name, *row in figures]


def _figure(estimate: float | None, lower: float, upper: float) -> Record:
    """JSON has no infinity, so what is unbounded is null."""
    figures = {"estimate": estimate, "lower": lower, "upper": upper}
    return {name: None if value == math.inf else value for name, value in figures.items()}


def interval_record(answer: Capacity[int] | Capacity[float] | Sizing) -> Record:
    return _figure(answer.estimate, *answer.interval())


def value_rows(key: str, names: Sequence[object], values: Array) -> list[Record]:
    return [{key: name, "value": value} for name, value in zip(names, values.tolist(), strict=True)]


def fit_record(result: Summary) -> Record:
    info = asdict(result.info)
    load_test = info.pop("load_test") or {}
    left_out = ("stations", "classes", "servers", "population", "anchors", "inferred")
    record = {**load_test, "demands": result.rows()}
    if result.servers:
        keys = ("station", "estimate", "lower", "upper")
        record["servers"] = [
            dict(zip(keys, (name, *figures), strict=True)) for name, figures in result.servers.items()
        ]
    return record | {key: value for key, value in info.items() if key not in left_out}


def sweep_record(curve: Sweep) -> Record:
    loads = curve.loads.tolist()
    record: Record = {
        "throughput": measure_rows("load", loads, curve.total_throughput),
        "response_time": measure_rows("load", loads, curve.mean_response_time),
        "exact": curve.exact,
    }
    if curve.overall_percentile is not None:
        record["percentile"] = measure_rows("load", loads, curve.overall_percentile)
    if curve.arrival_rate is not None:
        record["overload_probability"] = value_rows("load", loads, curve.overload_probability)
    return record


def prediction_record(prediction: Prediction) -> Record:
    record: Record = {
        "throughput": measure_rows("class", prediction.classes, prediction.throughput),
        "response_time": measure_rows("class", prediction.classes, prediction.response_time),
        "utilization": measure_rows("station", prediction.stations, prediction.utilization),
        "bottleneck": value_rows("station", prediction.stations, prediction.bottleneck),
        "bottleneck_known": prediction.bottleneck_known,
        "population": value_rows("class", prediction.classes, prediction.population),
        "exact": prediction.exact,
    }
    if prediction.percentile is not None:
        record["percentile"] = measure_rows("class", prediction.classes, prediction.percentile)
    if prediction.arrival_rate is not None:
        record["arrival_rate"] = value_rows("class", prediction.classes, prediction.arrival_rate)
        record["overload_probability"] = float(prediction.overload_probability)
    return record
