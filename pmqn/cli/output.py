"""Results to standard output, and everything else to standard error."""

import json
import sys
from collections.abc import Sequence
from typing import Any

from numba.core import event

from pmqn.core.tables import printable


def tell(message: str) -> None:
    print(printable(" ".join(message.split("\n"))), file=sys.stderr, flush=True)


class _Notice(event.Listener):
    told = False

    def on_start(self, _: Any) -> None:
        if not self.told:
            self.told = True
            tell("Compiling kernels. They are cached, so later runs skip this.")

    def on_end(self, _: Any) -> None:
        pass


def compilation_notice() -> Any:
    """A context that says why a first run is slow."""
    return event.install_listener("numba:compile", _Notice())


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def measure_rows(key: str, names: Sequence[Any], measure: Any) -> list[dict[str, Any]]:
    figures = zip(names, measure.estimate, *measure.interval(), strict=True)
    return [
        {key: name, "estimate": estimate, "lower": lower, "upper": upper}
        for name, estimate, lower, upper in figures
    ]


def value_rows(key: str, names: Sequence[str], values: Any) -> list[dict[str, Any]]:
    return [{key: name, "value": value} for name, value in zip(names, values.tolist(), strict=True)]
