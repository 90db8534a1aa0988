"""Running out of memory, told in one line with the size and what to do."""

import errno
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pmqn.core.errors import PmqnError

LESS_DATA = "Use less data or fewer classes and stations, or a machine with more memory."
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# What Python says when there is no room for a thread's stack or for a library, and Arrow for a thread.
_DISGUISES = re.compile("can't start new thread|failed to map segment|Failed to launch worker thread")


class OutOfMemory(PmqnError, MemoryError):
    """A MemoryError that already has its size and its advice."""


def memory_limit() -> float:
    """The bytes that this process may use: the least of the machine's, the container's and ``ulimit -v``."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError, ImportError):  # Windows has neither
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_bytes()))
    return min(limit for limit in limits if limit > 0)


def size_text(n_bytes: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if n_bytes < 999.5 or unit == "TB":
            break
        n_bytes /= 1000
    return f"{n_bytes:.3g} {unit}" if n_bytes < 999.5 else f"{n_bytes:,.0f} {unit}"


def advice_on_reading(sources: object) -> str:
    """For a path, or a list of them. Other data have no size on disk."""
    size = 0
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        if isinstance(source, str | os.PathLike):
            with suppress(OSError, ValueError):
                size += os.path.getsize(source)
    if not size:
        return LESS_DATA
    return (
        f"The input takes {size_text(size)} on disk and is read whole, so cut it into parts, or use a "
        "machine with more memory."
    )


def _limit_text() -> str:
    return "" if (limit := memory_limit()) == math.inf else f" The limit here is {size_text(limit)}."


def out_of_memory(n_bytes: float | None, advice: str) -> OutOfMemory:
    needed = "" if n_bytes is None else f": another {size_text(n_bytes)} was needed"
    return OutOfMemory(f"Out of memory{needed}.{_limit_text()} {advice}")


def killed(process: str, advice: str) -> OutOfMemory:
    """The system ends a process that takes too much without a word to it or to its parent."""
    return OutOfMemory(f"{process} died, perhaps for lack of memory.{_limit_text()} {advice}")


def as_out_of_memory(error: BaseException, advice: str) -> OutOfMemory | None:
    """`error` in plain words, if a lack of memory caused it. PyMC wraps the error of a chain."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, PmqnError):
            return cause if isinstance(cause, OutOfMemory) else None
        is_refusal = isinstance(cause, OSError) and cause.errno == errno.ENOMEM
        if isinstance(cause, MemoryError) or is_refusal or _DISGUISES.search(str(cause)):
            return out_of_memory(_bytes_asked_for(cause), advice)
        cause = cause.__cause__
    return None


def _bytes_asked_for(error: BaseException) -> float | None:
    """NumPy and Arrow say. Numba and Python do not."""
    if found := re.search(r"allocate ([\d.]+) ([KMGTPE])iB", str(error)):
        return float(found[1]) * 1024 ** ("KMGTPE".index(found[2]) + 1)
    found = re.search(r"alloc of size (\d+)", str(error))
    return int(found[1]) if found else None


@contextmanager
def memory_advice(advice: str) -> Iterator[None]:
    """What to do if memory runs out in this block. The innermost advice stands."""
    try:
        yield
    except Exception as error:
        if (plain := as_out_of_memory(error, advice)) in (None, error):
            raise
        raise plain from error
