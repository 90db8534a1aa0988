"""Child processes that end with their parent, however it ends.

A lifeline is a pipe into which nothing is written. The parent alone holds its writing end, which the system
closes even after SIGKILL. A thread of each child waits for that.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, Pipe

_WRITING_ENDS: set[Connection] = set()
_FOR_FORKS: ContextVar[Connection | None] = ContextVar("lifeline", default=None)


@contextmanager
def lifeline() -> Iterator[Connection]:
    """The end for children to `hold`. Any that are left when the block ends, end too."""
    reading_end, writing_end = Pipe(duplex=False)
    with reading_end, writing_end:
        _WRITING_ENDS.add(writing_end)
        try:
            yield reading_end
        finally:
            _WRITING_ENDS.discard(writing_end)


def hold(line: Connection) -> None:
    """Called in a child. A terminal sends Ctrl-C to it too, but it leaves that to the parent."""
    _end_after(line.recv_bytes)


def hold_standard_input() -> None:
    """`hold`, for a child whose standard input is the lifeline."""
    _end_after(lambda: os.read(0, 1))


def _end_after(wait: Callable[[], object]) -> None:
    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            wait()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def forks_on_a_lifeline() -> Iterator[None]:
    """For the processes that a library forks from this thread, with no way to give them an initialiser."""
    with lifeline() as line:
        token = _FOR_FORKS.set(line)
        try:
            yield
        finally:
            _FOR_FORKS.reset(token)


@contextmanager
def starting_children() -> Iterator[None]:
    """A child that is started in this block is deaf to Ctrl-C from the first, and so prints no traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # loky would start it within the block, which lifts the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _after_fork() -> None:
    while _WRITING_ENDS:
        _WRITING_ENDS.pop().close()
    if (line := _FOR_FORKS.get()) is not None:
        # What the parent does on a signal is not for its children.
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        hold(line)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
