"""Results to standard output, and everything else to standard error."""

import sys
from contextlib import AbstractContextManager

from numba.core import event

from pmqn.core.tables import printable
from pmqn.core.wording.audience import worded


def tell(message: str) -> None:
    print(printable(worded(" ".join(message.split("\n")))), file=sys.stderr, flush=True)


class _Notice(event.Listener):
    told = False

    def on_start(self, _: object) -> None:
        if not self.told:
            self.told = True
            tell("Compiling kernels. They are cached, so later runs skip this.")

    def on_end(self, _: object) -> None:
        pass


def compilation_notice() -> AbstractContextManager[object]:
    """A context that says why a first run is slow."""
    return event.install_listener("numba:compile", _Notice())
