"""Ctrl-C that the libraries under a fit can neither swallow nor disguise."""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class Interrupted(BaseException):
    """Stands for KeyboardInterrupt within `interruptible`.

    PyMC and nutpie catch that one, and go on to the next chain or return the draws so far.
    """


@contextmanager
def interruptible() -> Iterator[None]:
    """A block that ends in KeyboardInterrupt if Ctrl-C was pressed in it, whatever became of the exception.

    Numba turns one into a SystemError, and Python drops one that is raised in a callback from C.
    """
    handler = signal.getsignal(signal.SIGINT)
    report = sys.unraisablehook
    process = os.getpid()
    pressed, is_open = False, True

    def on_signal(number: int, frame: FrameType | None) -> None:
        nonlocal pressed
        if callable(handler) and os.getpid() == process:  # a forked chain is stopped by its parent
            try:
                handler(number, frame)
            except (KeyboardInterrupt, Interrupted):
                pressed = True
                raise Interrupted from None

    def press_again() -> None:
        if is_open:
            _thread.interrupt_main()

    def on_dropped(dropped: "sys.UnraisableHookArgs") -> None:
        if isinstance(dropped.exc_value, Interrupted):
            threading.Timer(0.05, press_again).start()
        else:
            report(dropped)

    gets_signals = callable(handler) and threading.current_thread() is threading.main_thread()
    try:
        if gets_signals:
            sys.unraisablehook = on_dropped
            signal.signal(signal.SIGINT, on_signal)
        yield
    except Interrupted:
        pressed = True
    except Exception:
        if not pressed:
            raise
    finally:
        is_open = False
        if gets_signals:
            signal.signal(signal.SIGINT, handler)
            sys.unraisablehook = report
    if pressed:
        raise KeyboardInterrupt from None
