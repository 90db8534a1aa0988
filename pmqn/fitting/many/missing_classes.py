"""One set of options by class for many data sets, from some of which a class is missing."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from pmqn.core.arguments import by_name
from pmqn.core.errors import InputError, UnknownName
from pmqn.core.load_test import LoadTest
from pmqn.core.names import find_name, listing
from pmqn.core.states import States

BY_CLASS = ("population", "exclude", "think_time")
Read = TypeVar("Read")


def read_own_classes(read: Callable[..., Read], options: Mapping[str, Any]) -> Read:
    """``read(**options)``, less what the options say of classes that these data lack.

    Some files cannot be read without their population, so only the reader's refusal tells which those are.
    """
    own = dict(options)
    absent = set()
    if hasattr(own.get("population"), "to_dict"):
        own["population"] = own["population"].to_dict()
    if isinstance(own.get("exclude"), str):
        own["exclude"] = [own["exclude"]]
    while True:
        try:
            data = read(**own)
            break
        except InputError as refusal:
            if (unknown := _unknown_class(refusal, own)) is None:
                raise
        option, name = unknown
        absent.add(str(name))
        if isinstance(own[option], Mapping):
            own[option] = {other: value for other, value in own[option].items() if other != name}
        else:
            own[option] = [other for other in own[option] if other != name]
    if absent and isinstance(data, States | LoadTest):
        return replace(data, notes=_noting(data.notes, absent))
    return data


def _unknown_class(refusal: BaseException | None, options: Mapping[str, Any]) -> tuple[str, object] | None:
    """The option and the name in it that were refused."""
    while refusal is not None and not isinstance(refusal, UnknownName):
        refusal = refusal.__context__  # a reader may raise it again with the file's name
    if refusal is None or refusal.option not in BY_CLASS:
        return None
    names = [name for name in options.get(refusal.option) or () if str(name) == refusal.name]
    return (refusal.option, names[0]) if names else None


def _noting(notes: tuple[str, ...], absent: set[str]) -> tuple[str, ...]:
    note = f"Left out {listing(sorted(absent))}, with no jobs in these data."
    return notes if note in notes else (*notes, note)


def own_think_times(test: LoadTest, think_time: Any) -> Any:
    if not isinstance(think_time, Mapping):
        return think_time
    own = {
        key: value for key, value in think_time.items() if find_name(str(key), test.classes) in test.classes
    }
    return own or None


def without_absent_classes(states: States, anchors: dict[str, Any]) -> tuple[States, dict[str, Any]]:
    """`states` and `anchors`, by kind, for only the classes that have a job."""
    present = np.asarray(states.counts.any(axis=(0, 1)))
    if states.population is not None:
        present |= np.atleast_2d(states.population).any(axis=0)
    if not present.any():
        return states, anchors
    classes = tuple(compress(states.classes, present))
    absent = set(states.classes) - set(classes)
    kept = {}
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
        notes=_noting(states.notes, absent),
    ), kept
