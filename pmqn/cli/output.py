"""Results to standard output, and everything else to standard error."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from numba.core import event

from pmqn.core.tables import printable
from pmqn.core.wording.audience import worded

if TYPE_CHECKING:
    from pmqn.fitting.compiling_ahead import Task


def tell(message: str) -> None:
    print(printable(worded(" ".join(message.split("\n")))), file=sys.stderr, flush=True)


class _Notice(event.Listener):
    def __init__(self, stack: ExitStack, tasks: Sequence["Task"]) -> None:
        self.stack = stack
        self.tasks = tasks
        self.told = False

    def on_start(self, _: object) -> None:
        if not self.told:
            from pmqn.fitting.compiling_ahead import compiling_ahead

            self.told = True
            tell("Compiling numerical code. It is cached, so later runs skip this.")
            self.stack.enter_context(compiling_ahead(self.tasks))

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def compilation_notice(*tasks: "Task") -> Iterator[None]:
    """Say why a first run is slow, and have the kernels of its later `tasks` compiled meanwhile."""
    with ExitStack() as stack, event.install_listener("numba:compile", _Notice(stack, tasks)):
        yield
