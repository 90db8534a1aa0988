"""The files that the commands write."""

import re
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pmqn
from pmqn.cli.output import tell
from pmqn.core.errors import InputError
from pmqn.core.files import WriteError, check_writable, replacing_together
from pmqn.results.fit import Fit
from pmqn.runtime.memory import LESS_DATA, as_out_of_memory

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
    """Write the files once the block has printed the results, or has failed to. Ctrl-C replaces none."""
    writers: dict[str, Callable[[str], None]] = {
        "out": lambda path: pmqn.save_fit(fit, path),
        "jmva": lambda path: pmqn.write_jmva(pmqn.fitted_network(fit), path),
        "report": lambda path: pmqn.write_report(fit, path, data=data, **report),
    }
    wanted = {path: write for option, write in writers.items() if (path := getattr(arguments, option))}
    try:
        yield
    except Exception:
        _write_all(wanted)
        raise
    _write_all(wanted)


def _write_all(writers: dict[str, Callable[[str], None]]) -> None:
    """One that fails does not cost the others."""
    errors: dict[str, Exception] = {}
    with replacing_together():
        for path, write in writers.items():
            try:
                write(path)
            except Exception as error:
                errors[path] = error
    for path in writers:
        if path not in errors:
            tell(f"Wrote {path}.")
    if not errors:
        return
    first, *others = errors.values()
    if not others:
        raise first
    if isinstance(first, WriteError) and all(getattr(one, "errno", None) == first.errno for one in others):
        raise WriteError(" or ".join(errors), first)
    raise InputError(" ".join(str(as_out_of_memory(one, LESS_DATA) or one) for one in errors.values()))
