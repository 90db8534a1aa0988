"""The objects that ``--json`` prints. Their keys are part of the public interface."""

import json
from collections.abc import Sequence
from dataclasses import asdict

from pmqn.core.types import Array
from pmqn.forecasts.prediction import Measure, Prediction
from pmqn.results.summary import Summary

Record = dict[str, object]


def print_json(result: Record) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def measure_rows(key: str, names: Sequence[object], measure: Measure) -> list[Record]:
    figures = zip(names, measure.estimate, *measure.interval(), strict=True)
    return [dict(zip((key, "estimate", "lower", "upper"), row, strict=True)) for row in figures]


def value_rows(key: str, names: Sequence[str], values: Array) -> list[Record]:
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


def prediction_record(prediction: Prediction) -> Record:
    return {
        "throughput": measure_rows("class", prediction.classes, prediction.throughput),
        "response_time": measure_rows("class", prediction.classes, prediction.response_time),
        "utilization": measure_rows("station", prediction.stations, prediction.utilization),
        "bottleneck": value_rows("station", prediction.stations, prediction.bottleneck),
        "bottleneck_known": prediction.bottleneck_known,
        "population": value_rows("class", prediction.classes, prediction.population),
        "exact": prediction.exact,
    }
