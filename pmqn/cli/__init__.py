"""The command line: arguments in, results out."""

import atexit
import gc
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module

from pmqn.cli.parser import build_parser
from pmqn.cli.wording import in_flags
from pmqn.core.errors import PmqnError, PmqnWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit code is 0, or 2 after bad input. ``compare`` also has 1 and 3."""
    arguments = build_parser().parse_args(argv)
    with in_flags(arguments):
        return _run(arguments)


def _run(arguments: Namespace) -> int:
    # Imports make many objects and no garbage, and collecting them is much of a short run, and of its exit.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    from pmqn.cli.output import tell

    def show(message: object, *_: object) -> None:
        tell(f"warning: {message}")

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's encoding
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", PmqnWarning)
            # ArviZ 0.23 announces its next version, which means nothing to a user of this command.
            warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            code = import_module(arguments.module).run(arguments) or 0
            sys.stdout.flush()
            return code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (PmqnError, OSError) as error:
        tell(f"pmqn: error: {error}")
        return 2
    except KeyboardInterrupt:
        tell("pmqn: interrupted")
        return 130
