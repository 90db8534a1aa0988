"""Running tasks on an executor, through the death of its workers or of the executor itself."""

from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager, nullcontext
from typing import TypeVar

import loky

from pmqn.core.errors import PmqnError, warn
from pmqn.core.names import plural
from pmqn.runtime.lifeline import hold, lifeline, starting_children
from pmqn.runtime.memory import LESS_DATA, OutOfMemory, killed

DIED = str(killed("Its worker process", LESS_DATA))
DIED_ELSEWHERE = "Its workers died, perhaps for lack of memory. Raise the memory limit of the Dask workers."
POLL = 0.5
"""The seconds between looks at whether the executor is still there."""
Task = TypeVar("Task")
Value = TypeVar("Value")
Result = tuple[str, Value | None, BaseException | None]


def run_all(
    function: Callable[[Task], Value],
    tasks: Iterable[tuple[str, Task]],
    executor: futures.Executor | None,
    n_tasks: int,
) -> Generator[Result[Value], None, None]:
    """Yield each task's name with its result or its exception, as it ends. Closing it stops the rest.

    What the given executor loses goes to a local pool. One dead worker breaks a whole pool, with no word of
    which task killed it. So those that may have been running get a process each, and the rest a new pool.
    """
    n_workers = max(1, min(loky.cpu_count(), n_tasks))
    lost = yield from _attempt(function, tasks, executor, n_workers)
    if lost and executor is not None:
        warn(f"The executor broke or was closed, so local processes take over {plural(len(lost), 'fit')}.")
        lost = yield from _attempt(function, lost, None, min(n_workers, len(lost)))
    while lost:
        suspects, rest = lost[: n_workers + 1], lost[n_workers + 1 :]  # a pool takes tasks in order
        for name, task in suspects:
            if (yield from _attempt(function, [(name, task)], None, 1)):
                yield name, None, OutOfMemory(DIED)
        lost = yield from _attempt(function, rest, None, n_workers)


def _attempt(
    function: Callable[[Task], Value],
    tasks: Iterable[tuple[str, Task]],
    given: futures.Executor | None,
    n_workers: int,
) -> Generator[Result[Value], None, list[tuple[str, Task]]]:
    """Returns the tasks that the executor lost, in their order."""
    pending: dict[futures.Future, tuple[int, str, Task]] = {}
    lost = []

    def collect() -> Iterator[Result[Value]]:
        for future in [future for future in pending if future.done()]:
            position, name, task = pending.pop(future)
            error = PmqnError("It was cancelled.") if future.cancelled() else future.exception()
            if error is None:
                yield name, future.result(), None
            elif isinstance(error, futures.BrokenExecutor) or _is_disconnected(given):
                lost.append((position, name, task))
            else:  # Dask gives up a task that has killed several workers
                yield name, None, OutOfMemory(DIED_ELSEWHERE) if _is_killed_worker(error) else error

    with _local_pool(n_workers) if given is None else _cancelling(given, pending) as executor:
        for position, (name, task) in enumerate(tasks):
            try:
                with starting_children() if given is None else nullcontext():
                    pending[executor.submit(function, task)] = position, name, task
            except Exception as error:  # each kind of executor has its own for being closed
                if given is None and not isinstance(error, futures.BrokenExecutor):
                    yield name, None, error
                else:
                    lost.append((position, name, task))
            yield from collect()
        while pending and not _is_disconnected(given):
            futures.wait(pending, POLL, futures.FIRST_COMPLETED)
            yield from collect()
        yield from collect()
        lost += pending.values()
    return [(name, task) for _, name, task in sorted(lost, key=lambda entry: entry[0])]


@contextmanager
def _local_pool(n_workers: int) -> Iterator[futures.Executor]:
    """The standard pool would fork a threaded process, or else run the user's script again."""
    with lifeline() as line:
        pool = loky.ProcessPoolExecutor(n_workers, initializer=hold, initargs=(line,))
        try:
            yield pool
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise
        pool.shutdown()


@contextmanager
def _cancelling(executor: futures.Executor, pending: Iterable[futures.Future]) -> Iterator[futures.Executor]:
    try:
        yield executor
    finally:
        if not _is_disconnected(executor):
            for future in pending:
                future.cancel()


def _is_disconnected(executor: futures.Executor | None) -> bool:
    """Whether it is that of a Dask client that closed or lost its scheduler, whose futures may never end."""
    return getattr(getattr(executor, "_client", None), "status", None) in ("connecting", "closing", "closed")


def _is_killed_worker(error: BaseException) -> bool:
    return type(error).__name__ == "KilledWorker"
