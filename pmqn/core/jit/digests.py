"""Keys for compiled code on disk, which must never be used after its source has changed."""

import hashlib
from collections.abc import Callable, Iterable
from functools import cache
from numbers import Number
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def digest_of(texts: Iterable[str]) -> str:
    return hashlib.sha256("".join(texts).encode()).hexdigest()


@cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


@cache
def _folder_digest(folder: Path) -> str:
    return digest_of(_file_digest(str(path)) for path in sorted(folder.rglob("*.py")))


def package_digest() -> str:
    """A digest of all of pmqn's source, for caches that other versions of it share."""
    return _folder_digest(HERE.parents[1])


def function_digest(function: Callable[..., object]) -> str:
    """Of its file, and of what compiling may take from other files: their kernels, and named numbers."""
    frozen = set()
    for name, value in function.__globals__.items():
        if isinstance(value, Number | np.ndarray):
            frozen.add(f"{name}={np.asarray(value).tolist()}")
        elif "source_digest" in getattr(value, "__dict__", ()) and value.__module__ != function.__module__:
            frozen.add(value.source_digest)
    return digest_of([_file_digest(function.__code__.co_filename), _folder_digest(HERE), *sorted(frozen)])[
        :10
    ]
