"""Many fits at once, on any executor, so that one failure loses no other result."""

import hashlib
import os
import re
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent import futures
from dataclasses import dataclass, fields, is_dataclass, replace
from inspect import signature
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pmqn.algorithms.method import Method, as_method, take_method
from pmqn.core.errors import InputError, PmqnError, warn
from pmqn.core.files import check_writable
from pmqn.core.network import Array, check_count
from pmqn.core.states import States
from pmqn.evidence.observations import Evidence, gather
from pmqn.fitting.many.missing_classes import without_absent_classes
from pmqn.fitting.many.workers import run_all
from pmqn.fitting.map import MapFit
from pmqn.fitting.pipeline import appraise
from pmqn.posterior.anchors import KINDS
from pmqn.readers.api import read_states
from pmqn.results.info import estimates_of, fit_info
from pmqn.results.map_fit import SavedMapFit
from pmqn.results.storage import groups_of, load_fit, read_groups, write_groups

FINGERPRINT_KEY = "pmqn_inputs"
DATA_OPTIONS = ("servers", "think_time", "total_demand", "throughput", "n_samples")


@dataclass(frozen=True, eq=False)
class FitOutcome:
    """What became of one of `fit_many`'s fits.

    Attributes
    ----------
    name : str
    fit : ArviZ object, MapFit or None
        None where the fit failed. Where `skipped`, it is read from the file, and a MapFit takes intervals
        other than 95% from its stored draws.
    demands : ndarray, (stations, classes), or None
        The estimate, whichever kind `fit` is.
    error : str or None
    path : Path or None
        Where the fit is saved.
    skipped : bool
        Whether the same fit was already saved there.
    """

    name: str
    fit: Any = None
    error: str | None = None
    path: Path | None = None
    skipped: bool = False

    @property
    def demands(self) -> Array | None:
        if self.fit is None:
            return None
        return self.fit.demands if isinstance(self.fit, MapFit) else estimates_of(self.fit, 0.95)[1]


class Job(NamedTuple):
    """All that a worker gets."""

    evidence: Evidence
    map: bool
    options: dict[str, Any]


_ONE_AT_A_TIME = threading.Lock()  # thread limits and PyTensor's flags belong to the whole process


def run_job(job: Job) -> Any:
    options = dict(job.options)
    prior, name = options.pop("prior", "weak"), options.pop("method", "auto")
    flags = options.pop("independent", False), options.pop("checks", True)
    with _ONE_AT_A_TIME, threadpool_limits(1):
        if job.map:
            search = {key: options.pop(key, None) for key in ("start", "time_limit")}
            seed = options.pop("random_seed")
            return MapFit(*appraise(job.evidence, prior, as_method(name, options), *flags, seed, **search))
        from pmqn.fitting.sampling import sample

        return sample(
            job.evidence,
            prior,
            take_method(name, options),
            *flags,
            {"progressbar": False} | options | {"cores": 1},
        )[0]


def fit_many(
    datasets: Mapping[Any, Any] | Iterable[Any],
    *,
    executor: futures.Executor | None = None,
    map: bool = False,
    out: str | os.PathLike[str] | None = None,
    read: Mapping[str, Any] | None = None,
    random_seed: int | None = 0,
    on_result: Callable[[FitOutcome], Any] | None = None,
    **options: Any,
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
        By default, a local pool with a process a core. For Dask, pass ``client.get_executor()``.
    map : bool
        Run `fit_map` in place of `fit`.
    out : path, optional
        A folder in which each fit is saved as it ends. A fit already there, made from the same data and
        options, is skipped.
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
    """
    if not (executor is None or hasattr(executor, "submit")):
        raise InputError(f"executor is {executor!r}, but must be a concurrent.futures executor, or None.")
    named, base_seed = _name(datasets), check_count(random_seed or 0, "random_seed")
    for key in set(read or ()) - set(signature(read_states).parameters):
        raise InputError(f"read has {key!r}, which is not an option of read_states.")
    folder = None if out is None else _folder(out)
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
                path, fingerprints[name] = _path(folder, name), _fingerprint(job)
                if _saved_fingerprint(path) == fingerprints[name]:
                    saved = SavedMapFit(read_groups(path)) if map else load_fit(path)
                    record(FitOutcome(name, saved, path=path, skipped=True))
                    continue
            yield name, job

    for name, fit, error in run_all(run_job, jobs(), executor, len(named)):
        outcome = FitOutcome(name, fit, None if error is None else _describe(error))
        record(
            outcome if error or folder is None else _save(outcome, _path(folder, name), fingerprints[name])
        )
    failed = [name for name in named if outcomes[name].error]
    warned = [name for name in named if name not in failed and fit_info(outcomes[name].fit).warnings]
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


def _name(datasets: Mapping[Any, Any] | Iterable[Any]) -> dict[str, Any]:
    if isinstance(datasets, str | os.PathLike) or hasattr(datasets, "columns") or hasattr(datasets, "counts"):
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
    if isinstance(data, str | os.PathLike) or hasattr(data, "columns"):
        data = read_states(data, **read)
    if isinstance(data, States):
        data, anchors = without_absent_classes(data, {kind: options.get(kind) for kind in KINDS})
        options = options | anchors
    return Job(gather(data, **{key: options.pop(key, None) for key in DATA_OPTIONS}), map, options)


def _describe(error: BaseException) -> str:
    return str(error) if isinstance(error, PmqnError) else f"{type(error).__name__}: {error}"


def _folder(out: str | os.PathLike[str]) -> Path:
    try:
        Path(out).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {out} as the folder for the fits: {error.strerror}.") from None
    check_writable(Path(out, "fit.nc"))
    return Path(out)


def _path(folder: Path, name: str) -> Path:
    """A name that needs changing to be a file's, on any system, gets a digest that keeps it apart."""
    safe = re.sub(r"[^a-z0-9_.-]+", "_", name.lower()).strip("._")[-80:]
    digest = hashlib.sha256(ascii(name).encode()).hexdigest()[:8]
    return folder / (f"{name}.nc" if name and safe == name else f"{safe}-{digest}.nc")


def _fingerprint(value: Any) -> str:
    """A digest of what a value holds, the same in every run."""
    if isinstance(value, np.ndarray):
        parts = [str(value.dtype), str(value.shape), hashlib.sha256(value.tobytes()).hexdigest()]
    elif isinstance(value, Mapping):
        parts = sorted(_fingerprint(item) for item in value.items())
    elif isinstance(value, list | tuple):
        parts = [_fingerprint(item) for item in value]
    elif is_dataclass(value):
        parts = [type(value).__name__, *(_fingerprint(getattr(value, item.name)) for item in fields(value))]
    elif isinstance(value, Method):
        parts = [_fingerprint(vars(value))]
    elif value is None or isinstance(value, str | int | float | np.generic):
        parts = [ascii(value)]
    else:  # unknown, so never taken for the same as before
        parts = [uuid.uuid4().hex]
    return hashlib.sha256(",".join(parts).encode()).hexdigest()


def _saved_fingerprint(path: Path) -> str | None:
    try:
        return read_groups(path)["posterior"].attrs.get(FINGERPRINT_KEY)
    except InputError:  # missing or damaged
        return None


def _save(outcome: FitOutcome, path: Path, fingerprint: str) -> FitOutcome:
    try:
        groups = groups_of(outcome.fit)
        groups["posterior"] = groups["posterior"].assign_attrs({FINGERPRINT_KEY: fingerprint})
        write_groups(groups, path)
    except (PmqnError, OSError) as error:
        return replace(outcome, error=f"It could not be saved. {_describe(error)}")
    return replace(outcome, path=path)
