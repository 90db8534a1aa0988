"""One set of anchors for many data sets, from some of which a class is missing."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from pmqn.core.arguments import by_name
from pmqn.core.names import find_name, listing
from pmqn.core.states import States


def without_absent_classes(states: States, anchors: dict[str, Any]) -> tuple[States, dict[str, Any]]:
    """`states` and `anchors`, by kind, for only the classes that have a job."""
    present = np.asarray(states.counts.any(axis=(0, 1)))
    if states.population is not None:
        present |= np.atleast_2d(states.population).any(axis=0)
    if not present.any():
        return states, anchors
    classes = tuple(compress(states.classes, present))
    absent, kept = set(states.classes) - set(classes), {}
    for kind, given in anchors.items():
        if not isinstance(given, Mapping):
            given = dict(zip(states.classes, by_name(given, states.classes, kind, "class"), strict=True))
        names = {key: find_name(str(key), states.classes) for key in given}
        kept[kind] = {key: given[key] for key, name in names.items() if name in classes}
        absent |= set(names.values()) - set(classes)
    if not absent:
        return states, anchors
    return replace(
        states,
        counts=states.counts[:, :, present],
        classes=classes,
        population=None if states.population is None else states.population[..., present],
        completion_rate=None if states.completion_rate is None else states.completion_rate[:, present],
        notes=(*states.notes, f"Left out {listing(sorted(absent))}, with no jobs in these data."),
    ), kept
