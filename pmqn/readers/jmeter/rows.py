"""What each row of JMeter's results says about itself, before its times are compared with others'."""

import re
from dataclasses import dataclass

import numpy as np

from pmqn.core.types import Array
from pmqn.readers.cells.column import Table

TRANSACTION = "Number of samples in transaction"
TOLERANCE = 1.5  # in ms: times that were rounded separately can disagree by one
_NUMBERED = re.compile(r"(.*)-(\d+)", re.DOTALL)
_URL = re.compile(r"(https?|file):/")


@dataclass(frozen=True)
class Rows:
    """(rows,) arrays in the order of the file. Times are in ms, in which JMeter's add up exactly."""

    stamps: Array
    elapsed: Array
    idle: Array | None  # the timers that a transaction's elapsed time leaves out
    groups: Array
    labels: Array
    kinds: Array  # one number for each thread group and label, and another for its marked rows
    marked: Array  # as a transaction
    n_samples: Array  # that a transaction's message claims, or -1
    has_message: Array
    has_url: Array
    has_type: Array  # a dataType, which a transaction never has
    like_transaction: Array  # in a file without messages, of a kind that never has a URL or a dataType
    lacks_code: Array
    base: Array  # the label "page" of a row named "page-1", if there is a "page-0" too, or -1
    is_first_part: Array  # named "page-0"
    named_by_url: Array  # as sub-results are when renaming is off

    def __len__(self) -> int:
        return len(self.stamps)

    def share(self, passes: Array, among: Array) -> Array:
        """(rows,) the share that `passes`, of the rows of the same kind that are `among`."""
        totals = np.bincount(self.kinds, among)
        return (np.bincount(self.kinds, passes & among) / np.maximum(totals, 1))[self.kinds]

    def count(self, among: Array) -> Array:
        """(rows,) how many rows with the same thread group and label are `among`, marked or not."""
        return np.bincount(self.kinds // 2, among)[self.kinds // 2]


def describe_rows(table: Table, stamps: Array, elapsed: Array, idle: Array | None, groups: Array) -> Rows:
    """From (rows,) times in seconds, and each row's thread group."""
    none = np.zeros(len(stamps), dtype=bool)
    marked = none
    has_message = none
    n_samples = np.full(len(stamps), -1)
    if "message" in table:
        message = table["message"]
        marked, has_message = message.where(lambda text: text.startswith(TRANSACTION)), message.where(bool)
        counts = [re.match(rf"{TRANSACTION} : (\d{{1,9}})", text) for text in message.texts]
        n_samples = np.array([int(match[1]) if match else -1 for match in counts])[message.codes]
    elif idle is not None:
        marked = idle > 0
    labels = none.astype(np.int64)
    base = np.full(len(stamps), -1)
    is_first_part = none
    named_by_url = none
    if "label" in table:
        labels = table["label"].numbered()
        names = sorted(set(table["label"].texts))
        base = _bases(names)[labels]
        is_first_part = (base >= 0) & table["label"].where(lambda text: text.endswith("-0"))
        named_by_url = table["label"].where(_URL.match)
    pairs = groups.astype(np.int64) * (labels.max() + 1) + labels
    if pairs.max() > len(pairs):
        pairs = np.unique(pairs, return_inverse=True)[1]
    has_url = table["url"].where(lambda text: text not in ("", "null")) if "url" in table else none
    has_type = table["type"].where(bool) if "type" in table else none
    like_transaction = none
    if "type" in table and not has_message.any():
        like_transaction = np.bincount(pairs, has_url | has_type)[pairs] == 0
    return Rows(
        stamps=_milliseconds(stamps),
        elapsed=_milliseconds(elapsed),
        idle=None if idle is None else _milliseconds(np.maximum(idle, 0)),
        groups=groups,
        labels=labels,
        kinds=2 * pairs + marked,
        marked=marked,
        n_samples=n_samples,
        has_message=has_message,
        has_url=has_url,
        has_type=has_type,
        like_transaction=like_transaction,
        lacks_code=~table["code"].where(bool) if "code" in table else none,
        base=np.where(marked, -1, base),
        is_first_part=is_first_part & ~marked,
        named_by_url=named_by_url & ~marked,
    )


def _milliseconds(seconds: Array) -> Array:
    return np.round(seconds * 1000, 3)


def _bases(names: list[str]) -> Array:
    """JMeter numbers the sub-results of "page" from 0, so a "page-1" alone is a name that the user chose."""
    number = {name: i for i, name in enumerate(names)}
    matches = map(_NUMBERED.fullmatch, names)
    return np.array([number.get(m[1], -1) if m and f"{m[1]}-0" in number else -1 for m in matches])


def apart_by(keys: Array, times: Array, reach: float) -> Array:
    """Times shifted so far apart for each key that one sort or search serves all keys."""
    return times - times.min() + keys * np.ceil(np.ptp(times) + 2 * reach + 1000)
