"""Running tasks on an executor, through the death of its workers."""

from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack
from typing import TypeVar

import loky

from pmqn.core.errors import warn

DIED = "Its worker process died, perhaps for lack of memory."
Task = TypeVar("Task")
Value = TypeVar("Value")
Result = tuple[str, Value | None, BaseException | None]


def run_all(
    function: Callable[[Task], Value],
    tasks: Iterable[tuple[str, Task]],
    executor: futures.Executor | None,
    n_tasks: int,
) -> Iterator[Result[Value]]:
    """Yield each task's name with its result or its exception, as it ends.

    One dead worker breaks a whole process pool, with no word of which task killed it. So those that may
    have been running get a local process each, and the rest a new local pool.
    """
    n_workers = max(1, min(loky.cpu_count(), n_tasks))
    broken: list[tuple[str, Task]] = []
    yield from _attempt(function, tasks, executor, n_workers, broken)
    if broken and executor is not None:
        warn(f"The executor broke, so {len(broken)} fits are run in local processes instead.")
    while broken:
        again, broken = broken, []
        suspects, rest = again[: n_workers + 1], again[n_workers + 1 :]  # a pool takes tasks in order
        for name, task in suspects:
            killed: list[tuple[str, Task]] = []
            yield from _attempt(function, [(name, task)], None, 1, killed)
            if killed:
                yield name, None, RuntimeError(DIED)
        yield from _attempt(function, rest, None, n_workers, broken)


def _attempt(
    function: Callable[[Task], Value],
    tasks: Iterable[tuple[str, Task]],
    executor: futures.Executor | None,
    n_workers: int,
    broken: list[tuple[str, Task]],
) -> Iterator[Result[Value]]:
    pending: dict[futures.Future, tuple[int, str, Task]] = {}
    lost = []

    def collect(done: Iterable[futures.Future]) -> Iterator[Result[Value]]:
        for future in done:
            position, name, task = pending.pop(future)
            error = futures.CancelledError("It was cancelled.") if future.cancelled() else future.exception()
            if isinstance(error, futures.BrokenExecutor):
                lost.append((position, name, task))
            else:
                yield name, None if error else future.result(), error

    with ExitStack() as stack:
        stack.callback(lambda: [future.cancel() for future in pending])
        if executor is None:
            # The standard pool would fork a threaded process, or else run the user's script again.
            executor = pool = loky.ProcessPoolExecutor(n_workers)
            stack.callback(lambda: pool.shutdown(kill_workers=bool(pending)))
        for position, (name, task) in enumerate(tasks):
            try:
                pending[executor.submit(function, task)] = position, name, task
            except futures.BrokenExecutor:
                lost.append((position, name, task))
            yield from collect([future for future in pending if future.done()])
        yield from collect(futures.as_completed(list(pending)))
    broken.extend((name, task) for _, name, task in sorted(lost, key=lambda entry: entry[0]))
