"""Many fits at once, on any executor, so that one failure loses no other result."""

import hashlib
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent import futures
from contextlib import closing
from dataclasses import dataclass, replace
from inspect import signature
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pmqn.algorithms.method import as_method, split_options
from pmqn.core.errors import InputError, PmqnError, warn
from pmqn.core.jit import package_digest
from pmqn.core.load_test import LoadTest
from pmqn.core.numbers import check_count
from pmqn.core.states import States
from pmqn.core.types import Array, ArviZFit, FilePath, Numbers
from pmqn.evidence.any_data import AnyData, DataOptions, Gathered, gather_any, read_any
from pmqn.fitting.api import map_any, sample_any
from pmqn.fitting.many.missing_classes import own_think_times, read_own_classes, without_absent_classes
from pmqn.fitting.many.saved import fingerprint, make_folder, path_for, save_with, saved_with
from pmqn.fitting.many.workers import run_all
from pmqn.fitting.peak import FitOptions
from pmqn.posterior.anchors import ANCHOR_KINDS
from pmqn.readers.api import read_states
from pmqn.results.api import as_fit, fit_info
from pmqn.results.fit import SampledFit
from pmqn.results.map_fit import MapFit
from pmqn.results.storage import as_arviz
from pmqn.runtime.interrupts import interruptible
from pmqn.runtime.memory import LESS_DATA, advice_on_reading, as_out_of_memory, memory_advice

DataSet = AnyData | tuple[AnyData, Mapping[str, object]]


@dataclass(frozen=True, eq=False)
class FitOutcome:
    """What became of one of `fit_many`'s fits.

    Attributes
    ----------
    name : str
    fit : ArviZ object, MapFit or None
        None where the fit failed. One that could not be saved is here, beside its `error`. Where `skipped`,
        it is read from the file, and a MapFit takes intervals other than 95% from its stored draws.
    demands : ndarray, (stations, classes), or None
        The estimate, whichever kind `fit` is.
    error : str or None
    path : Path or None
        Where the fit is saved.
    skipped : bool
        Whether the same fit was already saved there.
    """

    name: str
    fit: ArviZFit | MapFit | None = None
    error: str | None = None
    path: Path | None = None
    skipped: bool = False

    @property
    def demands(self) -> Array | None:
        return None if self.fit is None else as_fit(self.fit).estimate


class Job(NamedTuple):
    """All that a worker gets."""

    evidence: Gathered
    map: bool
    options: dict[str, Any]


_ONE_AT_A_TIME = threading.Lock()  # thread limits belong to the whole process


def run_job(job: Job) -> MapFit | ArviZFit:
    shared = {"prior", "independent", "checks", "random_seed", *(("start", "time_limit") if job.map else ())}
    own = {key: value for key, value in job.options.items() if key in shared}
    rest = {key: value for key, value in job.options.items() if key not in shared}
    method = rest.pop("method", "auto")
    with _ONE_AT_A_TIME, threadpool_limits(1):
        if job.map:
            return map_any(job.evidence, FitOptions(as_method(method, rest), **own))
        method, rest = split_options(method, rest)
        return sample_any(job.evidence, FitOptions(method, **own), {"progressbar": False, **rest, "cores": 1})


def fit_many(
    datasets: Mapping[Any, DataSet] | Iterable[DataSet],
    *,
    executor: futures.Executor | None = None,
    map: bool = False,
    out: FilePath | None = None,
    read: Mapping[str, Any] | None = None,
    random_seed: int | None = 0,
    on_result: Callable[[FitOutcome], object] | None = None,
    **options: object,
) -> dict[str, FitOutcome]:
    """Fit many data sets in parallel.

    Data are read and reduced here, so workers get only sums whose size is bounded. A fit that fails, or
    whose worker dies, is reported in its outcome and in one warning; the others go on. A class that
    has no jobs in one data set is left out of that fit, with a note.

    Parameters
    ----------
    datasets : dict by name, or iterable
        Each is the `data` of `fit`, or a pair of that and a dict of options for it alone. Without names,
        a path is its own name and other data are numbered.
    executor : concurrent.futures.Executor, optional
        By default, a local pool with one process per core. For Dask, pass ``client.get_executor()``.
    map : bool
        Run `fit_map` in place of `fit`.
    out : path, optional
        A folder in which each fit is saved as it ends. A fit already there, made from the same data and
        options by the same version of pmqn, is skipped.
    read : dict, optional
        Options of `read_states`, for paths and tables.
    random_seed : int
        With a fit's name it gives that fit's seed, so results do not depend on the executor or the order.
    on_result : callable, optional
        Called with each `FitOutcome` as it ends.
    **options
        Those of `fit` or `fit_map`.

    Returns
    -------
    dict of str to FitOutcome
        In the order given. Each fit's own warnings are in `fit_info`.

    Examples
    --------
    >>> import pmqn
    >>> think_time = {"browse": 0.4, "checkout": 0.3, "search": 0.8}
    >>> halves = pmqn.demo_states().windows(200)
    >>> outcomes = pmqn.fit_many(halves, map=True, think_time=think_time)
    >>> [outcome.demands.shape for outcome in outcomes.values()]
    [(3, 3), (3, 3)]
    """
    if not (executor is None or hasattr(executor, "submit")):
        raise InputError(f"executor is {executor!r}, but must be a concurrent.futures executor, or None.")
    named = _name(datasets)
    base_seed = check_count(random_seed or 0, "random_seed")
    if unknown := set(read or ()) - set(signature(read_states).parameters):
        raise InputError(f"read has {unknown.pop()!r}, which is not an option of read_states.")
    folder = None if out is None else make_folder(out)
    outcomes: dict[str, FitOutcome] = {}
    fingerprints: dict[str, str] = {}

    def record(outcome: FitOutcome) -> None:
        outcomes[outcome.name] = outcome
        if on_result is not None:
            on_result(outcome)

    def jobs() -> Iterator[tuple[str, Job]]:
        for name, data in named.items():
            seed = int.from_bytes(hashlib.sha256(ascii((base_seed, name)).encode()).digest()[:7])
            try:
                job = _make_job(data, read or {}, map, {"random_seed": seed, **options})
            except (PmqnError, OSError, MemoryError) as error:
                record(FitOutcome(name, error=_describe(error)))
                continue
            if folder is not None:
                path = path_for(folder, name)
                fingerprints[name] = fingerprint((job, package_digest()))
                if groups := saved_with(path, fingerprints[name]):
                    saved = MapFit(SampledFit.from_groups(groups)) if map else as_arviz(groups)
                    record(FitOutcome(name, saved, path=path, skipped=True))
                    continue
            yield name, job

    with interruptible(), closing(run_all(run_job, jobs(), executor, len(named))) as results:
        for name, fit, error in results:
            outcome = FitOutcome(name, fit, None if error is None else _describe(error))
            if fit is not None and folder is not None:
                try:
                    save_with(as_fit(fit), path_for(folder, name), fingerprints[name])
                    outcome = replace(outcome, path=path_for(folder, name))
                except (PmqnError, OSError, MemoryError) as problem:
                    outcome = replace(outcome, error=f"It could not be saved. {_describe(problem)}")
            record(outcome)
    failed = [name for name in named if outcomes[name].error]
    fits = {name: outcomes[name].fit for name in named if name not in failed}
    warned = [name for name, fit in fits.items() if fit is not None and fit_info(fit).warnings]
    classes = {fit_info(fit).classes for fit in fits.values() if fit is not None}
    if len(classes) > 1 and isinstance((read or {}).get("population"), list | tuple | np.ndarray):
        warn("The data sets' classes differ, and each took the population in its own order. Give it by name.")
    if failed:
        warn(
            f"{len(failed)} of {len(named)} fits failed. The first, {failed[0]}: {outcomes[failed[0]].error}"
        )
    if warned:
        warn(
            f"{len(warned)} of {len(named)} fits have warnings, such as {warned[0]}. See "
            "pmqn.fit_info(outcome.fit)."
        )
    return {name: outcomes[name] for name in named}


def _name(datasets: Mapping[Any, DataSet] | Iterable[DataSet]) -> dict[str, DataSet]:
    if (
        isinstance(datasets, str | os.PathLike)
        or hasattr(datasets, "columns")
        or hasattr(datasets, "classes")
    ):
        raise InputError("fit_many takes a dict or a list of data sets. For one, use fit.")
    if isinstance(datasets, Mapping):
        pairs = [(str(name), data) for name, data in datasets.items()]
    else:
        pairs = [
            (str(data if isinstance(data, str | os.PathLike) else i), data) for i, data in enumerate(datasets)
        ]
    if len(dict(pairs)) < len(pairs):
        raise InputError("Two data sets have the same name. Give each once.")
    return dict(pairs)


def _make_job(data: Any, read: Mapping[str, Any], map: bool, options: dict[str, Any]) -> Job:
    if isinstance(data, tuple) and len(data) == 2 and isinstance(data[1], Mapping):
        data, options = data[0], options | dict(data[1])
    given = DataOptions(*(options.pop(key, None) for key in DataOptions._fields))
    source = data
    prior = options.get("prior", "weak")

    def read_with(think_time: Numbers | None, **own: object) -> Any:
        return read_any(source, given._replace(think_time=think_time), prior, own)

    with memory_advice(advice_on_reading(source)):
        data = read_own_classes(read_with, {**read, "think_time": given.think_time})
    if isinstance(data, States):
        data, anchors = without_absent_classes(data, {kind: getattr(given, kind) for kind in ANCHOR_KINDS})
        given = given._replace(**anchors)
    elif isinstance(data, LoadTest):
        given = given._replace(think_time=own_think_times(data, given.think_time))
    return Job(gather_any(data, given), map, options)


def _describe(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "It was interrupted."
    error = as_out_of_memory(error, LESS_DATA) or error
    return str(error) if isinstance(error, PmqnError) else f"{type(error).__name__}: {error}"
