"""Requests of the Parallel Controller plugin, which run on threads that belong to no thread group."""

import re
from dataclasses import replace

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import listing, plural
from pmqn.readers.cells.column import Table, from_texts, keep_rows
from pmqn.readers.options import Reading

# Each form holds the name of the controller. A group that a user called "parallel ..." ends in numbers.
_WORKER = re.compile(r"parallel (?!.* \d+-\d+$)(.+)|org\.apache\.jmeter\.[\w.]+@[\da-f]+ - (.+)", re.DOTALL)


def without_parallel_threads(table: Table, reading: Reading) -> Table:
    """A controller's parent sample, on its user's own thread, stands for the requests that ran together."""
    table = _on_users_threads(table)
    names = table["client"]
    workers = {text: match[1] or match[2] for text in names.texts if (match := _WORKER.fullmatch(text))}
    is_parallel = names.where(workers.__contains__)
    if not workers:
        return table
    parents = set(table["label"].take(np.flatnonzero(~is_parallel)).texts) if "label" in table else set()
    orphans = sorted(text for text, controller in workers.items() if not _is_among(controller, parents))
    if not orphans:
        reading.note(
            f"Left out {plural(is_parallel.sum(), 'row')} of a Parallel Controller's threads. "
            "Its parent sample counts as one request."
        )
        return keep_rows(table, ~is_parallel)
    finding = (
        f"A Parallel Controller sent {plural(names.where(orphans.__contains__).sum(), 'request')} "
        f"on threads that do not tell the user: {listing(orphans, 3)}."
    )
    advice = "Run the test with the controller's 'Generate parent sample' on"
    if reading.population is None:
        raise InputError(f"{finding} {advice}, or give the number of users with the population option.")
    reading.warn(
        f"{finding} They were counted as if sent one after another, so think times are too low. {advice}."
    )
    return {role: column for role, column in table.items() if role != "client"}


def _on_users_threads(table: Table) -> Table:
    """Early versions name such a thread "parallel " and then as its user's."""
    names = table["client"]
    known = set(names.texts)
    owners = [owner if (owner := text.removeprefix("parallel ")) in known else text for text in names.texts]
    return table if owners == names.texts else table | {"client": replace(names, cells=from_texts(owners))}


def _is_among(controller: str, labels: set[str]) -> bool:
    return any(controller == label or controller.startswith(f"{label} - ") for label in labels)
