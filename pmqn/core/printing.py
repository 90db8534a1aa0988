"""How results show themselves, without the modules that make them importing those that lay them out."""

from importlib import import_module
from typing import Any


class Printable:
    """Prints as the tables that `pmqn.report.layouts` gives it, in a terminal and in Jupyter."""

    def _layout(self) -> Any:
        return import_module("pmqn.report.layouts").layout(self)

    def __repr__(self) -> str:
        return self._layout().text()

    def _repr_html_(self) -> str:
        return self._layout().html()
