"""``pmqn fit`` on several files, or on windows of a trace."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from itertools import count
from typing import Any

import pmqn
from pmqn.cli.json_output import Record, fit_record, print_json
from pmqn.cli.output import tell
from pmqn.core.errors import InputError, PmqnError
from pmqn.core.names import plural
from pmqn.core.tables import printable
from pmqn.evidence.observations import Data
from pmqn.fitting.many.missing_classes import read_own_classes
from pmqn.runtime.memory import advice_on_reading, memory_advice


def run_many(arguments: Namespace, reading: dict[str, Any], options: dict[str, Any]) -> int:
    if arguments.report or arguments.jmva:
        raise InputError(
            "--report and --jmva describe one fit. Give one file, without --window, --scheduler or a folder. "
            "For several files of one load test, add --together."
        )
    datasets, outcomes = _datasets(arguments, reading)
    finished = count(1)

    def progress(outcome: pmqn.FitOutcome) -> None:
        state = "already done" if outcome.skipped else "done"
        if outcome.error:
            state = "failed" if outcome.fit is None else "done, but not saved"
        tell(f"[{next(finished)}/{len(datasets)}] {outcome.name}: {state}")

    with _executor(arguments.scheduler) as executor, warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\d+ of \d+ fits", pmqn.PmqnWarning)  # each is reported below
        settings = {"map": arguments.map, "out": arguments.out, "random_seed": arguments.seed}
        outcomes |= pmqn.fit_many(
            datasets, executor=executor, read=reading, on_result=progress, **settings, **options
        )
    fits = [outcome.fit for outcome in outcomes.values() if outcome.fit is not None]
    if len(fits) > 1 and arguments.window is None and all(pmqn.fit_info(fit).load_test for fit in fits):
        tell("Each file was fitted separately. To fit them as one load test, add --together.")
    records: list[Record] = []
    for name, outcome in outcomes.items():
        if outcome.fit is None:
            assert outcome.error is not None
            prefix = "" if outcome.error.startswith(name) else f"{name}: "
            tell(f"pmqn: error: {prefix}{outcome.error}")
            records.append({"name": name, "error": outcome.error})
            continue
        result = pmqn.summary(outcome.fit)
        for message in result.info.warnings:
            tell(f"warning: {name}: {message}")
        unsaved = {"error": outcome.error} if outcome.error else {}
        records.append(
            {"name": name, "path": outcome.path and str(outcome.path), **unsaved, **fit_record(result)}
        )
        if not arguments.json:
            print(f"== {printable(name)}\n{result._layout(arguments.verbose).text(warnings=False)}\n")
    if arguments.json:
        print_json({"fits": records})
    _tell_unsaved(list(outcomes.values()))
    return 2 if any(outcome.error for outcome in outcomes.values()) else 0


def _tell_unsaved(outcomes: list[pmqn.FitOutcome]) -> None:
    """In one line, since a full disk refuses them all alike."""
    unsaved = [outcome for outcome in outcomes if outcome.error and outcome.fit is not None]
    if unsaved:
        more = f" {plural(len(unsaved) - 1, 'more fit')} could not be saved." if unsaved[1:] else ""
        tell(f"pmqn: error: {unsaved[0].name}: {unsaved[0].error}{more}")


def _datasets(
    arguments: Namespace, reading: dict[str, Any]
) -> tuple[dict[str, Data], dict[str, pmqn.FitOutcome]]:
    """What to fit by name, and the outcomes of files that could not be cut into windows."""
    if arguments.window is None:
        return {path: path for path in arguments.files}, {}
    datasets: dict[str, Data] = {}
    failed = {}
    for path in arguments.files:
        try:
            with memory_advice(advice_on_reading(path)):
                states = read_own_classes(partial(pmqn.read_states, path), reading)
                windows = states.windows(arguments.window)
        except (PmqnError, OSError) as error:
            failed[path] = pmqn.FitOutcome(path, error=str(error))
        else:
            datasets |= {f"{path}@{bounds}": window for bounds, window in windows.items()}
    return datasets, failed


@contextmanager
def _executor(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install the extra, with pip install ".[dask]" in pmqn\'s folder.'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
