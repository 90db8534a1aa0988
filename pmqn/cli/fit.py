"""``pmqn fit``."""

import os
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from pathlib import Path

import pmqn
from pmqn.cli.files import check_outputs, saving
from pmqn.cli.json_output import fit_record, print_json
from pmqn.cli.output import compilation_notice, tell
from pmqn.core.errors import InputError
from pmqn.core.names import plural
from pmqn.evidence.observations import Observations, gather
from pmqn.fitting.checks.registry import announce
from pmqn.fitting.map import find_map
from pmqn.fitting.peak import FitOptions
from pmqn.posterior.anchors import ANCHOR_KINDS
from pmqn.readers.options import READ_OPTIONS
from pmqn.results.api import as_fit
from pmqn.results.fit import Fit


def run(arguments: Namespace) -> int:
    reading = {name: getattr(arguments, name) for name in READ_OPTIONS}
    data = {name: getattr(arguments, name) for name in ("servers", *ANCHOR_KINDS)}
    degree = {} if arguments.degree is None else {"degree": arguments.degree}
    method = pmqn.Method(arguments.method, **degree)
    options = {"prior": arguments.prior, "method": method, "independent": arguments.independent}
    sampling = {"chains": arguments.chains} | ({"draws": arguments.draws} if arguments.draws else {})
    if arguments.report is None and (arguments.title or arguments.report_unit):
        raise InputError("--title and --report-unit go with --report.")
    if _is_many(arguments):
        from pmqn.cli.fit_many import run_many

        return run_many(arguments, reading, data | options | ({} if arguments.map else sampling))
    check_outputs(arguments, arguments.files)
    states = pmqn.read_states(arguments.files[0], **reading)
    observations = gather(states, **data)  # so that bad input is refused before PyMC is imported
    unit = arguments.report_unit
    if observations.anchors.measured.any():
        if unit not in (None, "s", "sec", "second", "seconds"):
            raise InputError(
                "A log's results are in seconds, and --report-unit converts nothing. Leave it out."
            )
        unit = unit or "s"
    fit = estimate(arguments, observations, FitOptions(**options, random_seed=arguments.seed), **sampling)
    result = fit.summary()
    with saving(arguments, fit, states, title=arguments.title, unit=unit):
        if arguments.json:
            print_json(fit_record(result))
        else:
            print(result._layout().text(warnings=False))
    return 0


def _is_many(arguments: Namespace) -> bool:
    """A folder for --out makes it so, since a script's pattern may now and then match one file alone."""
    to_folder = arguments.out and (arguments.out.endswith(("/", os.sep)) or Path(arguments.out).is_dir())
    return bool(len(arguments.files) > 1 or arguments.window is not None or arguments.scheduler or to_folder)


def estimate(arguments: Namespace, observations: Observations, options: FitOptions, **sampling: int) -> Fit:
    n_samples, network = observations.snapshots.statistics.n_samples, observations.network
    classes = f"{len(network.classes)} class{'es' * (len(network.classes) > 1)}"
    tell(f"Fitting {plural(n_samples, 'snapshot')} of {len(network.stations)} stations and {classes}.")
    with redirect_stdout(sys.stderr), compilation_notice():
        if arguments.map:
            fit = as_fit(find_map(observations, options))
        else:
            from pmqn.fitting.sampling import sample

            fit = as_fit(sample(observations, options, {"progressbar": sys.stderr.isatty(), **sampling}))
    announce(fit.info)
    return fit
