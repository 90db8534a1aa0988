"""The command line: arguments in, results out."""

import atexit
import gc
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module

from pmqn.cli.parser import build_parser
from pmqn.cli.streams import Guarded
from pmqn.cli.wording import in_flags
from pmqn.core.errors import PmqnError, PmqnWarning
from pmqn.core.files import WriteError
from pmqn.runtime.memory import LESS_DATA, memory_advice
from pmqn.runtime.stopping import Stopped, stoppable

SMALLER_MODEL = "Ask about fewer jobs, or use a machine with more memory."


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit code is 0, 2 after an error or 130 after Ctrl-C. ``compare`` adds 1 and 3."""
    _protect_bytecode()
    arguments = build_parser().parse_args(argv)
    with redirect_stdout(Guarded(sys.stdout)) as results, redirect_stderr(Guarded(sys.stderr)) as told:
        try:
            with stoppable(), in_flags(arguments):
                code = _run(arguments)
        except Stopped as stop:
            print(stop, file=told)
            return stop.exit_code
        if results.error is None:
            return code
        if isinstance(results.error, BrokenPipeError):
            return 141
        print("pmqn: error:", WriteError("the results to standard output", results.error), file=told)
        return 2


def _protect_bytecode() -> None:
    """Some Pythons keep a .pyc that ``ulimit -f`` cut short, and can never import that module again."""
    if sys.platform != "win32":
        import resource

        if resource.getrlimit(resource.RLIMIT_FSIZE)[0] != resource.RLIM_INFINITY:
            sys.dont_write_bytecode = True


def _run(arguments: Namespace) -> int:
    # Imports make many objects and no garbage, and collecting them is much of a short run, and of its exit.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    from pmqn.cli.output import tell

    def show(message: object, *_: object) -> None:
        tell(f"warning: {message}")

    advice = SMALLER_MODEL if arguments.command in ("predict", "solve") else LESS_DATA
    try:
        with warnings.catch_warnings(), memory_advice(advice):
            warnings.simplefilter("always", PmqnWarning)
            # ArviZ 0.23 announces its next version, which means nothing to a user of this command.
            warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            return import_module(arguments.module).run(arguments) or 0
    except (PmqnError, OSError) as error:
        tell(f"pmqn: error: {error}")
        return 2
