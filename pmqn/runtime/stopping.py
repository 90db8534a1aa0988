"""Ending a command within seconds of Ctrl-C or SIGTERM."""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from pmqn.core.files import discard_drafts
from pmqn.runtime.interrupts import Interrupted, interruptible

PATIENCE = 3.0
"""The seconds that a command has to end by itself."""
WORDS = {signal.SIGINT: "pmqn: interrupted", signal.SIGTERM: "pmqn: terminated"}


class Stopped(BaseException):
    """The command was told to end. Its text is the line to print."""

    def __init__(self, number: signal.Signals) -> None:
        show_cursor = "\x1b[?25h\n" if os.isatty(2) else ""  # a progress bar may have hidden it
        super().__init__(show_cursor + WORDS[number])
        self.exit_code = 128 + number


@contextmanager
def stoppable() -> Iterator[None]:
    """Raise `Stopped` on either signal, or end the process if the block does not get as far as that."""
    received = signal.SIGINT

    def on_terminate(*_: object) -> None:
        nonlocal received
        received = signal.SIGTERM
        if callable(interrupt := signal.getsignal(signal.SIGINT)):
            interrupt(signal.SIGINT, None)
        raise Interrupted  # in a shell's background job, which has no handler for Ctrl-C

    try:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                stack.enter_context(_watchdog())
                if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
                    stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, on_terminate))
            with interruptible():
                yield
    except KeyboardInterrupt:
        raise Stopped(received) from None
    except Exception:
        if received == signal.SIGTERM:
            raise Stopped(received) from None
        raise


@contextmanager
def _watchdog() -> Iterator[None]:
    """Python runs a handler only between calls, and one call of a kernel may take over a minute.

    But it writes the signal's number to a socket at once, and kernels let other threads run.
    """
    listener, bell = socket.socketpair()
    bell.setblocking(False)
    ended = threading.Event()

    def watch() -> None:
        with listener:
            while rung := listener.recv(1):
                if rung[0] in WORDS and not ended.wait(PATIENCE):
                    _end_now(Stopped(signal.Signals(rung[0])))

    threading.Thread(target=watch, daemon=True).start()
    before = signal.set_wakeup_fd(bell.fileno(), warn_on_full_buffer=False)
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        ended.set()
        bell.close()


def _end_now(stop: Stopped) -> None:
    with suppress(OSError):
        discard_drafts()
        os.write(2, f"{stop}\n".encode())
    os._exit(stop.exit_code)
