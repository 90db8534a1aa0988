"""Where each of many fits is saved, and whether the one already there came from the same inputs and code."""

import hashlib
import re
import uuid
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import datetime
from enum import Enum
from pathlib import Path

import numpy as np
from numba.core.dispatcher import Dispatcher

from pmqn.algorithms.method import Method
from pmqn.core.errors import InputError
from pmqn.core.files import check_writable
from pmqn.core.types import FilePath
from pmqn.results.fit import Fit
from pmqn.results.storage import Groups, read_groups, write_groups

FINGERPRINT_KEY = "pmqn_inputs"


def make_folder(out: FilePath) -> Path:
    try:
        Path(out).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {out} as the folder for the fits: {error.strerror}.") from None
    check_writable(Path(out, "fit.nc"))
    return Path(out)


def path_for(folder: Path, name: str) -> Path:
    """A name that needs changing to be a file's, on any system, gets a digest that keeps it apart."""
    safe = re.sub(r"[^a-z0-9_.-]+", "_", name.lower()).strip("._")[-80:]
    digest = hashlib.sha256(ascii(name).encode()).hexdigest()[:8]
    return folder / (f"{name}.nc" if name and safe == name else f"{safe}-{digest}.nc")


def fingerprint(value: object) -> str:
    """A digest of what a value holds, the same in every run."""
    if isinstance(value, np.ndarray):
        parts = [str(value.dtype), str(value.shape), hashlib.sha256(value.tobytes()).hexdigest()]
    elif isinstance(value, Mapping):
        parts = sorted(fingerprint(item) for item in value.items())
    elif isinstance(value, list | tuple):
        parts = [fingerprint(item) for item in value]
    elif is_dataclass(value):
        parts = [type(value).__name__, *(fingerprint(getattr(value, item.name)) for item in fields(value))]
    elif isinstance(value, Method):
        parts = [fingerprint(vars(value))]
    elif value is None or isinstance(value, str | int | float | np.generic | Enum | datetime):
        parts = [ascii(value)]
    elif isinstance(value, Dispatcher):
        parts = [value.__module__, value.py_func.__name__]
    else:  # unknown, so never taken for the same as before
        parts = [uuid.uuid4().hex]
    return hashlib.sha256(",".join(parts).encode()).hexdigest()


def saved_with(path: Path, inputs: str) -> Groups | None:
    """The fit at `path`, if it has this fingerprint."""
    try:
        groups = read_groups(path)
    except InputError:  # missing or damaged
        return None
    return groups if groups["posterior"].attrs.get(FINGERPRINT_KEY) == inputs else None


def save_with(fit: Fit, path: Path, inputs: str) -> None:
    groups = fit.groups()
    write_groups({**groups, "posterior": groups["posterior"].assign_attrs({FINGERPRINT_KEY: inputs})}, path)
