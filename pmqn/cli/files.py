"""The files that the commands write."""

import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pmqn
from pmqn.cli.output import tell
from pmqn.core.errors import InputError
from pmqn.core.files import check_writable
from pmqn.results.fit import Fit

# For each option, its usual suffixes, and what stands near the start of a file that it wrote.
KINDS = {
    "out": ((".nc",), rb"^\x89HDF"),
    "report": ((".html", ".htm"), rb"(?i)<!doctype html"),
    "jmva": ((".jmva",), rb"<model"),
}


def check_outputs(arguments: Namespace, inputs: list[str]) -> None:
    """Refuse to write over an input, or over a file of another kind, as ``--report *.jtl`` would."""
    taken = {Path(path).resolve() for path in inputs}
    for option, (suffixes, opening) in KINDS.items():
        if (path := getattr(arguments, option, None)) is None:
            continue
        target = check_writable(path)
        if target in taken:
            raise InputError(
                f"{path} is given twice, and one use would overwrite the other. Choose another name."
            )
        taken.add(target)
        if target.exists() and target.suffix.lower() not in suffixes:
            with target.open("rb") as file:
                head = file.read(1000)
            if head and not re.search(opening, head):
                raise InputError(
                    f"--{option} would overwrite {path}, which is another kind of file. Give it a name that "
                    f"ends in {suffixes[0]}."
                )


@contextmanager
def saving(
    arguments: Namespace, fit: Fit, data: pmqn.States | pmqn.LoadTest, **report: Any
) -> Iterator[None]:
    """Write the files once the block has printed the results, even if nobody is reading them."""
    try:
        yield
    finally:
        if arguments.out:
            pmqn.save_fit(fit, arguments.out)
        if arguments.jmva:
            pmqn.write_jmva(pmqn.fitted_network(fit), arguments.jmva)
        if arguments.report:
            pmqn.write_report(fit, arguments.report, data=data, **report)
        for path in filter(None, (arguments.out, arguments.jmva, arguments.report)):
            tell(f"Wrote {path}.")
