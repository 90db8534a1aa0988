"""The answer to Prometheus's ``query_range``, and the names of series that carry labels."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import name_key, quoted
from pmqn.core.types import Array

LabelSet = Mapping[str, str]
# The labels that say best what a series measures, in order.
_TELLING = "resource station container service app name groupname deployment job pod host node instance"
_LABELLED = re.compile(r'([\w:]*)\{((?:\s*[\w.]+="[^"]*"\s*,?)*)\}')
_ADVICE = "Save the answer of /api/v1/query_range, or export the series as CSV."


class Series(NamedTuple):
    labels: LabelSet
    times: Array
    """(samples,) Unix seconds."""
    values: Array
    """(samples,) with NaN where the query had no finite value."""


def parse_json(text: bytes) -> object:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The JSON is damaged or cut short ({error}). {_ADVICE}") from None


def read_matrix(answer: object) -> list[Series]:
    """The series of a whole answer, or of its ``data`` or ``result`` alone."""
    if isinstance(answer, Mapping) and answer.get("status") == "error":
        raise InputError(f"Prometheus answered with an error: {quoted(answer.get('error'))}. Fix the query.")
    kind = None
    for key in ("data", "result"):
        if isinstance(answer, Mapping) and key in answer:
            kind = answer.get("resultType")
            answer = answer[key]
    result = [answer] if isinstance(answer, Mapping) else answer
    if result == []:
        raise InputError("The query matched no series. Check its labels and its time range.")
    entries = [item for item in result if isinstance(item, Mapping)] if isinstance(result, list) else []
    if kind in ("vector", "scalar") or any("metric" in item and "value" in item for item in entries):
        raise InputError(f"This is an instant query, with one value for each series. {_ADVICE}")
    if not entries or entries != result or not all("values" in item for item in entries):
        raise InputError(f"This is not Prometheus's JSON, which has data.result[].values. {_ADVICE}")
    return [_series(item, number) for number, item in enumerate(entries, 1)]


def _series(item: Mapping[str, object], number: int) -> Series:
    labels = item.get("metric") or {}
    try:
        pairs = np.array(item["values"] or np.empty((0, 2)), dtype=float)
        is_valid = pairs.shape[1:] == (2,) and bool(np.isfinite(pairs[:, 0]).all())
    except (TypeError, ValueError, OverflowError):
        is_valid = False
    if not is_valid or not isinstance(labels, Mapping):
        raise InputError(
            f'Series {number} must have labels, and values such as [1774965909, "0.43"]. {_ADVICE}'
        )
    values = np.where(np.isfinite(pairs[:, 1]), pairs[:, 1], np.nan)
    return Series({str(key): str(value) for key, value in labels.items()}, pairs[:, 0], values)


def parse_labels(header: str) -> LabelSet | None:
    """The labels in a header such as ``cpu{pod="web"}``, which Grafana writes where no legend is set."""
    match = _LABELLED.fullmatch(header[:5000])
    if match is None:
        return None
    return dict(re.findall(r'([\w.]+)="([^"]*)"', match[2])) | ({"__name__": match[1]} if match[1] else {})


def short_names(label_sets: Sequence[LabelSet], fallback: str) -> list[str]:
    """Names from as few labels as tell the series apart. Series with equal labels get equal names."""
    present = {key for labels in label_sets for key in labels} - {"unit"}
    keys = [key for key in _TELLING.split() if key in present]
    keys += sorted(present - set(keys), key=lambda key: (key == "__name__", key))

    def spell(chosen: list[str]) -> list[str]:
        return ["/".join(filter(None, map(labels.get, chosen))) or fallback for labels in label_sets]

    def variety(names: list[str]) -> int:
        return len(set(map(name_key, names)))

    chosen: list[str] = []
    while keys and (not chosen or variety(spell(chosen)) < variety(spell(chosen + keys))):
        chosen.append(max(keys, key=lambda key: variety(spell([*chosen, key]))))
        keys.remove(chosen[-1])
    names = spell(chosen)
    portless = [re.sub(r":\d+(?=/|$)", "", name) for name in names]
    return portless if variety(portless) == variety(names) else names
