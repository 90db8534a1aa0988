"""``pmqn fit``."""

import os
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

import pmqn
from pmqn.cli.files import check_outputs, saving
from pmqn.cli.json_output import fit_record, print_json
from pmqn.cli.output import compilation_notice, tell
from pmqn.core.errors import InputError
from pmqn.core.names import plural
from pmqn.evidence.any_data import DataOptions, Gathered, gather_any, read_any
from pmqn.evidence.load_levels import Levels
from pmqn.fitting.api import map_any, sample_any
from pmqn.fitting.checks.registry import announce
from pmqn.fitting.peak import FitOptions
from pmqn.posterior.anchors import ANCHOR_KINDS
from pmqn.readers.options import READ_OPTIONS
from pmqn.results.api import as_fit
from pmqn.results.fit import Fit
from pmqn.runtime.cores import cores_for_chains
from pmqn.runtime.memory import advice_on_reading, memory_advice

if TYPE_CHECKING:
    from pmqn.fitting.compiling_ahead import Task


def run(arguments: Namespace) -> int:
    reading = {name: getattr(arguments, name) for name in READ_OPTIONS}
    data = {name: getattr(arguments, name) for name in ("servers", *ANCHOR_KINDS, "utilization")}
    degree = {} if arguments.degree is None else {"degree": arguments.degree}
    method = pmqn.Method(arguments.method, **degree)
    options = {"prior": arguments.prior, "method": method, "independent": arguments.independent}
    sampling = {
        name: value for name in ("chains", "draws", "target_accept") if (value := getattr(arguments, name))
    }
    if arguments.report is None and (arguments.title or arguments.report_unit):
        raise InputError("--title and --report-unit go with --report.")
    objective = {"response_time": arguments.max_response_time, "percentile": arguments.percentile}
    if arguments.report is None and any(value is not None for value in objective.values()):
        raise InputError(
            "Here --max-response-time and --percentile go with --report. To print the answers, save the fit "
            "with --out, and give them to pmqn predict."
        )
    if _is_many(arguments):
        from pmqn.cli.fit_many import run_many

        return run_many(arguments, reading, data | options | ({} if arguments.map else sampling))
    check_outputs(arguments, [*arguments.files, *(arguments.utilization or ())])
    given = DataOptions(**data)
    with memory_advice(advice_on_reading(arguments.files)):
        source = arguments.files if len(arguments.files) > 1 else arguments.files[0]
        found = read_any(source, given, arguments.prior, reading)
    evidence = gather_any(found, given)  # so that bad input is refused before PyMC is imported
    unit = arguments.report_unit
    if isinstance(evidence, Levels) or evidence.anchors.measured.any():
        if unit not in (None, "s", "sec", "second", "seconds"):
            raise InputError(
                "These results are in seconds, and --report-unit converts nothing. Leave it out."
            )
        unit = unit or "s"
    with compilation_notice(*_later_tasks(arguments, evidence)):
        fit = estimate(arguments, evidence, FitOptions(**options, random_seed=arguments.seed), **sampling)
        result = fit.summary()
        with saving(arguments, fit, found, title=arguments.title, unit=unit, **objective):
            if arguments.json:
                print_json(fit_record(result))
            else:
                print(result._layout(arguments.verbose).text(warnings=False))
    return 0


def _later_tasks(arguments: Namespace, evidence: Gathered) -> list["Task"]:
    if isinstance(evidence, Levels):
        return ["forecasts", "percentiles"] if arguments.report else ["forecasts"]
    return ["checks"] if arguments.map else ["sampling"]


def _is_many(arguments: Namespace) -> bool:
    """A folder for --out makes it so, since a script's pattern may now and then match one file alone."""
    to_folder = arguments.out and (arguments.out.endswith(("/", os.sep)) or Path(arguments.out).is_dir())
    asks_for_many = bool(arguments.window is not None or arguments.scheduler or to_folder)
    if arguments.together and asks_for_many:
        raise InputError(
            "--together makes one fit. Leave out --window and --scheduler, and give --out a file."
        )
    return asks_for_many or (len(arguments.files) > 1 and not arguments.together)


def estimate(arguments: Namespace, evidence: Gathered, options: FitOptions, **sampling: float) -> Fit:
    tell(f"Fitting {_extent(evidence)}.")
    with redirect_stdout(sys.stderr):
        if arguments.map:
            fit = as_fit(map_any(evidence, options))
        else:
            # A load test's sampler has variables that would mean nothing to the reader.
            quiet = {"quiet": True} if isinstance(evidence, Levels) and not sys.stderr.isatty() else {}
            settings = {"progressbar": sys.stderr.isatty(), "cores": cores_for_chains(), **quiet, **sampling}
            fit = as_fit(sample_any(evidence, options, settings))
    announce(fit.info)
    return fit


def _extent(evidence: Gathered) -> str:
    n_classes = len(evidence.test.classes if isinstance(evidence, Levels) else evidence.network.classes)
    classes = f"{n_classes} class{'es' * (n_classes > 1)}"
    if isinstance(evidence, Levels):
        return f"{plural(len(evidence.test), 'load level')} of {classes}"
    n_samples = evidence.snapshots.statistics.n_samples
    n_stations = len(evidence.network.stations)
    return f"{plural(n_samples, 'snapshot')} of {n_stations} stations and {classes}"
