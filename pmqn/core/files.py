"""Writing files so that an interruption leaves the old one whole."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from pmqn.core.errors import InputError
from pmqn.core.types import FilePath

_DRAFTS: set[Path] = set()
_WAITING: ContextVar[dict[Path, FilePath] | None] = ContextVar("waiting", default=None)
_REASONS = {
    errno.ENOSPC: "the disk is full. Free some space, or write to another disk",
    errno.EDQUOT: "the disk quota is used up. Free some space, or write to another disk",
    errno.EFBIG: "the limit on a file's size was reached. Raise it (ulimit -f), or write to another disk",
}


class WriteError(OSError, InputError):
    """The system refused a write. Any old file is still whole."""

    def __init__(self, place: str, cause: OSError) -> None:
        super().__init__(place, cause)
        self.place = place
        self.errno = cause.errno
        self.strerror = _REASONS.get(cause.errno or 0, cause.strerror or str(cause))

    def __str__(self) -> str:
        return f"Cannot write {self.place}: {self.strerror}."


def check_writable(path: FilePath) -> Path:
    """Refuse a destination that cannot be written, before any work is spent on it."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is a folder or a device. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: its folder is read-only. Choose another.")
    return target


@contextmanager
def atomic_write(path: FilePath) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` once the block has ended without an error."""
    target = check_writable(path)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    _DRAFTS.add(draft)
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        if (waiting := _WAITING.get()) is None:
            draft.replace(target)
        else:
            waiting[draft] = path
    except OSError as error:
        raise WriteError(os.fspath(path), error) from None
    finally:
        if draft not in (_WAITING.get() or ()):
            _discard(draft)


@contextmanager
def replacing_together() -> Iterator[None]:
    """What `atomic_write` writes in this block replaces nothing until the whole block has ended."""
    waiting: dict[Path, FilePath] = {}
    token = _WAITING.set(waiting)
    try:
        yield
        for draft, path in waiting.items():
            try:
                draft.replace(Path(path).resolve())
            except OSError as error:
                raise WriteError(os.fspath(path), error) from None
    finally:
        _WAITING.reset(token)
        for draft in waiting:
            _discard(draft)


def discard_drafts() -> None:
    """For a process that is about to end without unwinding."""
    for draft in list(_DRAFTS):
        _discard(draft)


def _discard(draft: Path) -> None:
    draft.unlink(missing_ok=True)
    _DRAFTS.discard(draft)
