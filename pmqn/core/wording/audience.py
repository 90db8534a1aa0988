"""Whom a message is shown to.

Messages are written, raised and saved in Python's terms. The command line rewords each as it is shown, so a
saved fit reads right to whoever opens it, wherever it was made.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_REWORD: ContextVar[Callable[[str], str]] = ContextVar("reword", default=str)


def worded(message: str) -> str:
    """An error, a warning or a note, in the terms of whoever is about to read it."""
    return _REWORD.get()(message)


@contextmanager
def rewording(reword: Callable[[str], str]) -> Iterator[None]:
    token = _REWORD.set(reword)
    try:
        yield
    finally:
        _REWORD.reset(token)
